import { once } from "node:events";
import fs from "node:fs";
import { pathToBytes } from "../client/paths.js";
import { formatBytes, printable, printableBytes, toPrintableJson } from "../text/printable.js";
import { type ConnectionOptions, say } from "./connection-options.js";
import { UsageError } from "./run-program.js";

const PROGRESS_PERIOD_MS = 1000;

/** Waits for a slow reader, so that output does not pile up in memory. */
export async function print(...parts: (string | Buffer)[]): Promise<void> {
  if (!process.stdout.write(Buffer.concat(parts.map((part) => Buffer.from(part))))) await once(process.stdout, "drain");
}

export function jsonLine(value: unknown): string {
  return `${toPrintableJson(value)}\n`;
}

export function printJson(value: unknown): Promise<void> {
  return print(jsonLine(value));
}

/** Columns padded to their widest cell. */
export function printTable(rows: readonly (readonly string[])[]): Promise<void> {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, cell.length);
  const line = (row: string[]): string => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ");
  return print(cells.map((row) => `${line(row).trimEnd()}\n`).join(""));
}

export function printablePath(path: string): string {
  return printableBytes(pathToBytes(path));
}

/** LogCabin's formats give a pipe the exact bytes of a name. A terminal gets them escaped. */
export function nameForOutput(path: string): string | Buffer {
  return process.stdout.isTTY ? printablePath(path) : pathToBytes(path);
}

/** Reads a file, or stdin when there is no name or it is `-`. */
export async function readInput(file: string | undefined, maxBytes: number): Promise<Buffer> {
  const fromStdin = file === undefined || file === "-";
  const name = fromStdin ? "standard input" : file;
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    // Node would give it as an empty stream.
    if (fromStdin && fs.fstatSync(0).isDirectory()) throw new Error("it is a directory");
    for await (const chunk of fromStdin ? process.stdin : fs.createReadStream(file)) {
      length += (chunk as Buffer).length;
      if (length > maxBytes) throw new Error(`it is larger than the limit of ${formatBytes(maxBytes)}`);
      chunks.push(chunk as Buffer);
    }
  } catch (error) {
    throw new UsageError(`cannot read ${name}: ${(error as Error).message}`);
  }
  return Buffer.concat(chunks);
}

/** Returns a function that reports on stderr at most once a second. */
export function progressReporter(options: ConnectionOptions): (text: string) => void {
  let reportedAt = performance.now();
  return (text) => {
    if (performance.now() - reportedAt < PROGRESS_PERIOD_MS) return;
    reportedAt = performance.now();
    say(options, "NOTICE", text);
  };
}

/**
 * While `work` runs, SIGINT, SIGTERM and SIGHUP abort its signal instead of ending the process. The abort's reason is
 * the name of the one that came.
 */
export async function interruptibly<Result>(work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
  const controller = new AbortController();
  const names = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
  const interrupt = (name: NodeJS.Signals): void => controller.abort(name);
  for (const name of names) process.on(name, interrupt);
  try {
    return await work(controller.signal);
  } finally {
    for (const name of names) process.off(name, interrupt);
  }
}
