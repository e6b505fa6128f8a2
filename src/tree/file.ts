/** Never changes, so that views can share it. */
export class File {
  constructor(
    /** One character per byte. */
    readonly contents: string,
    readonly created: number,
    readonly modified: number,
    /** 0 for none. */
    readonly lease: number,
  ) {}
}

export type NamedFile = [name: string, file: File];
