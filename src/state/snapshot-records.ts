// Writes a snapshot's nodes and changes, of which there can be millions. The bytes are those that the generated code
// would give, but that needs a buffer for each name and value first, which was most of a snapshot's cost.
import { Buffer } from "node:buffer";
import { KIB } from "../protocol/limits.js";
import { File } from "../tree/file.js";
import type { Change } from "../tree/tree.js";
import type { VisitedNode } from "../tree/view.js";

/** Field numbers in `stored.SnapshotChunk`. */
const NODES = 2;
const CHANGES = 6;
const LENGTH_DELIMITED = 2;

function varintLength(value: number): number {
  let length = 1;
  for (let limit = 128; value >= limit; limit *= 128) length++;
  return length;
}

function numberLength(value: number): number {
  return 1 + varintLength(value);
}

function textLength({ length }: string): number {
  return numberLength(length) + length;
}

export class RecordWriter {
  #bytes = Buffer.allocUnsafe(KIB);
  #used = 0;

  addNode(depth: number, name: string, node: VisitedNode): void {
    const { created, modified } = node;
    const length = numberLength(depth) + textLength(name) + numberLength(created) + numberLength(modified);
    if (node instanceof File) {
      const optional =
        (node.lease ? numberLength(node.lease) : 0) + (node.attributes ? textLength(node.attributes) : 0);
      this.#begin(NODES, length + textLength(node.contents) + optional);
    } else {
      const births = node.births === undefined ? 0 : numberLength(node.births);
      this.#begin(NODES, length + (node.transient ? numberLength(1) : 0) + births);
    }
    this.#number(1, depth);
    this.#text(2, name);
    this.#number(3, created);
    this.#number(4, modified);
    if (node instanceof File) {
      this.#text(5, node.contents);
      if (node.lease) this.#number(6, node.lease);
      if (node.attributes) this.#text(8, node.attributes);
    } else {
      if (node.transient) this.#number(7, 1);
      if (node.births !== undefined) this.#number(9, node.births);
    }
  }

  addChange({ kind, revision, path, contents }: Change): void {
    this.#begin(CHANGES, numberLength(kind) + numberLength(revision) + textLength(path) + textLength(contents));
    this.#number(1, kind);
    this.#number(2, revision);
    this.#text(3, path);
    this.#text(4, contents);
  }

  /** All that was added since the last call. It is valid until more is added. */
  take(): Buffer {
    const taken = this.#bytes.subarray(0, this.#used);
    this.#used = 0;
    return taken;
  }

  #begin(field: number, length: number): void {
    const needed = this.#used + numberLength(length) + length;
    if (needed > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], 2 * needed);
    this.#varint((field << 3) | LENGTH_DELIMITED);
    this.#varint(length);
  }

  #number(field: number, value: number): void {
    this.#varint(field << 3);
    this.#varint(value);
  }

  #text(field: number, text: string): void {
    this.#varint((field << 3) | LENGTH_DELIMITED);
    this.#varint(text.length);
    if (text !== "") this.#used += this.#bytes.write(text, this.#used, text.length, "latin1");
  }

  /** Divides, because shifts hold only 32 bits. */
  #varint(value: number): void {
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.#bytes[this.#used++] = (rest % 128) | 128;
    this.#bytes[this.#used++] = rest;
  }
}
