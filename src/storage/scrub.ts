// Reads a running server's files again, slowly, for the damage that its next start would find.
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { MIB } from "../protocol/limits.js";
import { readMark } from "./durable-mark.js";
import { Damage, rootCause } from "./errors.js";
import { layout } from "./folder.js";
import { readIdentity } from "./identity-file.js";
import { numberedName, parseFile, readLiveFiles } from "./leveldb/check-files.js";
import { checkJournal } from "./leveldb/manifest.js";
import { checkTable } from "./leveldb/table.js";
import type { LogStore } from "./log-store.js";
import type { StoredSnapshot } from "./stored-snapshot.js";

const BYTES_PER_MS = (8 * MIB) / 1000;
/** Files change as they are read, so damage counts only if it looks the same this often. */
const LOOKS = 3;
const LOOK_AGAIN_MS = 300;

export interface FoundDamage {
  readonly problem: string;
  /**
   * What writing a new snapshot, and dropping the log behind it, would do. To drop one of the log's tables LevelDB must
   * read it, and if that fails the server ends.
   */
  readonly renewal: "mends" | "risky" | "useless";
}

export interface Scrubbed {
  readonly folder: string;
  readonly log: LogStore;
  readonly signal: AbortSignal;
  snapshot(): { readonly stored: StoredSnapshot; readonly chunks: number } | undefined;
  /** Whether no write is under way. */
  isQuiet(): boolean;
}

class Finding extends Error {
  constructor(readonly damage: FoundDamage) {
    super(damage.problem);
  }
}

function problemIn(error: unknown): string {
  const { code, message } = rootCause(error);
  if (error instanceof Damage || code === "EIO" || /^Corruption|Input\/output error$/.test(message)) return message;
  throw error;
}

class Scrub {
  constructor(private readonly store: Scrubbed) {}

  async run(): Promise<void> {
    const files = layout(this.store.folder);
    await this.#check("useless", async () => {
      const identity = await readIdentity(files.identity).catch((error: NodeJS.ErrnoException) => {
        throw error.syscall ? error : new Damage(`${files.identity} fails its checksum`);
      });
      if (!identity) throw new Damage(`${files.identity} is missing`);
    });
    await this.#check("mends", () => readMark(files.mark).then(() => 0));
    // Writes go to the open file, so none would bring it back.
    await this.#check("useless", async () => {
      if ((await readMark(files.mark)) === undefined) throw new Damage(`${files.mark} is missing`);
    });
    // LevelDB may abort on a damaged table, so it reads nothing until its files have passed.
    const checkLogFiles = (): Promise<void> =>
      this.#checkFiles(files.log, { list: "useless", table: "risky" }, () => true);
    await checkLogFiles();
    await this.#checkRecords().catch(async (error: unknown) => {
      // Its table may have gone bad since it passed, and then a renewal is not safe.
      if (error instanceof Finding) await checkLogFiles();
      throw error;
    });

    const snapshot = this.store.snapshot();
    if (!snapshot) return;
    const isCurrent = (): boolean => this.store.snapshot()?.stored === snapshot.stored;
    await this.#checkFiles(snapshot.stored.folder, { list: "mends", table: "mends" }, isCurrent);
    for (let number = 0; number < snapshot.chunks; number++) {
      await this.#check("mends", async () => (await snapshot.stored.read(number)).length, isCurrent);
    }
  }

  async #checkRecords(): Promise<void> {
    const { log } = this.store;
    for (let [next, last] = log.liveNumbers; next <= last; ) {
      await this.#check("mends", async () => {
        const checked = await log.checkRecords(next);
        next = checked.next;
        return checked.bytes;
      });
    }
  }

  async #checkFiles(
    folder: string,
    renewal: Record<"list" | "table", FoundDamage["renewal"]>,
    matters: () => boolean,
  ): Promise<void> {
    let tables: [number: number, size: number][] = [];
    const list = async (): Promise<void> => {
      tables = [...(await readLiveFiles(folder)).tableSizes];
    };
    await this.#check(renewal.list, list, matters);
    for (const [number, size] of tables) {
      const checkOne = async (): Promise<number> => {
        const file = path.join(folder, numberedName(number, "ldb"));
        await parseFile(file, (bytes) => checkTable(bytes, size)).catch(async (error: unknown) => {
          if ((await readLiveFiles(folder)).tableSizes.has(number)) throw error;
        });
        return size;
      };
      await this.#check(renewal.table, checkOne, matters);
    }
    const checkOwnJournal = async (): Promise<number> => {
      const file = path.join(folder, numberedName((await readLiveFiles(folder)).journalNumber, "log"));
      const wasQuiet = this.store.isQuiet();
      return parseFile(file, (bytes) => checkJournal(bytes, wasQuiet && this.store.isQuiet()));
    };
    await this.#check("mends", checkOwnJournal, matters);
  }

  /** `look` returns how many bytes it read, if they were many. */
  async #check(
    renewal: FoundDamage["renewal"],
    look: () => Promise<unknown>,
    matters = (): boolean => true,
  ): Promise<void> {
    const timer = { signal: this.store.signal, ref: false };
    let [problem, count] = ["", 0];
    while (matters()) {
      this.store.signal.throwIfAborted();
      const outcome = await look().catch((error: unknown) => (matters() ? problemIn(error) : 0));
      if (typeof outcome !== "string") return sleep(Number(outcome ?? 0) / BYTES_PER_MS, undefined, timer);
      count = outcome === problem ? count + 1 : 1;
      problem = outcome;
      if (count === LOOKS && matters()) throw new Finding({ problem, renewal });
      await sleep(LOOK_AGAIN_MS, undefined, timer);
    }
  }
}

/** The first damage that there is. It rejects if it cannot tell. */
export function scrub(store: Scrubbed): Promise<FoundDamage | undefined> {
  return new Scrub(store).run().then(
    () => undefined,
    (error: unknown) => {
      if (error instanceof Finding) return error.damage;
      throw error;
    },
  );
}
