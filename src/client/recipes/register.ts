// A registration is a leased file, and a loop that puts it back.
import type { ClientParts } from "../calls/client-parts.js";
import { bindLease } from "../calls/origins.js";
import type { TreeCalls } from "../calls/tree-calls.js";
import { ConditionError, LeaseExpiredError, type LogCabinError, SessionExpiredError } from "../errors.js";
import { releaseOptions } from "../options.js";
import { contentsToBytes, pathToBytes } from "../paths.js";
import { onAbort, sharedLimits } from "../signals.js";
import type { CallOptions, Contents, Lease, RegisterOptions, Registration } from "../types.js";
import { backOff } from "./backoff.js";
import { WITHDRAWAL_PATIENCE_MS } from "./contender.js";
import { DEFAULT_TTL_MS } from "./lock.js";
import { untilChanged } from "./until-changed.js";

class KeptFile implements Registration {
  problem: Error | undefined;
  readonly #tree: TreeCalls;
  readonly #parts: ClientParts;
  readonly #path: string;
  readonly #contents: Buffer;
  readonly #ttlMs: number;
  readonly #label: string | undefined;
  readonly #stopper = new AbortController();
  /** The newest lease, and the one that the file was last written with. They differ while it is being put back. */
  #lease: Lease | undefined;
  #writtenWith: Lease | undefined;

  constructor(tree: TreeCalls, parts: ClientParts, path: string, contents: Contents, options: RegisterOptions) {
    this.#tree = tree;
    this.#parts = parts;
    this.#path = path;
    this.#contents = Buffer.from(contentsToBytes(contents));
    this.#ttlMs = options.ttlMs ?? DEFAULT_TTL_MS;
    this.#label = options.label;
  }

  async start({ signal, timeoutMs = this.#parts.cluster.defaultTimeoutMs }: CallOptions): Promise<void> {
    const { remaining, isSpent } = sharedLimits(this.#parts.platform.clock, timeoutMs, signal);
    for (;;) {
      try {
        void this.#keep(await this.#write(remaining));
        return;
      } catch (error) {
        // An outage can end the lease before the file is written.
        const isTemporary = error instanceof LeaseExpiredError || error instanceof SessionExpiredError;
        if (isTemporary && !isSpent()) continue;
        await this.close({ timeoutMs: WITHDRAWAL_PATIENCE_MS }).catch(() => {});
        throw error;
      }
    }
  }

  async close(given?: CallOptions): Promise<void> {
    const options = releaseOptions(given);
    this.#stopper.abort();
    // A client that is closing revokes its leases itself.
    if (this.#parts.isClosing) return;
    await Promise.all([...new Set([this.#lease, this.#writtenWith])].map((lease) => lease?.revoke(options)));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Resolves to a revision at which the file was there. */
  async #write(remaining: () => CallOptions): Promise<number> {
    if (this.#lease?.signal.aborted !== false) {
      this.#lease = await this.#parts.grantLease(this.#ttlMs, { ...remaining(), label: this.#label });
    }
    const [lease, path] = [this.#lease, pathToBytes(this.#path)];
    // While the lease lives, only a missing file is written, so that two registrations of one path do not fight.
    const condition = lease === this.#writtenWith ? { path, exists: false } : undefined;
    try {
      const { revision } = await this.#tree.put(path, this.#contents, {
        ...remaining(),
        lease,
        condition,
        parents: true,
      });
      this.#writtenWith = lease;
      return revision;
    } catch (error) {
      if (error instanceof ConditionError) {
        // This throws if what is there is a directory.
        await this.#tree.get(path, remaining());
        return error.revision ?? 0;
      }
      // The cluster says that the lease has ended. Drop it now, without waiting for the next renewal to fail.
      if (error instanceof LeaseExpiredError) lease.revoke({ timeoutMs: this.#ttlMs }).catch(() => {});
      throw error;
    }
  }

  /** Resolves once the lease is lost, or the file has changed. */
  async #untilInDoubt(lease: Lease, revision: number): Promise<void> {
    const waiting = new AbortController();
    const signals = [lease.signal, this.#stopper.signal];
    if (signals.some(({ aborted }) => aborted)) return;
    const cancellers = signals.map((signal) => onAbort(signal, () => waiting.abort()));
    try {
      await untilChanged(this.#parts, this.#path, revision, bindLease(lease, undefined), waiting.signal);
    } catch (error) {
      if (!waiting.signal.aborted) throw error;
    } finally {
      for (const cancel of cancellers) cancel();
    }
  }

  async #keep(writtenAt: number): Promise<void> {
    const { closing, platform } = this.#parts;
    const { signal } = this.#stopper;
    const stopListening = onAbort(closing, () => this.#stopper.abort());
    let revision: number | undefined = writtenAt;
    for (let failures = 0; !signal.aborted && !closing.aborted; ) {
      try {
        revision ??= await this.#write(() => ({ timeoutMs: 0, signal }));
        this.problem = undefined;
        const lease = this.#lease as Lease;
        await this.#untilInDoubt(lease, revision);
        if (!signal.aborted) this.problem = lease.signal.reason;
        failures = 0;
      } catch (error) {
        if (!signal.aborted) this.problem = error as LogCabinError;
        failures++;
      }
      revision = undefined;
      await backOff(platform, failures, signal);
    }
    stopListening();
    // A lease may have been granted just as the registration was closed.
    if (this.#lease?.signal.aborted === false) this.#lease.revoke().catch(() => {});
  }
}

export async function register(
  tree: TreeCalls,
  parts: ClientParts,
  path: string,
  contents: Contents,
  options: RegisterOptions,
): Promise<Registration> {
  const file = new KeptFile(tree, parts, path, contents, options);
  await file.start(options);
  return file;
}
