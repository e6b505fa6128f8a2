// Reads text files as editors really save them: UTF-8 or UTF-16, with or without a byte-order mark, any line ending.
import { isUtf8 } from "node:buffer";

interface Line {
  /** From 1. */
  readonly number: number;
  readonly text: string;
  /** False when the line had bytes that are not UTF-8, which `text` holds as U+FFFD. */
  readonly wellFormed: boolean;
}

/** Our formats begin with ASCII. So a zero among the first two bytes means UTF-16, even with no byte-order mark. */
function utf16Order([first, second]: Buffer): "utf-16le" | "utf-16be" | undefined {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== undefined)) return "utf-16be";
  return undefined;
}

function toUtf8(bytes: Buffer): Buffer {
  const order = utf16Order(bytes);
  if (!order) return bytes;
  const decoder = new TextDecoder(order);
  const parts: Buffer[] = [];
  // In pieces, because a string cannot hold a large file.
  for (let at = 0; at < bytes.length; at += 1 << 24) {
    parts.push(Buffer.from(decoder.decode(bytes.subarray(at, at + (1 << 24)), { stream: true })));
  }
  return Buffer.concat([...parts, Buffer.from(decoder.decode())]);
}

export function* readLines(file: Buffer): Generator<Line, void> {
  const bytes = toUtf8(file);
  const [lineFeed, carriageReturn] = [0x0a, 0x0d];
  for (let start = 0, number = 1; start < bytes.length; number++) {
    let end = start;
    while (end < bytes.length && bytes[end] !== lineFeed && bytes[end] !== carriageReturn) end++;
    const line = bytes.subarray(start, end);
    // Files that were joined together have a mark on later lines too.
    yield { number, text: line.toString().replace(/^\ufeff+/, ""), wellFormed: isUtf8(line) };
    start = end + (bytes[end] === carriageReturn && bytes[end + 1] === lineFeed ? 2 : 1);
  }
}
