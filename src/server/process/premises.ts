// Opens a server's storage. With `initialMembers`, damage does not stop the server: it waits to be rebuilt.
import { randomBytes } from "node:crypto";
import path from "node:path";
import type { SavedState } from "../../raft/types.js";
import { DamagedStorageError } from "../../storage/errors.js";
import { LevelStore, type StoreOptions } from "../../storage/level-store.js";
import { foldersWithData, setAsideAsDamaged } from "../../storage/storage-path.js";
import type { ServerStore } from "../assemble.js";
import type { Config } from "../config/config.js";
import { type Folders, MAX_DAMAGED_FOLDERS } from "../forming/folders.js";
import type { Logs } from "../logging/logs.js";

const LOOK_AGAIN_MS = 2000;

const NOTHING_SAVED: SavedState = {
  hardState: { clusterId: "", term: 0, votedFor: "" },
  snapshot: undefined,
  base: { index: 0, term: 0 },
  lastIndex: 0,
  lastTime: 0,
  termStarts: [],
  configurations: [],
};

/** A server with damaged storage refuses every peer, so nothing uses its store. */
function noStore(): ServerStore {
  const refuse = (): never => {
    throw new Error("a server with damaged storage stores nothing");
  };
  const methods = {
    write: refuse,
    readEntries: refuse,
    noteCommitted: refuse,
    beginSnapshot: refuse,
    readChunk: refuse,
  };
  return { ...methods, storageId: randomBytes(8).toString("hex"), saved: NOTHING_SAVED, logBytes: 0 };
}

export class Premises implements Folders {
  damage: string | undefined;
  immovable: string | undefined;
  damaged: readonly string[] = [];
  withData: readonly string[] = [];
  readonly #config: Config;
  #opened: LevelStore | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(config: Config) {
    this.#config = config;
  }

  /** A folder is set aside only if it is still damaged, since an operator may have replaced it since the offer. */
  async open(options: StoreOptions, logs: Logs, hasOffer: boolean): Promise<ServerStore> {
    const mends = this.#config.initialMembers !== undefined;
    if (mends) await this.#look();
    try {
      this.#opened = await LevelStore.open(options);
      return this.#opened;
    } catch (error) {
      if (!mends || !(error instanceof DamagedStorageError)) throw error;
      const mayMove = hasOffer && this.damaged.length < MAX_DAMAGED_FOLDERS;
      if (mayMove && (await this.#setAside(logs))) return this.open(options, logs, false);
      this.damage = error.finding;
      return noStore();
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    await this.#opened?.close();
  }

  async #setAside(logs: Logs): Promise<boolean> {
    try {
      const name = await setAsideAsDamaged(this.#config.folder);
      logs.of.storage.warn(`moved the damaged folder to ${name}, to rebuild this server from the others`);
    } catch (error) {
      this.immovable = (error as Error).message;
    }
    return !this.immovable;
  }

  /** Goes on while there are any, to notice when an operator has taken them away. */
  async #look(): Promise<void> {
    const { folder, serverId } = this.#config;
    const others = (await foldersWithData(path.dirname(folder))).filter((each) => each.path !== folder);
    this.withData = others.map((each) => each.path);
    this.damaged = others
      .filter((each) => each.state === "damaged" && each.serverId === serverId)
      .map((each) => each.path);
    clearTimeout(this.#timer);
    if (others.length > 0 && !this.#isClosed) this.#timer = setTimeout(() => void this.#look(), LOOK_AGAIN_MS).unref();
  }
}
