// Checksums of 32 bits, against accidents. Members compare them, so from state machine version 4 they may not change.
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { KIB } from "../protocol/limits.js";

/** Up to here, a loop is quicker than a call to `crc32`. */
const SHORT_BYTES = KIB;
const scratch = Buffer.allocUnsafeSlow(16 * KIB);

/** Each step can be undone, so two sums that differ go on differing for as long as they are fed alike. */
function withWord(sum: number, word: number): number {
  const product = Math.imul(sum ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

export function withNumber(sum: number, value: number): number {
  return withWord(withWord(sum, value | 0), (value / 2 ** 32) | 0);
}

export function withBytes(sum: number, bytes: Uint8Array): number {
  const { length } = bytes;
  if (length > SHORT_BYTES) return withWord(sum, crc32(bytes) | 0);
  let next = withWord(sum, ~length);
  let at = 0;
  for (; at + 3 < length; at += 4) {
    const low = (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
    next = withWord(next, low | ((bytes[at + 2] as number) << 16) | ((bytes[at + 3] as number) << 24));
  }
  for (; at < length; at++) next = withWord(next, bytes[at] as number);
  return next;
}

/** For text of one character per byte. */
export function withText(sum: number, text: string): number {
  const { length } = text;
  let next = withWord(sum, ~length);
  if (length <= SHORT_BYTES) {
    let at = 0;
    for (; at + 3 < length; at += 4) {
      const low = text.charCodeAt(at) | (text.charCodeAt(at + 1) << 8);
      next = withWord(next, low | (text.charCodeAt(at + 2) << 16) | (text.charCodeAt(at + 3) << 24));
    }
    for (; at < length; at++) next = withWord(next, text.charCodeAt(at));
    return next;
  }
  for (let at = 0; at < length; at += scratch.length) {
    next = withBytes(next, scratch.subarray(0, scratch.write(at === 0 ? text : text.slice(at), 0, "latin1")));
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
