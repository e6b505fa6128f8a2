import fs from "node:fs";
import path from "node:path";
import { printableJson, printableLines } from "../text/printable.js";

const { O_APPEND, O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDWR } = fs.constants;
const LINE_START = '{"level"';

export class LogFileError extends Error {}

function forTerminal(line: string): string {
  const { level, time, component, msg, ...details } = JSON.parse(line) as Record<string, unknown>;
  const rest = Object.keys(details).length > 0 ? ` ${JSON.stringify(details)}` : "";
  const text = `${time} ${String(level).padEnd(7)} ${component}: ${msg}${rest}`;
  return printableLines(text).replaceAll("\n", "\n    ");
}

function openForAppending(file: string, flags: number | "a"): number {
  try {
    return fs.openSync(file, flags, 0o640);
  } catch (error) {
    throw new LogFileError(`cannot open the log file ${file}: ${(error as Error).message}`);
  }
}

/** Where log lines go: a file, or else stderr. They are JSON, except on a terminal. */
export class LogOutput {
  /** Absolute; undefined for stderr. */
  filename: string | undefined;
  readonly #configured: string | undefined;
  #descriptor: number | undefined;

  constructor(filename: string | undefined) {
    this.#configured = filename && path.resolve(filename);
    this.filename = this.#configured;
    this.reopen();
  }

  write(line: string): void {
    const json = printableJson(line.trimEnd());
    try {
      if (this.#descriptor !== undefined) fs.writeSync(this.#descriptor, `${json}\n`);
      else process.stderr.write(`${process.stderr.isTTY ? forTerminal(json) : json}\n`);
    } catch {
      // A log that cannot be written is no reason to stop serving.
    }
  }

  reopen(): void {
    if (!this.filename) return;
    if (this.filename === this.#configured) this.#use(this.filename, openForAppending(this.filename, "a"));
    else this.moveTo(this.filename);
  }

  /** For remote callers, who may only name a new file or a log, in the folder of the configured log. */
  moveTo(name: string): void {
    if (!this.#configured) throw new LogFileError("this server logs to stderr; start it with --log to use a file");
    const folder = path.dirname(this.#configured);
    const file = [path.resolve(name), path.resolve(folder, name)].find((each) => path.dirname(each) === folder);
    if (!file) throw new LogFileError(`the log must stay in ${folder}, the folder of the configured log`);
    const descriptor = openForAppending(file, O_RDWR | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK);
    const start = Buffer.alloc(LINE_START.length);
    const length = fs.fstatSync(descriptor).isFile() ? fs.readSync(descriptor, start, 0, start.length, 0) : -1;
    if (length !== 0 && start.toString() !== LINE_START && file !== this.#configured) {
      fs.closeSync(descriptor);
      throw new LogFileError(`${file} exists and is not a log; name a new file`);
    }
    this.#use(file, descriptor);
  }

  #use(file: string, descriptor: number): void {
    if (this.#descriptor !== undefined) fs.closeSync(this.#descriptor);
    this.#descriptor = descriptor;
    this.filename = file;
  }
}
