// Checksums of 32 bits, against accidents. Members compare them, so from state machine version 4 they may not change.
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { KIB } from "../protocol/limits.js";

/** Up to here, a loop is quicker than a call to `crc32`. */
const SHORT_BYTES = KIB;
/** Up to here, reading a text's characters is quicker than copying them. */
const TINY_BYTES = 32;
const scratch = Buffer.allocUnsafeSlow(16 * KIB);
const words = new DataView(scratch.buffer, scratch.byteOffset);

/** Each step can be undone, so two sums that differ go on differing for as long as they are fed alike. */
function withWord(sum: number, word: number): number {
  const product = Math.imul(sum ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

export function withNumber(sum: number, value: number): number {
  return withWord(withWord(sum, value | 0), (value / 2 ** 32) | 0);
}

/** Of the first bytes of `scratch`. Two sums, because each step of one must wait for the step before. */
function withScratch(sum: number, length: number): number {
  words.setFloat64(length, 0);
  let even = withWord(sum, ~length);
  let odd = 0;
  for (let at = 0; at < length; at += 8) {
    even = withWord(even, words.getInt32(at, true));
    odd = withWord(odd, words.getInt32(at + 4, true));
  }
  return withWord(even, odd);
}

export function withBytes(sum: number, bytes: Uint8Array): number {
  if (bytes.length > SHORT_BYTES) return withWord(sum, crc32(bytes) | 0);
  scratch.set(bytes);
  return withScratch(sum, bytes.length);
}

/** For text of one character per byte. */
export function withText(sum: number, text: string): number {
  const { length } = text;
  if (length > TINY_BYTES && length <= SHORT_BYTES) return withScratch(sum, scratch.write(text, 0, length, "latin1"));
  let next = withWord(sum, ~length);
  if (length <= TINY_BYTES) {
    for (let at = 0; at < length; at++) next = withWord(next, text.charCodeAt(at));
    return next;
  }
  for (let at = 0; at < length; at += scratch.length) {
    const piece = scratch.subarray(0, scratch.write(at === 0 ? text : text.slice(at), 0, "latin1"));
    next = withWord(next, crc32(piece) | 0);
  }
  return next;
}

/** A running sum of what is done to a state. Whatever changes a part of the state adds to it. */
export class Digest {
  sum = 0;

  number(value: number): this {
    this.sum = withNumber(this.sum, value);
    return this;
  }

  text(text: string): this {
    this.sum = withText(this.sum, text);
    return this;
  }

  bytes(bytes: Uint8Array): this {
    this.sum = withBytes(this.sum, bytes);
    return this;
  }
}
