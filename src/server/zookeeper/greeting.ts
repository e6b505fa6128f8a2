import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { fitLabel } from "../../protocol/labels.js";
import { fromByteString, toByteString } from "../../protocol/values.js";
import type { JuteReader } from "../../protocol/zookeeper/jute.js";
import { encodeRelayed, type RelayedBody } from "../../state/commands/relayed.js";
import { liveLeaseOf } from "../../state/znodes/sessions.js";
import type { Grant } from "./conversation.js";
import type { Line, Services } from "./line.js";
import type { Sender } from "./relay.js";
import { slackOf } from "./renewals.js";

const PASSWORD_BYTES = 16;
const PROTOCOL_VERSION = 0;

function hashOf(password: string): Buffer {
  return createHash("sha256").update(password, "latin1").digest();
}

/** A connection's first exchange, which opens or resumes a session. */
export class Greeting implements Sender {
  oldestSerial = Number.POSITIVE_INFINITY;
  readonly #services: Services;
  readonly #line: Line;
  readonly #ticket: number;
  readonly #seenRevision: number;
  readonly #timeoutMs: number;
  /** 0 for a new one. */
  readonly #session: number;
  readonly #password: string;
  /** Older clients leave the field out, and expect the same of the reply. */
  readonly #hasReadOnlyField: boolean;
  #entry: Buffer | undefined;
  #askedAt = 0;

  constructor(services: Services, line: Line, ticket: number, reader: JuteReader) {
    this.#services = services;
    this.#line = line;
    this.#ticket = ticket;
    reader.int();
    this.#seenRevision = reader.long();
    this.#timeoutMs = Math.min(Math.max(reader.int(), services.settings.minSessionMs), services.settings.maxSessionMs);
    this.#session = reader.long();
    const password = reader.text();
    this.#password = this.#session === 0 ? toByteString(randomBytes(PASSWORD_BYTES)) : password;
    this.#hasReadOnlyField = reader.left > 0;
  }

  /** It catches up first. Only then can it say that a session has expired, or that the client has seen too much. */
  begin(): void {
    if (this.#session === 0 && this.#seenRevision === 0) {
      this.#decide();
      return;
    }
    this.#services.parts.replica.readOnMember(this.#password.length, (failure) => {
      if (failure) this.#line.close();
      else if (this.#line.frames.isOpen) this.#decide();
    });
  }

  resend(): void {
    if (this.#entry) this.oldestSerial = this.#services.relay.send(this.#entry, true);
  }

  /** Its command has been applied. */
  accept(session: number): Grant {
    this.close();
    this.#reply(this.#timeoutMs, session, this.#password);
    return { session, ticket: this.#ticket, timeoutMs: this.#timeoutMs, askedAt: this.#askedAt };
  }

  close(): void {
    this.#services.relay.forget(this);
  }

  #decide(): void {
    const { state } = this.#services.parts.stateMachine;
    const line = this.#line;
    const owner = line.credentials.identity?.owner ?? "";
    const [session, passwordHash] = [state.znodes.session(this.#session), hashOf(this.#password)];
    if (this.#seenRevision > state.tree.revision) {
      const seen = `it has seen zxid 0x${this.#seenRevision.toString(16)}, which this cluster has not reached`;
      line.close(`${seen}; if it was a client of another cluster, restart it`);
    } else if (this.#session === 0) {
      this.#ask({ owner, passwordHash, ownerName: fitLabel(line.credentials.identity?.name ?? "") });
    } else if (session?.owner !== owner || !timingSafeEqual(passwordHash, fromByteString(session.passwordHash))) {
      this.#reply(0, 0, "\0".repeat(PASSWORD_BYTES));
      line.end();
    } else if (liveLeaseOf(state, session.id)) {
      this.#ask({ session: session.id, formerTicket: session.ticket });
    } else {
      // It is told that the session has expired only once the ephemerals have gone.
      line.close();
    }
  }

  #ask(fields: Omit<RelayedBody<"zkConnect">, "ticket" | "ttl">): void {
    const ttl = this.#timeoutMs + slackOf(this.#timeoutMs);
    this.#entry = encodeRelayed("zkConnect", {
      ticket: this.#ticket,
      ttl,
      label: `ZooKeeper session from ${this.#line.address}`,
      ...fields,
    });
    this.#askedAt = this.#services.parts.clock.now();
    this.resend();
    this.#services.relay.follow(this);
  }

  #reply(timeoutMs: number, session: number, password: string): void {
    const { out } = this.#line.frames;
    const start = out.beginFrame();
    out.int(PROTOCOL_VERSION).int(timeoutMs).long(session).data(password);
    if (this.#hasReadOnlyField) out.boolean(false);
    out.endFrame(start);
  }
}
