import type { Listeners } from "../../rpc/listeners.js";
import { DAY_MS } from "../../text/expiry.js";
import type { Uses } from "../parts.js";
import { type CertificateFiles, stampOf } from "./certificate-files.js";
import type { Gatekeeper, Refusal } from "./gatekeeper.js";

/** Dates are polled, because the wall clock can jump past a timer. */
const TICK_MS = 250;
const LOOK_AT_FILES_MS = 500;
/** Refused files may come good by themselves, as when their first valid second arrives. */
const TRY_REFUSED_AGAIN_MS = 5000;

type Parts = Uses<"logs" | "replica" | "counters" | "audit">;

/** Looks after a running server's certificates: loads replaced files, and acts when one expires or is revoked. */
export class Upkeep {
  readonly #parts: Parts;
  readonly #certificates: CertificateFiles;
  readonly #gatekeeper: Gatekeeper;
  readonly #listeners: Listeners;
  readonly #timers: NodeJS.Timeout[];
  /** Loads run one at a time, in order. */
  #work: Promise<void> = Promise.resolve();
  #isLooking = false;
  #isReloadWaiting = false;
  #loadedStamp: string;
  #seenStamp: string;
  #loadedAt = 0;
  #problem: string | undefined;
  #warned: readonly string[] = [];
  #remindAt = 0;

  /** `stamp` was taken before the files were first read, so that a change since then is noticed. */
  constructor(
    parts: Parts,
    certificates: CertificateFiles,
    gatekeeper: Gatekeeper,
    listeners: Listeners,
    stamp: string,
  ) {
    this.#parts = parts;
    this.#certificates = certificates;
    this.#gatekeeper = gatekeeper;
    this.#listeners = listeners;
    this.#loadedStamp = stamp;
    this.#seenStamp = stamp;
    gatekeeper.onRefusal = (refusal) => this.#record(refusal);
    this.#timers = [setInterval(() => this.#tick(), TICK_MS), setInterval(() => this.#look(), LOOK_AT_FILES_MS)];
    this.#tick();
  }

  /** Loads the files, whether or not they have changed. */
  reload(): void {
    if (this.#isReloadWaiting) return;
    this.#isReloadWaiting = true;
    this.#work = this.#work.then(async () => {
      this.#isReloadWaiting = false;
      await this.#load(await stampOf(this.#certificates.files), true);
    });
  }

  stop(): void {
    for (const timer of this.#timers) clearInterval(timer);
  }

  #look(): void {
    if (this.#isLooking) return;
    this.#isLooking = true;
    this.#work = this.#work.then(async () => {
      const stamp = await stampOf(this.#certificates.files);
      // An operator replaces the files one by one, so wait until two looks in a row find the same.
      const isSettled = stamp === this.#seenStamp;
      this.#seenStamp = stamp;
      const isRetryDue = this.#certificates.refusal && performance.now() - this.#loadedAt > TRY_REFUSED_AGAIN_MS;
      if (isSettled && (stamp !== this.#loadedStamp || isRetryDue))
        await this.#load(stamp, stamp !== this.#loadedStamp);
      this.#isLooking = false;
    });
  }

  async #load(stamp: string, isNews: boolean): Promise<void> {
    const certificates = this.#certificates;
    const log = this.#parts.logs.of.server;
    const before = certificates.refusal;
    await certificates.reload();
    [this.#loadedStamp, this.#loadedAt] = [stamp, performance.now()];
    const { refusal, inUse } = certificates;
    if (!isNews && refusal === before) return;
    this.#listeners.replaceCertificates(inUse.credentials.contextOptions);
    if (refusal) log.error(refusal);
    else log.info("reloaded the certificates");
    this.#gatekeeper.open.closeUntrusted(inUse.credentials.trust);
    this.#warned = refusal ? [refusal] : [];
    this.#tick();
  }

  #tick(): void {
    const { logs, replica } = this.#parts;
    const { problem, inUse } = this.#certificates;
    if (problem !== this.#problem) {
      this.#problem = problem;
      replica.setUnfit(problem && "its certificate is no longer good");
      if (problem) logs.of.server.error(`this server will not lead, and others will refuse it: ${problem}`);
      else logs.of.server.info("this server's certificate is good again");
    }
    this.#gatekeeper.open.closeExpired(inUse.credentials.trust);
    this.#warn();
  }

  /** Each warning is logged when it arises, and daily from then on. */
  #warn(): void {
    const { warnings, expiryWarning, expiresAt } = this.#certificates;
    if (performance.now() >= this.#remindAt) [this.#warned, this.#remindAt] = [[], performance.now() + DAY_MS];
    const byTopic = new Map(warnings.map((text) => [text, text]));
    if (expiryWarning) byTopic.set(String(expiresAt), expiryWarning);
    for (const [topic, text] of byTopic) if (!this.#warned.includes(topic)) this.#parts.logs.of.server.warn(text);
    this.#warned = [...byTopic.keys()];
  }

  #record({ operation, holder, address, reason }: Refusal): void {
    const { counters, logs, audit } = this.#parts;
    counters.refusals.certificate++;
    const who = holder ? `"${holder.name}" at ${address}` : address;
    const verb = operation === "connect" ? "refused" : "closed the connection of";
    // Strangers share one topic, so that they cannot fill the log by varying their names.
    logs.warnSometimes(
      "rpc",
      holder ? `${operation} ${holder.name} ${reason}` : "untrusted",
      `${verb} ${who}: ${reason}`,
    );
    audit?.record({ identity: holder, address }, { operation, paths: [], outcome: "denied", details: { reason } });
  }
}
