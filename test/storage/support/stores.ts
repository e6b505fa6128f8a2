// A LevelStore with promises, and ways to look at a folder. Free of vitest, as child processes use it too.
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import type { Entry, SavedState } from "../../../src/raft/types.js";
import type { FolderOptions } from "../../../src/storage/folder.js";
import { LevelStore } from "../../../src/storage/level-store.js";

export type Opened = Awaited<ReturnType<typeof openStore>>;

export async function openStore(folder: string, options?: Partial<FolderOptions>) {
  const failures: Error[] = [];
  const waiting = new Set<(error: Error) => void>();
  const onFailure = (error: Error) => {
    failures.push(error);
    for (const reject of waiting) reject(error);
  };
  const store = await LevelStore.open({ folder, serverId: "1", clusterUuid: "", onFailure, ...options });
  const wait = <Result = void>(start: (done: (result: Result) => void) => void) =>
    new Promise<Result>((resolve, reject) => {
      if (failures.length > 0) return reject(failures[0]);
      waiting.add(reject);
      start((result) => {
        waiting.delete(reject);
        resolve(result);
      });
    });
  return {
    store,
    failures,
    wait,
    read: (first: number, last: number, maxBytes = 2 ** 20) =>
      wait<Entry[]>((done) => store.readEntries(first, last, maxBytes, done)),
    chunk: (id: number, number: number) => wait<Buffer | undefined>((done) => store.readChunk(id, number, done)),
  };
}

function hash(data: string | Buffer) {
  return createHash("sha1").update(data).digest("hex");
}

export function summarizeEntries(entries: readonly Entry[]) {
  return entries.map(({ index, term, time, type, data }) => `${index} ${term} ${time} ${type} ${hash(data)}`);
}

/** Equal, as JSON too, for equal contents. */
export function summarize(saved: SavedState, entries: readonly Entry[], chunks: readonly (Buffer | undefined)[]) {
  const { hardState, snapshot, base, lastIndex, lastTime, termStarts, configurations } = saved;
  const state = { hardState, snapshot, base, lastIndex, lastTime, termStarts, configurations };
  return { ...state, entries: summarizeEntries(entries), chunks: chunks.map((chunk) => chunk && hash(chunk)) };
}

export function digest(summary: ReturnType<typeof summarize>) {
  return hash(JSON.stringify(summary));
}

/** Reads back everything that a store held when it was opened. */
export async function contentsOf({ store: { saved }, read, chunk }: Opened) {
  const entries: Entry[] = [];
  for (let next = saved.base.index + 1; next <= saved.lastIndex; ) {
    const batch = await read(next, saved.lastIndex);
    if (batch.length === 0) break;
    entries.push(...batch);
    next += batch.length;
  }
  const { id = 0, chunks = 0 } = saved.snapshot ?? {};
  return summarize(saved, entries, await Promise.all(Array.from({ length: chunks }, (_, at) => chunk(id, at))));
}

export async function contentsIn(folder: string) {
  const opened = await openStore(folder);
  return contentsOf(opened).finally(() => opened.store.close());
}

/** Relative to the folder. */
export function filesIn(folder: string) {
  const all = fs.readdirSync(folder, { recursive: true, withFileTypes: true }).filter((each) => each.isFile());
  return all.map((each) => path.relative(folder, path.join(each.parentPath, each.name))).sort();
}

export function bytesIn(folder: string) {
  const size = (file: string) => fs.statSync(path.join(folder, file), { throwIfNoEntry: false })?.size ?? 0;
  return filesIn(folder).reduce((sum, file) => sum + size(file), 0);
}

/** Changes with any name, byte or time of modification. */
export function fingerprint(folder: string) {
  return [".", ...fs.readdirSync(folder, { recursive: true, encoding: "utf8" }).sort()].map((name) => {
    const file = path.join(folder, name);
    const stat = fs.statSync(file);
    return `${name} ${stat.mtimeMs} ${stat.isFile() ? hash(fs.readFileSync(file)) : ""}`;
  });
}

/** The newest of a database's journals or tables. */
export function newestFile(database: string, extension: "log" | "ldb") {
  const name = filesIn(database).findLast((each) => each.endsWith(`.${extension}`));
  if (!name) throw new Error(`${database} has no .${extension} file`);
  return path.join(database, name);
}

/** In place, as a disk would. */
export function flipBit(file: string, at: number, bit = 0) {
  const descriptor = fs.openSync(file, "r+");
  const byte = Buffer.alloc(1);
  fs.readSync(descriptor, byte, 0, 1, at);
  fs.writeSync(descriptor, Buffer.of(byte[0] ^ (1 << bit)), 0, 1, at);
  fs.closeSync(descriptor);
}
