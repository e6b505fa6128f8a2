import { withNumber, withText } from "./digest.js";

function checksumOf(name: string, contents: string, created: number, modified: number, lease: number): number {
  return withNumber(withNumber(withNumber(withText(withText(0, name), contents), created), modified), lease);
}

/** Never changes, so that views can share it. */
export class File {
  static named(name: string, contents: string, created: number, modified: number, lease: number): File {
    return new File(contents, created, modified, lease, checksumOf(name, contents, created, modified, lease));
  }

  constructor(
    /** One character per byte. */
    readonly contents: string,
    readonly created: number,
    readonly modified: number,
    /** 0 for none. */
    readonly lease: number,
    /** Of its name and all the above, from when it was written or loaded. It shows rot in memory. */
    readonly checksum: number,
  ) {}

  /** What its checksum would be if it were written now. */
  checksumAs(name: string): number {
    return checksumOf(name, this.contents, this.created, this.modified, this.lease);
  }

  equals({ contents, created, modified, lease }: File): boolean {
    return contents === this.contents && created === this.created && modified === this.modified && lease === this.lease;
  }
}

export type NamedFile = [name: string, file: File];
