// Finds where snapshots of one revision differ. It works on their records, so it covers whatever a snapshot holds.
import { crc32 } from "node:zlib";
import protobuf from "protobufjs/minimal.js";
import { stored } from "../protocol/generated/messages.js";
import { isPresent, toBuffer, toByteString } from "../protocol/values.js";
import { formatPath } from "../tree/path.js";

export const MAX_DIFFERING_PATHS = 10;
/** By field number in `stored.SnapshotChunk`. */
const NODES = 2;
const PARTS: Readonly<Record<number, string>> = {
  1: "digests or settings",
  3: "sessions",
  4: "remembered replies",
  5: "leases",
  6: "history",
  8: "idempotency keys",
  9: "ZooKeeper sessions",
};
const LENGTH_DELIMITED = 2;

export interface Differences {
  /** The first few, in the order of a snapshot. A path is a byte string. */
  readonly paths: { readonly path: string; readonly difference: "differs" | "missing" | "extra" }[];
  /** What differs outside the tree. It is looked for only if the paths are few. */
  readonly parts: string[];
}

interface NodeRecord {
  readonly names: readonly string[];
  readonly isFile: boolean;
  readonly bytes: Buffer;
}

/** Goes through a snapshot's nodes, and sums up each other kind of record as it passes. */
class Cursor {
  node: NodeRecord | undefined;
  readonly sums = new Map<number, number>();
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #directories: string[] = [];
  #reader = protobuf.Reader.create(Buffer.alloc(0));

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  async advance(): Promise<void> {
    this.node = this.#nextInChunk();
    while (!this.node) {
      const next = await this.#chunks.next();
      if (next.done) return;
      this.#reader = protobuf.Reader.create(next.value);
      this.node = this.#nextInChunk();
    }
  }

  #nextInChunk(): NodeRecord | undefined {
    const reader = this.#reader;
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      const field = tag >>> 3;
      if ((tag & 7) !== LENGTH_DELIMITED) reader.skipType(tag & 7);
      else if (field === NODES) return this.#decode(toBuffer(reader.bytes()));
      else this.sums.set(field, crc32(reader.bytes(), this.sums.get(field)));
    }
    return undefined;
  }

  #decode(bytes: Buffer): NodeRecord {
    const node = stored.SnapshotChunk.Node.decode(bytes);
    const [name, isFile] = [toByteString(node.name), isPresent(node, "contents")];
    if (!isFile) this.#directories[node.depth] = name;
    return { names: node.depth === 0 ? [] : [...this.#directories.slice(1, node.depth), name], isFile, bytes };
  }
}

/** A directory comes first, then its files, and then its subdirectories. The end comes last. */
function order(one: NodeRecord, other: NodeRecord | undefined): number {
  if (!other) return -1;
  const isFileAt = ({ names, isFile }: NodeRecord, at: number): number => Number(isFile && at === names.length - 1);
  for (let at = 0; at < Math.min(one.names.length, other.names.length); at++) {
    const [name, otherName] = [one.names[at] as string, other.names[at] as string];
    const result = isFileAt(other, at) - isFileAt(one, at) || Number(name > otherName) - Number(name < otherName);
    if (result !== 0) return result;
  }
  return one.names.length - other.names.length;
}

/** Takes `cursor` past `expected`, or to its end. */
async function compareThrough(expected: NodeRecord | undefined, cursor: Cursor, { paths }: Differences): Promise<void> {
  const note = ({ names }: NodeRecord, difference: "differs" | "missing" | "extra"): void => {
    if (paths.length < MAX_DIFFERING_PATHS) paths.push({ path: formatPath(names), difference });
  };
  for (; cursor.node && order(cursor.node, expected) < 0; await cursor.advance()) {
    note(cursor.node, "extra");
    if (paths.length >= MAX_DIFFERING_PATHS) return;
  }
  if (!expected) return;
  if (!cursor.node || order(cursor.node, expected) > 0) return note(expected, "missing");
  if (!cursor.node.bytes.equals(expected.bytes)) note(expected, "differs");
  await cursor.advance();
}

/** How each of `others` differs from `reference`. Each snapshot is read once, and no further than need be. */
export async function findDifferences(
  reference: AsyncIterable<Buffer>,
  others: readonly AsyncIterable<Buffer>[],
): Promise<Differences[]> {
  const expected = new Cursor(reference);
  const all = others.map((chunks) => ({ cursor: new Cursor(chunks), found: { paths: [], parts: [] } as Differences }));
  for (const { cursor } of all) await cursor.advance();
  let open = all;
  do {
    await expected.advance();
    for (const { cursor, found } of open) await compareThrough(expected.node, cursor, found);
    open = open.filter(({ found }) => found.paths.length < MAX_DIFFERING_PATHS);
  } while (expected.node && open.length > 0);
  for (const { cursor, found } of open) {
    const fields = [...new Set([...expected.sums.keys(), ...cursor.sums.keys()])].sort((a, b) => a - b);
    const differing = fields.filter((field) => expected.sums.get(field) !== cursor.sums.get(field));
    found.parts.push(...differing.map((field) => PARTS[field] ?? `records of kind ${field}`));
  }
  return all.map(({ found }) => found);
}
