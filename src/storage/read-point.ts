import fs from "node:fs/promises";
import path from "node:path";
import { Level } from "level";
import { removeFolder } from "../platform/files.js";
import { manifestAtLastSequence } from "./leveldb/manifest.js";

const MANIFEST = "MANIFEST-000001";

/**
 * Lets a read see all that has been written, without taking LevelDB's lock on the event loop. LevelDB holds that lock
 * while it deletes files, whenever it chooses to, and classic-level takes it to make a LevelDB snapshot for any read that
 * is not given one. Such a snapshot is only a sequence number. This one has the highest, from an empty database that is
 * made to start there, so it serves every database for ever and keeps nothing from being compacted.
 *
 * An iterator takes the lock even so. Use none once the store is open.
 */
export class ReadPoint {
  readonly snapshot: ReturnType<Level["snapshot"]>;
  readonly #database: Level;

  /** The folder is needed only for a moment. */
  static async open(folder: string): Promise<ReadPoint> {
    await removeFolder(folder);
    await fs.mkdir(folder, { mode: 0o700 });
    await fs.writeFile(path.join(folder, MANIFEST), manifestAtLastSequence());
    await fs.writeFile(path.join(folder, "CURRENT"), `${MANIFEST}\n`);
    const database = new Level(folder, { createIfMissing: false });
    await database.open();
    // Some file systems cannot remove open files. The next start then does.
    await removeFolder(folder).catch(() => {});
    return new ReadPoint(database);
  }

  private constructor(database: Level) {
    this.#database = database;
    this.snapshot = database.snapshot();
  }

  close(): Promise<void> {
    return this.#database.close();
  }
}

/** For every `get` and `getMany`. Storage that is only inspected has no read point, since it serves nobody. */
export function readingAt(point: ReadPoint | undefined): { fillCache: false; snapshot?: ReadPoint["snapshot"] } {
  return { fillCache: false, ...(point && { snapshot: point.snapshot }) };
}
