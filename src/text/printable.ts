import { isUtf8 } from "node:buffer";

/** Control codes, line and paragraph separators, and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

function hex(code: number, digits: number): string {
  return code.toString(16).padStart(digits, "0");
}

/** Text that cannot move a terminal's cursor or forge a line. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    const code = character.charCodeAt(0);
    return code < 0x80 ? `\\x${hex(code, 2)}` : `\\u${hex(code, 4)}`;
  });
}

export function printableLines(text: string): string {
  return text.split("\n").map(printable).join("\n");
}

export function printableBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return printable(bytes.toString());
  return bytes.toString("latin1").replace(/[^ -~]/g, (byte) => `\\x${hex(byte.charCodeAt(0), 2)}`);
}

/** JSON escapes only some control codes by itself. */
export function printableJson(json: string): string {
  return json.replace(UNPRINTABLE, (character) => `\\u${hex(character.charCodeAt(0), 4)}`);
}

/** JSON that is safe to show in a terminal, and to split into lines. */
export function toPrintableJson(value: unknown): string {
  return printableJson(JSON.stringify(value));
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${"KMGT"[power - 1]}iB`;
}

export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${count} ${count === 1 ? noun : nouns}`;
}

/** One word of a command that a user may paste into a shell. */
export function shellQuote(text: string): string {
  return /^[\w.,:/-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
