// Keeps sessions alive while their clients are, and says for how long a client may be led to believe in its session.
//
// A client gives up on a connection that has been silent for two thirds of its timeout. So a member sends it nothing unless
// the session is known to outlast that. Leases run on cluster time, which is never ahead of real time.
import type { Cancel } from "../../platform/clock.js";
import { encodeRelayed } from "../../state/commands/relayed.js";
import type { DoorParts } from "./parts.js";
import type { Relay, Sender } from "./relay.js";

const MAX_SLACK_MS = 2000;
const MAX_SESSIONS_PER_RENEWAL = 4000;
const NEVER = Number.POSITIVE_INFINITY;

/** A lease outlasts its session's timeout by this much, so that not every request needs a renewal. */
export function slackOf(timeoutMs: number): number {
  return Math.min(Math.ceil(timeoutMs / 4), MAX_SLACK_MS);
}

/** What one connection knows of its session's life. */
export class Life {
  /** When the oldest request came that no renewal yet accounts for. */
  wantedAt = NEVER;
  readonly slackMs: number;
  /** When the latest renewal was first sent. */
  askedAt: number;

  constructor(
    readonly session: number,
    readonly timeoutMs: number,
    /** When the latest renewal that has been applied was sent. */
    public renewedAt: number,
    readonly onRenewed: () => void,
  ) {
    this.slackMs = slackOf(timeoutMs);
    this.askedAt = renewedAt;
  }

  /** Half of the slack is left for the way to the client. */
  get speakUntil(): number {
    return this.renewedAt + this.timeoutMs / 3 + this.slackMs / 2;
  }
}

/** One renewal is outstanding at a time, and it covers all the sessions that were waiting. */
export class Renewals implements Sender {
  oldestSerial = 0;
  readonly #parts: DoorParts;
  readonly #relay: Relay;
  readonly #wanted = new Set<Life>();
  #outstanding: { readonly lives: Life[]; readonly sentAt: number; readonly firstSerial: number } | undefined;
  #dueAt = NEVER;
  #cancelTimer: Cancel | undefined;

  constructor(parts: DoorParts, relay: Relay) {
    this.#parts = parts;
    this.#relay = relay;
  }

  /** Its client has shown that it is alive. */
  touch(life: Life, now: number): void {
    if (now - life.askedAt < life.slackMs / 4 || this.#wanted.has(life)) return;
    life.wantedAt = Math.min(life.wantedAt, now);
    this.#wanted.add(life);
    this.#planBy(Math.min(now + life.slackMs / 8, life.speakUntil - life.slackMs / 8));
  }

  forget(life: Life): void {
    this.#wanted.delete(life);
  }

  resend(): void {
    const sessions = this.#outstanding?.lives.map(({ session }) => session);
    const { id: sender, nextSerial: serial } = this.#relay;
    this.oldestSerial = this.#relay.send(encodeRelayed("zkRenew", { sender, serial, sessions }), true);
  }

  noteApplied(serial: number, sessions: readonly number[]): void {
    const outstanding = this.#outstanding;
    if (!outstanding || serial < outstanding.firstSerial) return;
    this.#outstanding = undefined;
    this.#relay.forget(this);
    const renewed = new Set(sessions);
    for (const life of outstanding.lives.filter(({ session }) => renewed.has(session))) {
      life.renewedAt = outstanding.sentAt;
      life.wantedAt = this.#wanted.has(life) ? this.#parts.clock.now() : NEVER;
      life.onRenewed();
    }
    if (this.#dueAt <= this.#parts.clock.now()) this.#send();
  }

  close(): void {
    this.#cancelTimer?.();
  }

  #planBy(dueAt: number): void {
    if (dueAt >= this.#dueAt) return;
    const { clock } = this.#parts;
    this.#cancelTimer?.();
    this.#dueAt = dueAt;
    const send = (): void => {
      // A timer may be a little early.
      this.#dueAt = Number.NEGATIVE_INFINITY;
      this.#send();
    };
    if (dueAt <= clock.now()) send();
    else this.#cancelTimer = clock.inBackground(dueAt - clock.now(), send);
  }

  #send(): void {
    if (this.#outstanding) return;
    const [lives, sentAt] = [[...this.#wanted].slice(0, MAX_SESSIONS_PER_RENEWAL), this.#parts.clock.now()];
    for (const life of lives) {
      this.#wanted.delete(life);
      life.askedAt = sentAt;
    }
    this.#cancelTimer?.();
    if (this.#wanted.size === 0) this.#dueAt = NEVER;
    if (lives.length === 0) return;
    this.#outstanding = { lives, sentAt, firstSerial: this.#relay.nextSerial };
    this.resend();
    this.#relay.follow(this);
  }
}
