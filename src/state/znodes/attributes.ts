// What a znode has beyond a file, packed into the file's attributes.

export interface Attributes {
  /** ZooKeeper tells null data from empty data. */
  readonly hasNullData: boolean;
  readonly isContainer: boolean;
  readonly version: number;
  readonly aclVersion: number;
  /** Milliseconds since 1970. */
  readonly createdAt: number;
  readonly modifiedAt: number;
  /** As `packAcl` gives it. */
  readonly acl: string;
}

const NULL_DATA = 1;
const CONTAINER = 2;
/** A byte of flags, two versions of 4 bytes, and two times of 6. */
const FIXED_BYTES = 21;
const WORD = 2 ** 32;

function wordAt(packed: string, at: number): number {
  const high = (packed.charCodeAt(at) << 24) | (packed.charCodeAt(at + 1) << 16);
  return high | (packed.charCodeAt(at + 2) << 8) | packed.charCodeAt(at + 3);
}

function timeAt(packed: string, at: number): number {
  return ((packed.charCodeAt(at) << 8) | packed.charCodeAt(at + 1)) * WORD + (wordAt(packed, at + 2) >>> 0);
}

function byteOf(word: number, position: number): number {
  return (word >>> (8 * position)) & 0xff;
}

export function packAttributes(attributes: Attributes): string {
  const { version: v, aclVersion: a, createdAt: c, modifiedAt: m } = attributes;
  const flags = (attributes.hasNullData ? NULL_DATA : 0) | (attributes.isContainer ? CONTAINER : 0);
  // biome-ignore format: a line for each field
  const fixed = String.fromCharCode(
    flags,
    byteOf(v, 3), byteOf(v, 2), byteOf(v, 1), byteOf(v, 0),
    byteOf(a, 3), byteOf(a, 2), byteOf(a, 1), byteOf(a, 0),
    byteOf(c / WORD, 1), byteOf(c / WORD, 0), byteOf(c, 3), byteOf(c, 2), byteOf(c, 1), byteOf(c, 0),
    byteOf(m / WORD, 1), byteOf(m / WORD, 0), byteOf(m, 3), byteOf(m, 2), byteOf(m, 1), byteOf(m, 0),
  );
  return fixed + attributes.acl;
}

export function unpackAttributes(packed: string): Attributes {
  const flags = packed.charCodeAt(0);
  return {
    hasNullData: (flags & NULL_DATA) !== 0,
    isContainer: (flags & CONTAINER) !== 0,
    version: wordAt(packed, 1),
    aclVersion: wordAt(packed, 5),
    createdAt: timeAt(packed, 9),
    modifiedAt: timeAt(packed, 15),
    acl: packed.slice(FIXED_BYTES),
  };
}
