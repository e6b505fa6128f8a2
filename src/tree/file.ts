import { withNumber, withText } from "./digest.js";

function checksumOf(
  name: string,
  contents: string,
  created: number,
  modified: number,
  lease: number,
  attributes: string,
): number {
  const sum = withNumber(withNumber(withNumber(withText(withText(0, name), contents), created), modified), lease);
  return attributes === "" ? sum : withText(sum, attributes);
}

/** Never changes, so that views can share it. */
export class File {
  static named(
    name: string,
    contents: string,
    created: number,
    modified: number,
    lease: number,
    attributes = "",
  ): File {
    const checksum = checksumOf(name, contents, created, modified, lease, attributes);
    return new File(contents, created, modified, lease, attributes, checksum);
  }

  constructor(
    /** One character per byte. */
    readonly contents: string,
    readonly created: number,
    readonly modified: number,
    /** 0 for none. */
    readonly lease: number,
    /** Empty unless it is a znode. The tree does not look into them. */
    readonly attributes: string,
    /** Of its name and all the above, from when it was written or loaded. It shows rot in memory. */
    readonly checksum: number,
  ) {}

  /** What its checksum would be if it were written now. */
  checksumAs(name: string): number {
    return checksumOf(name, this.contents, this.created, this.modified, this.lease, this.attributes);
  }

  /** The bytes that it holds. */
  get size(): number {
    return this.contents.length + this.attributes.length;
  }

  equals({ contents, created, modified, lease, attributes }: File): boolean {
    const hasSameText = contents === this.contents && attributes === this.attributes;
    return hasSameText && created === this.created && modified === this.modified && lease === this.lease;
  }
}

export type NamedFile = [name: string, file: File];
