import fs from "node:fs/promises";
import path from "node:path";
import { listIfPresent, removeFolder } from "../platform/files.js";

/**
 * LevelDB deletes tables while it holds the lock that writes need, and a large log has hundreds. With a second link to
 * each table, its deletions only remove names, and the space is freed afterwards.
 */
export async function withTablesHeld(database: string, trash: string, work: () => Promise<void>): Promise<void> {
  // Only speed depends on the links, so a table that has gone, or a file system that has no links, is no failure.
  const ignore = (): void => {};
  await fs.mkdir(trash).catch(ignore);
  for (const name of await listIfPresent(database)) {
    if (name.endsWith(".ldb")) await fs.link(path.join(database, name), path.join(trash, name)).catch(ignore);
  }
  await work();
  await removeFolder(trash);
}
