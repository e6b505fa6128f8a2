// Makes calls for the workloads, and writes down what came of each.
import {
  AbortError,
  type CallOptions,
  ConditionError,
  LeaseExpiredError,
  type LogCabinError,
  TimeoutError,
} from "../../src/client/index.js";
import type { Random } from "../simulation/random.js";
import type { Context } from "./context.js";
import type { Change, History, Outcome } from "./history.js";
import type { TreeCalls } from "./http-client.js";

type ErrorClass = typeof LogCabinError;

/** Any other error fails the run. */
const USUAL_ERRORS: readonly ErrorClass[] = [TimeoutError, AbortError, ConditionError, LeaseExpiredError];

export interface Attempt<Result> {
  readonly outcome: Outcome;
  readonly result?: Result;
  readonly error?: LogCabinError;
}

export function write(path: string, contents: string): Change & { contents: string } {
  return { type: "write", path, contents };
}

export class Recorder {
  /** By the path of their leased file. */
  readonly holders = new Map<string, { readonly signal: AbortSignal }>();
  #tagCount = 0;

  constructor(
    readonly context: Context,
    readonly history: History,
    readonly random: Random,
  ) {}

  newTag(): string {
    return `${this.history.directory.slice(1)}.${++this.#tagCount}`;
  }

  /** Some calls outlast a failover, and some give up at any point on their way. */
  limits(): CallOptions {
    const { random } = this;
    if (random.chance(0.03)) return { signal: AbortSignal.timeout(random.integer(0, 5)) };
    return { timeoutMs: Math.ceil(random.chance(0.6) ? 5000 : random.magnitude(1, 2000)) };
  }

  async attempt<Result>(
    kind: string,
    call: () => Promise<Result>,
    alsoExpected?: ErrorClass,
  ): Promise<Attempt<Result>> {
    this.context.count(`operations: ${kind}`);
    try {
      const result = await call();
      this.context.count("outcomes: succeeded");
      return { outcome: "applied", result };
    } catch (thrown) {
      if (![...USUAL_ERRORS, alsoExpected].some((Kind) => Kind && thrown instanceof Kind)) throw thrown;
      const error = thrown as LogCabinError;
      this.context.count(`outcomes: ${error.name}${error.mayHaveBeenApplied ? ", may have been applied" : ""}`);
      return { outcome: error.mayHaveBeenApplied ? "unknown" : "refused", error };
    }
  }

  /** `call` resolves to the command's revision, if it learns that. */
  async command(
    kind: string,
    tag: string,
    changes: readonly Change[] | undefined,
    call: () => Promise<unknown>,
    alsoExpected?: ErrorClass,
  ): Promise<Attempt<unknown>> {
    const finish = this.context.revisions.begin(`${kind} ${tag}`, true);
    const attempt = await this.attempt(kind, call, alsoExpected);
    const { outcome, result, error } = attempt;
    const revision = typeof result === "number" ? result : undefined;
    this.history.commands.push({ tag, outcome, revision, changes, error: error?.message });
    const seen = revision ?? error?.revision;
    if (seen !== undefined) finish(seen);
    return attempt;
  }

  /** Resolves to undefined when the read got no answer. */
  async get(
    tree: Pick<TreeCalls, "get">,
    path: string,
    options = this.limits(),
  ): Promise<{ contents: string | undefined } | undefined> {
    const finish = this.context.revisions.begin(`get ${path}`, false);
    const { result } = await this.attempt("get", () => tree.get(path, options));
    if (!result) return undefined;
    const reading = { revision: result.revision, path, contents: result.contents?.toString() };
    this.history.readings.push(reading);
    finish(result.revision);
    if (reading.contents === undefined) this.noteAbsence(path);
    return reading;
  }

  /** Reads files that exist, at one revision. */
  async getAll(tree: TreeCalls, paths: readonly string[]) {
    const finish = this.context.revisions.begin(`read ${paths}`, false);
    const operations = paths.map((path) => ({ op: "read", path }) as const);
    const { result } = await this.attempt("read transaction", () => tree.transaction({ operations }, this.limits()));
    if (!result) return undefined;
    const { revision, results } = result;
    for (const [at, path] of paths.entries()) {
      this.history.readings.push({ revision, path, contents: results[at].contents?.toString() });
    }
    finish(revision);
    return results;
  }

  noteAbsence(path: string): void {
    const holder = this.holders.get(path);
    if (holder) this.history.absences.push({ path, holderLive: !holder.signal.aborted });
  }
}
