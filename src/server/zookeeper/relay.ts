import type { Cancel } from "../../platform/clock.js";
import { CommandType } from "../../protocol/services.js";
import { MAX_RELAYED_BYTES } from "../../protocol/zookeeper/limits.js";
import { encodeRelayed } from "../../state/commands/relayed.js";
import type { DoorParts } from "./parts.js";

/** In election timeouts. The wait doubles with each probe, or in a slow cluster the probes would crowd out the rest. */
const FIRST_PROBE_WAIT = 1 / 10;
const LONGEST_PROBE_WAIT = 2;

/** Has commands that it has sent, and has yet to see applied. Sending one again must be harmless. */
export interface Sender {
  /** What `send` returned for the oldest of them. */
  readonly oldestSerial: number;
  resend(): void;
}

/**
 * Gets commands into the log from any member, across changes of leader. A slow command is not sent again, which would add
 * to the load that delays it. A small probe is sent behind it, and only if the probe is applied first was the command lost.
 */
export class Relay {
  /** Tells this run's commands from those of other members. */
  readonly id: number;
  readonly #parts: DoorParts;
  readonly #senders = new Set<Sender>();
  readonly #waitingForRoom = new Set<() => void>();
  #serial = 0;
  #heldBytes = 0;
  #cancelTimer: Cancel | undefined;

  constructor(parts: DoorParts, id: number) {
    this.#parts = parts;
    this.id = id;
  }

  /** What the next `send` will return. */
  get nextSerial(): number {
    return this.#serial + 1;
  }

  send(data: Buffer, urgent = false): number {
    this.#parts.replica.relay({ type: CommandType.envelope, data }, urgent);
    return ++this.#serial;
  }

  follow(sender: Sender): void {
    this.#senders.add(sender);
    if (!this.#cancelTimer) this.#planProbe(FIRST_PROBE_WAIT);
  }

  forget(sender: Sender): void {
    this.#senders.delete(sender);
  }

  /** Counts a write until it is released. If there is no room, returns false, and calls `retry` when there is. */
  hold(bytes: number, retry: () => void): boolean {
    const hasRoom = this.#heldBytes < MAX_RELAYED_BYTES;
    if (hasRoom) this.#heldBytes += bytes;
    else this.#waitingForRoom.add(retry);
    return hasRoom;
  }

  /** Those that were waiting go first. */
  release(bytes: number): void {
    this.#heldBytes -= bytes;
    if (this.#waitingForRoom.size === 0) return;
    for (const retry of this.#waitingForRoom) {
      if (this.#heldBytes >= MAX_RELAYED_BYTES) return;
      this.#waitingForRoom.delete(retry);
      retry();
    }
  }

  /** For a new leader. */
  resendAll(): void {
    this.#resendBefore(this.nextSerial);
    this.#cancelTimer?.();
    this.#planProbe(FIRST_PROBE_WAIT);
  }

  /** For each of this member's renewals. A probe has its serial negated, since the others may overtake commands. */
  noteApplied(serial: number): void {
    if (serial < 0) this.#resendBefore(-serial);
  }

  close(): void {
    this.#cancelTimer?.();
  }

  #resendBefore(serial: number): void {
    for (const sender of [...this.#senders]) if (sender.oldestSerial < serial) sender.resend();
  }

  #planProbe(wait: number): void {
    const { clock, config } = this.#parts;
    const lastSerial = this.#serial;
    this.#cancelTimer = clock.inBackground(wait * config.replica.electionTimeoutMs, () => {
      this.#cancelTimer = undefined;
      if (this.#senders.size === 0) return;
      const isStalled = [...this.#senders].some(({ oldestSerial }) => oldestSerial <= lastSerial);
      if (isStalled) this.send(encodeRelayed("zkRenew", { sender: this.id, serial: -this.nextSerial }));
      this.#planProbe(isStalled ? Math.min(2 * wait, LONGEST_PROBE_WAIT) : Math.max(wait / 2, FIRST_PROBE_WAIT));
    });
  }
}
