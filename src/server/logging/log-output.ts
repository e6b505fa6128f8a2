import fs from "node:fs/promises";
import path from "node:path";
import { LineWriter } from "../../platform/line-writer.js";
import { LOG_FILE_MODE, openSink, openStderrSink, type Sink, sinkOf, stderrSink } from "../../platform/sinks.js";
import { printableJson, printableLines } from "../../text/printable.js";

const { O_APPEND, O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDWR } = fs.constants;
const LINE_START = '{"level"';

export class LogFileError extends Error {}

function forTerminal(line: string): string {
  const { level, time, component, msg, ...details } = JSON.parse(line) as Record<string, unknown>;
  const rest = Object.keys(details).length > 0 ? ` ${JSON.stringify(details)}` : "";
  const text = `${time} ${String(level).padEnd(7)} ${component}: ${msg}${rest}`;
  return printableLines(text).replaceAll("\n", "\n    ");
}

function describeGap(count: number): string {
  const msg = `dropped ${count} lines that the log could not take`;
  return JSON.stringify({ level: "WARNING", time: new Date().toISOString(), component: "server", dropped: count, msg });
}

async function openNewFileOrLog(file: string): Promise<Sink> {
  const handle = await fs.open(file, O_RDWR | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK, LOG_FILE_MODE);
  try {
    const start = Buffer.alloc(LINE_START.length);
    const length = (await handle.stat()).isFile() ? (await handle.read(start, 0, start.length, 0)).bytesRead : -1;
    if (length === 0 || start.toString() === LINE_START) return sinkOf(handle);
    throw new LogFileError(`${file} exists and is not a log; name a new file`);
  } catch (error) {
    await handle.close();
    throw error;
  }
}

/** Where log lines go: a file, or else stderr. They are JSON, except on a terminal. Writing never waits. */
export class LogOutput {
  /** Absolute; undefined for stderr. */
  filename: string | undefined;
  readonly #configured: string | undefined;
  readonly #writer: LineWriter;

  /** Lines for a file wait until `reopen` has opened it. */
  constructor(filename: string | undefined) {
    this.#configured = filename && path.resolve(filename);
    this.filename = this.#configured;
    this.#writer = new LineWriter((count) => this.#format(describeGap(count)), filename ? undefined : stderrSink());
  }

  get droppedLines(): number {
    return this.#writer.dropped;
  }

  write(line: string): void {
    this.#writer.write(this.#format(line));
  }

  /** Rejects with a LogFileError, as `moveTo` does. */
  reopen(): Promise<void> {
    return this.filename ? this.#use(this.filename) : this.#writer.switchTo(openStderrSink).catch(() => {});
  }

  /** For remote callers, who may only name a new file or a log, in the folder of the configured log. */
  async moveTo(name: string): Promise<void> {
    if (!this.#configured) throw new LogFileError("this server logs to stderr; start it with --log to use a file");
    const folder = path.dirname(this.#configured);
    const file = [path.resolve(name), path.resolve(folder, name)].find((each) => path.dirname(each) === folder);
    if (!file) throw new LogFileError(`the log must stay in ${folder}, the folder of the configured log`);
    await this.#use(file);
  }

  flush(): Promise<void> {
    return this.#writer.flush();
  }

  flushBlocking(): void {
    this.#writer.flushBlocking();
  }

  isHung(): Promise<boolean> {
    return this.#writer.isHung();
  }

  #format(line: string): string {
    const json = printableJson(line.trimEnd());
    return `${!this.#configured && process.stderr.isTTY ? forTerminal(json) : json}\n`;
  }

  async #use(file: string): Promise<void> {
    try {
      await this.#writer.switchTo(() => (file === this.#configured ? openSink(file) : openNewFileOrLog(file)));
    } catch (error) {
      if (error instanceof LogFileError) throw error;
      throw new LogFileError(`cannot open the log file ${file}: ${(error as Error).message}`);
    }
    this.filename = file;
  }
}
