import { Buffer } from "node:buffer";
import { KIB, MAX_HISTORY_BYTES } from "../protocol/limits.js";
import type { Change } from "../tree/tree.js";

/** What a change is charged against the limit, beyond its path and contents. Replicas must agree on it. */
const CHANGE_OVERHEAD_BYTES = 160;
const BLOCK_BYTES = 16 * KIB;
/** A record holds the revision, the kind, and the lengths of the path and the contents, and then those two. */
const HEADER_BYTES = 15;
/** Longer contents stay on the heap, where the tree shares them. */
const MAX_PACKED_CONTENTS = 2 * KIB;
/** Up to here, a loop is quicker than a call to `write`. */
const SHORT_PATH_BYTES = 64;

/** Changes side by side, outside the heap. It is only ever added to. */
interface Block {
  readonly bytes: Buffer;
  /** Counts up for ever. */
  readonly number: number;
  readonly firstRevision: number;
  used: number;
}

/** The contents that are not in their records, by `placeOf`. */
type LongContents = Map<number, string>;

function costOf(pathLength: number, contentsLength: number): number {
  return CHANGE_OVERHEAD_BYTES + pathLength + contentsLength;
}

function placeOf(block: Block, offset: number): number {
  return block.number * BLOCK_BYTES + offset;
}

/** Moves through the records, and reads only the parts that it is asked for. It points at a later change each time. */
export class ChangeCursor implements Omit<Change, "contents"> {
  #path: string | undefined;

  constructor(
    private readonly long: LongContents,
    public block: Block,
    public offset: number,
  ) {}

  get revision(): number {
    return this.block.bytes.readDoubleLE(this.offset);
  }

  get kind(): Change["kind"] {
    return this.block.bytes[this.offset + 8] as Change["kind"];
  }

  get path(): string {
    this.#path ??= this.block.bytes.toString("latin1", this.offset + HEADER_BYTES, this.#pathEnd);
    return this.#path;
  }

  get cost(): number {
    return costOf(this.#pathEnd - this.offset - HEADER_BYTES, this.#contentsLength);
  }

  read(): Change {
    const { block, offset, kind, revision, path } = this;
    const [start, length] = [this.#pathEnd, this.#contentsLength];
    const contents =
      length > MAX_PACKED_CONTENTS
        ? (this.long.get(placeOf(block, offset)) as string)
        : block.bytes.toString("latin1", start, start + length);
    return { kind, revision, path, contents };
  }

  /** Within its block. */
  advance(): void {
    const length = this.#contentsLength;
    this.offset = this.#pathEnd + (length > MAX_PACKED_CONTENTS ? 0 : length);
    this.#path = undefined;
  }

  get #pathEnd(): number {
    return this.offset + HEADER_BYTES + this.block.bytes.readUInt16LE(this.offset + 9);
  }

  get #contentsLength(): number {
    return this.block.bytes.readUInt32LE(this.offset + 11);
  }
}

export interface FrozenChanges extends Iterable<Change> {
  /** Reading them afterwards throws. Calling it again does nothing. */
  release(): void;
}

function* changesIn(
  blocks: readonly Block[],
  firstOffset: number,
  long: LongContents,
  check: () => void,
): Generator<Change, void> {
  check();
  for (const block of blocks) {
    const cursor = new ChangeCursor(long, block, block === blocks[0] ? firstOffset : 0);
    for (; cursor.offset < block.used; cursor.advance()) {
      yield cursor.read();
      check();
    }
  }
}

/** The most recent changes. It is part of the replicated state, so a watch can resume on any later leader. */
export class History {
  /** Every change after this revision is here. */
  floor: number;
  /** The cost of the changes that are here. */
  bytes = 0;
  /** The cost of every change ever added to this instance. */
  addedBytes = 0;
  readonly #blocks: Block[] = [];
  readonly #long: LongContents = new Map();
  /** Undefined when there are no changes. */
  #oldest: ChangeCursor | undefined;
  #blockCount = 0;
  /** A snapshot may be reading the blocks with lower numbers than this, so their memory is not used again. */
  #firstUnshared = 0;
  readonly #readers = new Set<unknown>();
  #spare: Buffer | undefined;

  constructor(floor: number) {
    this.floor = floor;
  }

  /** Takes whole revisions, and drops whole revisions to make room. */
  add(changes: readonly Change[]): void {
    for (const change of changes) this.#append(change);
    while (this.#oldest && (this.bytes > MAX_HISTORY_BYTES || this.#oldest.revision <= this.floor)) {
      this.#dropOldest(this.#oldest);
    }
  }

  /** Visits the changes after a revision, in order, for as long as `visit` returns true. */
  scan(afterRevision: number, visit: (change: ChangeCursor) => boolean): void {
    const blocks = this.#blocks;
    let [low, high] = [1, blocks.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((blocks[middle] as Block).firstRevision <= afterRevision) low = middle + 1;
      else high = middle;
    }
    for (let at = low - 1; at < blocks.length; at++) {
      const block = blocks[at] as Block;
      const cursor = new ChangeCursor(this.#long, block, at === 0 ? (this.#oldest?.offset ?? 0) : 0);
      for (; cursor.offset < block.used; cursor.advance())
        if (cursor.revision > afterRevision && !visit(cursor)) return;
    }
  }

  /** The changes as of this call, however slowly they are taken. */
  freeze(): FrozenChanges {
    this.#firstUnshared = this.#blockCount;
    const blocks = this.#blocks.map((block) => ({ ...block }));
    const long = new Map(this.#long);
    const offset = this.#oldest?.offset ?? 0;
    const release = (): void => {
      blocks.length = 0;
      long.clear();
      if (this.#readers.delete(release) && this.#readers.size === 0) this.#firstUnshared = 0;
    };
    const check = (): void => {
      if (!this.#readers.has(release)) throw new Error("frozen changes were used after their release");
    };
    this.#readers.add(release);
    return { [Symbol.iterator]: () => changesIn(blocks, offset, long, check), release };
  }

  #append({ kind, revision, path, contents }: Change): void {
    const packed = contents.length > MAX_PACKED_CONTENTS ? "" : contents;
    const length = HEADER_BYTES + path.length + packed.length;
    const last = this.#blocks.at(-1);
    const block = last && last.used + length <= BLOCK_BYTES ? last : this.#addBlock(revision);
    const { bytes, used: offset } = block;
    bytes.writeDoubleLE(revision, offset);
    bytes[offset + 8] = kind;
    bytes.writeUInt16LE(path.length, offset + 9);
    bytes.writeUInt32LE(contents.length, offset + 11);
    if (path.length > SHORT_PATH_BYTES) bytes.write(path, offset + HEADER_BYTES, path.length, "latin1");
    else for (let at = 0; at < path.length; at++) bytes[offset + HEADER_BYTES + at] = path.charCodeAt(at);
    if (packed !== "") bytes.write(packed, offset + length - packed.length, packed.length, "latin1");
    else if (contents !== "") this.#long.set(placeOf(block, offset), contents);
    block.used += length;
    this.#oldest ??= new ChangeCursor(this.#long, block, offset);
    const cost = costOf(path.length, contents.length);
    this.bytes += cost;
    this.addedBytes += cost;
  }

  #addBlock(firstRevision: number): Block {
    const bytes = this.#spare ?? Buffer.allocUnsafeSlow(BLOCK_BYTES);
    this.#spare = undefined;
    const block = { bytes, number: this.#blockCount++, firstRevision, used: 0 };
    this.#blocks.push(block);
    return block;
  }

  #dropOldest(oldest: ChangeCursor): void {
    const { block } = oldest;
    this.floor = oldest.revision;
    this.bytes -= oldest.cost;
    if (this.#long.size > 0) this.#long.delete(placeOf(block, oldest.offset));
    oldest.advance();
    if (oldest.offset < block.used) return;
    this.#blocks.shift();
    if (block.number >= this.#firstUnshared) this.#spare = block.bytes;
    const [next] = this.#blocks;
    this.#oldest = next && new ChangeCursor(this.#long, next, 0);
  }
}
