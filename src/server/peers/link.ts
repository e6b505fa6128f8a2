import type { Clock } from "../../platform/clock.js";
import { MIB } from "../../protocol/limits.js";
import { PeerOp, Service } from "../../protocol/services.js";
import type { Connection } from "../../rpc/connection.js";
import type { Greeted } from "./greeting.js";

/** Raft's own flow control stays well below this. */
const MAX_UNSENT_BYTES = 16 * MIB;
const MAX_QUEUED_WHILE_DIALLING = 4;

interface LinkOwner {
  readonly clock: Clock;
  readonly backoffMs: number;
  dial(): Promise<Greeted>;
  onMessage(bytes: Buffer, connection: Connection): void;
  onUp(): void;
  onDown(reason: string): void;
}

/** The connection that this server dials to one peer, made when there is something to send. */
export class Link {
  /** Why it is down, if it has failed since it was last up. */
  problem: string | undefined;
  readonly #owner: LinkOwner;
  #connection: Connection | undefined;
  /** Set while dialling. */
  #queued: Buffer[] | undefined;
  #dialledAt = Number.NEGATIVE_INFINITY;
  #closed = false;

  constructor(owner: LinkOwner) {
    this.#owner = owner;
  }

  get isUp(): boolean {
    return this.#connection !== undefined;
  }

  /** The message is dropped while the link backs off. */
  send(bytes: Buffer): void {
    const connection = this.#connection;
    if (connection) {
      connection.notify(Service.peer, PeerOp.message, bytes);
      // Flush now, so that the peer works on it while this server applies entries and replies to clients.
      connection.messages.flush();
      if (connection.messages.unsentBytes > MAX_UNSENT_BYTES) connection.close("it is not reading");
    } else if (this.#queued) {
      if (this.#queued.push(bytes) > MAX_QUEUED_WHILE_DIALLING) this.#queued.shift();
    } else if (this.#owner.clock.now() - this.#dialledAt >= this.#owner.backoffMs) {
      this.#queued = [bytes];
      this.#dialledAt = this.#owner.clock.now();
      this.#owner.dial().then(
        ({ connection: dialled }) => this.#use(dialled),
        (error: Error) => this.#fail(error.message),
      );
    }
  }

  /** The peer has shown itself to be up. */
  endBackoff(): void {
    this.#dialledAt = Number.NEGATIVE_INFINITY;
  }

  /** It is dialled again when there is something to send. */
  hangUp(reason: string): void {
    this.#connection?.close(reason);
  }

  close(): void {
    this.#closed = true;
    this.#connection?.close();
  }

  #use(connection: Connection): void {
    const queued = this.#queued ?? [];
    if (this.#closed || connection.closed) {
      connection.close();
      this.#fail("the connection closed");
      return;
    }
    this.#queued = undefined;
    this.#connection = connection;
    connection.onNotice = (bytes) => this.#owner.onMessage(bytes, connection);
    connection.onEnd = (reason) => this.#fail(reason);
    this.#owner.onUp();
    this.problem = undefined;
    for (const bytes of queued) this.send(bytes);
  }

  #fail(reason: string): void {
    this.#connection = undefined;
    this.#queued = undefined;
    this.problem = reason;
    if (!this.#closed) this.#owner.onDown(reason);
  }
}
