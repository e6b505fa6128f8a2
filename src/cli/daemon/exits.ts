// The two ways in which a daemon ends: `after` an orderly stop, or `die` at a fatal error. `process.exit` waits for
// every thread of the pool, so if one is stuck on a hung disk, only force ends the process. Storage is built to
// survive that at any moment.
import { endsWithin } from "../../platform/deadline.js";
import { LineWriter } from "../../platform/line-writer.js";
import { stderrSink } from "../../platform/sinks.js";
import type { AuditFile } from "../../server/audit/audit-file.js";
import type { Logs } from "../../server/logging/logs.js";
import { describeFatalError } from "../../server/process/server.js";
import { printableLines } from "../../text/printable.js";
import { killSelf, startWatchdog } from "../forced-exit.js";
import { removePidfile, removePidfileBlocking } from "./pidfile.js";

// With the 2.5 seconds that the log gets, these stay within the ten that the manual promises.
const STOP_MS = 6000;
const PIDFILE_MS = 1000;
const LAST_WORDS_MS = 5000;

export class Exits {
  /** Removed at the exit, if it names this process. */
  pidfile: string | undefined;
  readonly #logs: Logs;
  readonly #audit: AuditFile | undefined;

  constructor(logs: Logs, audit: AuditFile | undefined) {
    this.#audit = audit;
    this.#logs = logs;
  }

  /** Exits once `stopping` has resolved, or has taken too long. */
  async after(stopping: Promise<void>): Promise<void> {
    const { output, of } = this.#logs;
    const stopped = await endsWithin(STOP_MS, stopping);
    if (!stopped) of.server.error(`could not stop in ${STOP_MS} ms, so the disk may have hung; ending by force`);
    const released = await endsWithin(PIDFILE_MS, this.#releasePidfile());
    const files = this.#audit ? [output, this.#audit] : [output];
    await Promise.all(files.map((file) => file.flush()));
    const hung = await Promise.all(files.map((file) => file.isHung()));
    if (stopped && released && !hung.includes(true)) process.exit(0);
    killSelf();
  }

  /** The state in memory cannot be trusted, so the event loop must not turn again. */
  readonly die = (error: unknown): never => {
    const { output, of } = this.#logs;
    // With no listeners, these signals end the process even while its main thread is stuck.
    process.removeAllListeners("SIGINT").removeAllListeners("SIGTERM");
    startWatchdog(LAST_WORDS_MS);
    const text = describeFatalError(error);
    of.server.error(text);
    output.flushBlocking();
    if (this.pidfile) removePidfileBlocking(this.pidfile);
    if (output.filename || !of.server.isLevelEnabled("error")) {
      const stderr = new LineWriter(String, stderrSink());
      stderr.write(`${printableLines(`logcabind: ${text}`)}\n`);
      stderr.flushBlocking();
    }
    this.#audit?.flushBlocking();
    return process.exit(1);
  };

  async #releasePidfile(): Promise<void> {
    const { pidfile } = this;
    if (!pidfile) return;
    await removePidfile(pidfile).catch((error: Error) => {
      this.#logs.of.server.warn(`cannot remove the pid file ${pidfile}: ${error.message}`);
    });
  }
}
