import { KIB } from "../../protocol/limits.js";
import { File, type NamedFile } from "../file.js";
import type { PageSpace } from "./page-space.js";
import type { Pin, Pinnable } from "./pins.js";

/** A page is split when it reaches either. */
const MAX_FILES = 64;
const MAX_BYTES = 16 * KIB;
/** A name and contents together. */
const MAX_PACKED_BYTES = 2 * KIB;
const SPARSE_FILES = 8;
const SPARSE_BYTES = KIB;
/** The table says where each record starts and the last one ends, in 16 bits, and then has a byte of each name's hash. */
const HASHES_AT = 2 * (MAX_FILES + 1);
const TABLE_BYTES = HASHES_AT + MAX_FILES;
/**
 * A record holds `created`, `modified`, the name's length, the checksum and the attributes' length, and then the name,
 * the attributes and the contents.
 */
const HEADER_BYTES = 23;
const MAX_ATTRIBUTE_BYTES = 255;
/** Up to here, a loop is quicker than a call to `toString`. */
const SHORT_NAME_BYTES = 4;

/** Files with a lease are few and come and go, and the heap's overhead on a large file is slight. */
export function isPackable(name: string, { size, attributes, lease }: File): boolean {
  return lease === 0 && name.length + size <= MAX_PACKED_BYTES && attributes.length <= MAX_ATTRIBUTE_BYTES;
}

/** Where a name is or would go, from what `search` returned. */
export function positionOf(found: number): number {
  return found < 0 ? ~found : found;
}

function hashOf(name: string): number {
  let hash = 0;
  for (let at = 0; at < name.length; at++) hash = (31 * hash + name.charCodeAt(at)) & 0xff;
  return hash;
}

/** Some of one directory's small files, side by side in order of name, outside the heap. It changes in place. */
export class Page implements Pinnable {
  readonly epoch: number;
  count = 0;
  passedBy: Pin | undefined;
  #bytes: Buffer;

  constructor(space: PageSpace, recordBytes = 0) {
    this.epoch = space.epoch;
    this.#bytes = space.allocate(TABLE_BYTES + recordBytes);
    this.#setStart(0, TABLE_BYTES);
  }

  get heldBytes(): number {
    return this.#bytes.length;
  }

  get isFull(): boolean {
    return this.count === MAX_FILES || (this.count > 1 && this.#start(this.count) > MAX_BYTES);
  }

  get isSparse(): boolean {
    return this.count < SPARSE_FILES && this.#start(this.count) < SPARSE_BYTES;
  }

  /** The name's position. If it is not here, the complement (`~`) of where it would go. */
  search(name: string): number {
    // The hashes lead straight to a name that is here, where each step of a binary search would wait for memory.
    const hash = hashOf(name);
    for (let at = 0; at < this.count; at++) {
      if (this.#bytes[HASHES_AT + at] === hash && this.#compare(at, name) === 0) return at;
    }
    let [low, high] = [0, this.count];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#compare(middle, name) < 0) low = middle + 1;
      else high = middle;
    }
    return ~low;
  }

  fileAt(position: number): File {
    const bytes = this.#bytes;
    const start = this.#start(position);
    const nameEnd = this.#nameEnd(start);
    const contentsStart = nameEnd + (bytes[start + 22] as number);
    return new File(
      bytes.toString("latin1", contentsStart, this.#start(position + 1)),
      bytes.readDoubleLE(start),
      bytes.readDoubleLE(start + 8),
      0,
      contentsStart > nameEnd ? bytes.toString("latin1", nameEnd, contentsStart) : "",
      bytes.readInt32LE(start + 18),
    );
  }

  nameAt(position: number): string {
    const start = this.#start(position);
    const end = this.#nameEnd(start);
    let at = start + HEADER_BYTES;
    if (end - at > SHORT_NAME_BYTES) return this.#bytes.toString("latin1", at, end);
    let name = "";
    for (; at < end; at++) name += String.fromCharCode(this.#bytes[at] as number);
    return name;
  }

  entryAt(position: number): NamedFile {
    return [this.nameAt(position), this.fileAt(position)];
  }

  /** `found` is what `search` returned. The page must not be full. */
  put(
    found: number,
    name: string,
    { contents, created, modified, attributes, checksum }: File,
    space: PageSpace,
  ): void {
    const position = positionOf(found);
    if (found < 0) {
      this.#bytes.copyWithin(2 * position + 2, 2 * position, 2 * this.count + 2);
      this.#bytes.copyWithin(HASHES_AT + position + 1, HASHES_AT + position, HASHES_AT + this.count);
      this.#bytes[HASHES_AT + position] = hashOf(name);
      this.count++;
    }
    this.#resize(position, HEADER_BYTES + name.length + attributes.length + contents.length, space);
    const bytes = this.#bytes;
    const start = this.#start(position);
    bytes.writeDoubleLE(created, start);
    bytes.writeDoubleLE(modified, start + 8);
    bytes.writeInt32LE(checksum, start + 18);
    if (found < 0) {
      bytes.writeUInt16LE(name.length, start + 16);
      bytes.write(name, start + HEADER_BYTES, name.length, "latin1");
    }
    const nameEnd = this.#nameEnd(start);
    bytes[start + 22] = attributes.length;
    if (attributes !== "") bytes.write(attributes, nameEnd, attributes.length, "latin1");
    if (contents !== "") bytes.write(contents, nameEnd + attributes.length, contents.length, "latin1");
  }

  remove(position: number, space: PageSpace): void {
    this.#resize(position, 0, space);
    this.#bytes.copyWithin(2 * position, 2 * position + 2, 2 * this.count + 2);
    this.#bytes.copyWithin(HASHES_AT + position, HASHES_AT + position + 1, HASHES_AT + this.count);
    this.count--;
  }

  /** A new page of the files in this range of positions, with no room to spare. */
  slice(space: PageSpace, from = 0, to: number = this.count): Page {
    const [start, end] = [this.#start(from), this.#start(to)];
    const page = new Page(space, end - start);
    this.#bytes.copy(page.#bytes, TABLE_BYTES, start, end);
    this.#bytes.copy(page.#bytes, HASHES_AT, HASHES_AT + from, HASHES_AT + to);
    page.count = to - from;
    for (let at = from; at <= to; at++) page.#setStart(at - from, this.#start(at) - start + TABLE_BYTES);
    return page;
  }

  /** Two pages, the second of which begins at this position. This one must not be used again. */
  split(position: number, space: PageSpace): [Page, Page] {
    const halves: [Page, Page] = [this.slice(space, 0, position), this.slice(space, position)];
    space.free(this.#bytes);
    return halves;
  }

  #start(position: number): number {
    return (this.#bytes[2 * position] as number) | ((this.#bytes[2 * position + 1] as number) << 8);
  }

  #setStart(position: number, start: number): void {
    this.#bytes[2 * position] = start;
    this.#bytes[2 * position + 1] = start >> 8;
  }

  #nameEnd(start: number): number {
    return start + HEADER_BYTES + ((this.#bytes[start + 16] as number) | ((this.#bytes[start + 17] as number) << 8));
  }

  /** Negative if the name at this position comes first. */
  #compare(position: number, name: string): number {
    const bytes = this.#bytes;
    const start = this.#start(position);
    const first = start + HEADER_BYTES;
    const length = this.#nameEnd(start) - first;
    for (let at = 0; at < length && at < name.length; at++) {
      const order = (bytes[first + at] as number) - name.charCodeAt(at);
      if (order !== 0) return order;
    }
    return length - name.length;
  }

  /** Makes one record this long, by moving those after it. As much of its beginning as fits is kept. */
  #resize(position: number, length: number, space: PageSpace): void {
    const start = this.#start(position);
    const end = this.#start(position + 1);
    const growth = length - (end - start);
    if (growth === 0) return;
    const used = this.#start(this.count);
    const old = this.#bytes;
    const needed = used + growth;
    if (needed > old.length || 2 * needed + KIB < old.length) {
      this.#bytes = space.allocate(needed + (needed >> 3));
      old.copy(this.#bytes, 0, 0, Math.min(end, start + length));
      old.copy(this.#bytes, end + growth, end, used);
      space.free(old);
    } else {
      old.copyWithin(end + growth, end, used);
    }
    for (let at = position + 1; at <= this.count; at++) this.#setStart(at, this.#start(at) + growth);
  }
}
