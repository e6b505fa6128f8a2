// The files that loads work on. A key always gets the same value, so that every read can be checked.
import { randomBytes } from "node:crypto";
import { inParallel } from "./host/waiting.js";
import type { Client } from "./product.js";

export const VALUE_BYTES = 256;
export const DATA_DIRECTORY = "/data";
const SMALL_KEY_COUNT = 1024;
const FILES_PER_DIRECTORY = 1000;
const WRITES_PER_TRANSACTION = 500;

export interface Keyspace {
  readonly size: number;
  readonly directories: readonly string[];
  /** The index of the next key to use. */
  pick(): number;
  key(index: number): string;
  value(index: number): Buffer;
}

function randomValues(count: number, bytes: number): (index: number) => Buffer {
  const values = Array.from({ length: count }, () => randomBytes(bytes));
  return (index) => values[index % count] as Buffer;
}

/** 1,024 keys, used in turn. Unless they share one value, storage cannot compress them. */
export function smallKeyspace(valueBytes: number = VALUE_BYTES, values: "shared" | "distinct" = "shared"): Keyspace {
  const keys = Array.from({ length: SMALL_KEY_COUNT }, (_, index) => `/key-${index}`);
  let picks = 0;
  return {
    size: keys.length,
    directories: [],
    pick: () => picks++ % keys.length,
    key: (index) => keys[index] as string,
    value: randomValues(values === "shared" ? 1 : keys.length, valueBytes),
  };
}

/** Keys used at random, with no directories, which the other systems' drivers cannot make. */
export function rootKeyspace(size: number): Keyspace {
  return { ...largeKeyspace(size, "flat"), directories: [], key: (index) => `/key-${index}` };
}

export const LAYOUTS = ["spread", "flat"] as const;
export type Layout = (typeof LAYOUTS)[number];

/** Keys used at random, in directories of 1,000 or all in one. */
export function largeKeyspace(size: number, layout: Layout): Keyspace {
  const spread = Array.from(
    { length: Math.ceil(size / FILES_PER_DIRECTORY) },
    (_, at) => `${DATA_DIRECTORY}/dir-${at}`,
  );
  const directories = layout === "flat" ? [DATA_DIRECTORY] : spread;
  return {
    size,
    directories,
    pick: () => Math.floor(Math.random() * size),
    key: (index) => `${directories[index % directories.length]}/file-${index}`,
    value: randomValues(4096, VALUE_BYTES),
  };
}

/** Writes the first `count` files, in transactions. */
export async function fill(client: Client, keys: Keyspace, count: number = keys.size): Promise<void> {
  await inParallel(keys.directories.length, 64, (at) => client.makeDirectory(keys.directories[at] as string));
  await inParallel(Math.ceil(count / WRITES_PER_TRANSACTION), 4, (batch) => {
    const first = batch * WRITES_PER_TRANSACTION;
    const operations = Array.from({ length: Math.min(WRITES_PER_TRANSACTION, count - first) }, (_, at) => ({
      op: "write" as const,
      path: keys.key(first + at),
      contents: keys.value(first + at),
    }));
    return client.transaction({ operations });
  });
}
