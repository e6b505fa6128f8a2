import fs from "node:fs/promises";
import path from "node:path";
import { LineWriter } from "../../platform/line-writer.js";
import { openSink } from "../../platform/sinks.js";
import { KIB, MIB } from "../../protocol/limits.js";
import { toPrintableJson } from "../../text/printable.js";
import { LogFileError } from "../logging/log-output.js";
import type { Actor, AuditEvent, AuditTrail } from "./audit-trail.js";

const MAX_WAITING_BYTES = 4 * MIB;
const BATCH_LENGTH = 64 * KIB;
const NOBODY: Actor = { identity: undefined, address: undefined };
const NEEDS_NO_ESCAPE = /^[ !#-[\]-~]*$/;

function quote(text: string): string {
  return NEEDS_NO_ESCAPE.test(text) ? `"${text}"` : toPrintableJson(text);
}

function cannotOpen(file: string, error: unknown): LogFileError {
  return new LogFileError(`cannot open the audit log ${file} (auditLogFile): ${(error as Error).message}`);
}

/** Checks that the file could be written, without creating it. */
export async function checkAuditFile(file: string): Promise<void> {
  try {
    const stats = await fs.stat(file).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== "ENOENT") throw error;
    });
    if (stats?.isDirectory()) throw new Error("it is a folder; name a file in it");
    await fs.access(stats ? file : path.dirname(file), fs.constants.W_OK);
  } catch (error) {
    throw cannotOpen(file, error);
  }
}

/**
 * The audit trail as JSON lines. Every write adds a line, so for speed they are built by hand and written in batches.
 */
export class AuditFile implements AuditTrail {
  readonly #file: string;
  readonly #writer: LineWriter;
  readonly #actors = new WeakMap<Actor, string>();
  #batch = "";
  #batchLines = 0;
  #timeMs = 0;
  #timeText = "";

  /** Lines wait until `reopen` has opened the file. */
  constructor(file: string) {
    this.#file = file;
    const describeGap = (dropped: number): string =>
      this.#format(NOBODY, { operation: "gap", paths: [], outcome: "dropped", details: { dropped } });
    this.#writer = new LineWriter(describeGap, undefined, MAX_WAITING_BYTES);
  }

  get droppedLines(): number {
    return this.#writer.dropped;
  }

  record(actor: Actor | undefined, event: AuditEvent): void {
    if (this.#batchLines++ === 0) queueMicrotask(this.#submit);
    this.#batch += this.#format(actor ?? NOBODY, event);
    if (this.#batch.length >= BATCH_LENGTH) this.#submit();
  }

  /** Rejects with a LogFileError, and the old file then stays in use. */
  async reopen(): Promise<void> {
    await this.#writer
      .switchTo(() => openSink(this.#file))
      .catch((error: unknown) => Promise.reject(cannotOpen(this.#file, error)));
  }

  flush(): Promise<void> {
    this.#submit();
    return this.#writer.flush();
  }

  flushBlocking(): void {
    this.#submit();
    this.#writer.flushBlocking();
  }

  isHung(): Promise<boolean> {
    return this.#writer.isHung();
  }

  readonly #submit = (): void => {
    if (this.#batchLines > 0) this.#writer.write(this.#batch, this.#batchLines);
    this.#batch = "";
    this.#batchLines = 0;
  };

  #format(actor: Actor, { operation, paths, revision, outcome, details }: AuditEvent): string {
    const now = Date.now();
    if (now !== this.#timeMs) [this.#timeMs, this.#timeText] = [now, new Date(now).toISOString()];
    const pathList = paths.length === 1 ? quote(paths[0] as string) : paths.map(quote).join();
    const rest = details ? toPrintableJson(details).slice(1, -1) : "";
    return `{"time":"${this.#timeText}",${this.#describe(actor)},"operation":"${operation}","paths":[${pathList}],"revision":${revision ?? null},"outcome":"${outcome}"${rest && `,${rest}`}}\n`;
  }

  #describe(actor: Actor): string {
    let text = this.#actors.get(actor);
    if (text === undefined) {
      const { identity, address } = actor;
      const fields = { identity: identity?.name ?? null, serial: identity?.serial, address: address ?? null };
      text = toPrintableJson(fields).slice(1, -1);
      this.#actors.set(actor, text);
    }
    return text;
  }
}
