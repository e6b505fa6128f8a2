import {
  KIB,
  MAX_SESSION_REPLY_BYTES,
  MAX_SESSIONS,
  MAX_TOTAL_REPLY_BYTES,
  SESSION_TIMEOUT_MS,
} from "../protocol/limits.js";
import { EMPTY, toByteString } from "../protocol/values.js";
import { Digest } from "../tree/digest.js";

const REPLY_OVERHEAD_BYTES = 64;
const SWEEP_PERIOD_MS = 60_000;

export interface Session {
  readonly id: number;
  readonly owner: string;
  lastUsed: number;
  firstOutstanding: number;
  /** By RPC number, as byte strings. */
  replies: Map<number, string>;
  /** While true, a snapshot may be reading `replies`, so they are copied before they change. */
  shared: boolean;
  replyBytes: number;
}

function ownReplies(session: Session): Map<number, string> {
  if (session.shared) {
    session.replies = new Map(session.replies);
    session.shared = false;
  }
  return session.replies;
}

/** The replies that clients may still ask for again. All times are cluster time. */
export class Sessions {
  readonly #sessions = new Map<number, Session>();
  #replyBytes = 0;
  #latest = { reply: EMPTY, text: "" };

  constructor(private readonly digest: Digest = new Digest()) {}

  get count(): number {
    return this.#sessions.size;
  }

  /** Returns undefined when there are too many. */
  open(id: number, owner: string, time: number): Session | undefined {
    if (this.#sessions.size >= MAX_SESSIONS) return undefined;
    const session = {
      id,
      owner,
      lastUsed: time,
      firstOutstanding: 0,
      replies: new Map(),
      shared: false,
      replyBytes: 0,
    };
    this.#sessions.set(id, session);
    this.digest.number(id).text(owner).number(time);
    return session;
  }

  /** Another identity's session is as good as unknown. */
  find(id: number, owner: string, time: number): Session | undefined {
    const session = this.#sessions.get(id);
    return session?.owner === owner && time - session.lastUsed <= SESSION_TIMEOUT_MS ? session : undefined;
  }

  close(session: Session): void {
    this.#sessions.delete(session.id);
    this.#replyBytes -= session.replyBytes;
    this.digest.number(-session.id);
  }

  forgetBelow(session: Session, firstOutstanding: number): void {
    const from = session.firstOutstanding;
    if (firstOutstanding <= from) return;
    session.firstOutstanding = firstOutstanding;
    if (firstOutstanding - from <= session.replies.size) {
      for (let number = from; number < firstOutstanding; number++) this.#forget(session, number);
    } else {
      for (const number of session.replies.keys()) if (number < firstOutstanding) this.#forget(session, number);
    }
  }

  /** Large replies get half the room, and a command is refused when its reply would not fit. */
  hasRoomFor(session: Session, replyBytes: number): boolean {
    return (
      replyBytes <= KIB ||
      (session.replyBytes + replyBytes <= MAX_SESSION_REPLY_BYTES / 2 &&
        this.#replyBytes + replyBytes <= MAX_TOTAL_REPLY_BYTES / 2)
    );
  }

  /** Nearly every reply is the same "OK" buffer, so keeping the latest conversion lets them all share one string. */
  textOf(reply: Buffer): string {
    if (reply !== this.#latest.reply) this.#latest = { reply, text: toByteString(reply) };
    return this.#latest.text;
  }

  /** Past a limit, sessions end. Forgetting a reply instead would let its command be applied twice. */
  remember(session: Session, rpcNumber: number, reply: string): void {
    ownReplies(session).set(rpcNumber, reply);
    this.#charge(session, REPLY_OVERHEAD_BYTES + reply.length);
    this.digest.number(session.id).number(rpcNumber).text(reply).number(this.#replyBytes);
    if (session.replyBytes > MAX_SESSION_REPLY_BYTES) this.close(session);
    if (this.#replyBytes > MAX_TOTAL_REPLY_BYTES) this.#closeLargest(MAX_TOTAL_REPLY_BYTES * 0.875);
  }

  /** Frees expired sessions whenever cluster time enters a new minute. */
  advanceTime(from: number, to: number): void {
    if (Math.floor(from / SWEEP_PERIOD_MS) === Math.floor(to / SWEEP_PERIOD_MS)) return;
    for (const session of this.#sessions.values()) if (to - session.lastUsed > SESSION_TIMEOUT_MS) this.close(session);
  }

  /** Costs nothing for each reply, of which there can be millions. */
  copy(): Session[] {
    return Array.from(this.#sessions.values(), (session) => {
      session.shared = true;
      return { ...session };
    });
  }

  /** Among equals, the oldest go first. It sorts the sizes, which are far fewer than the sessions can be. */
  #closeLargest(targetBytes: number): void {
    const bySize = new Map<number, Session[]>();
    for (const session of this.#sessions.values()) {
      const equals = bySize.get(session.replyBytes);
      if (equals) equals.push(session);
      else bySize.set(session.replyBytes, [session]);
    }
    for (const size of Float64Array.from(bySize.keys()).sort().reverse()) {
      for (const session of bySize.get(size) as Session[]) {
        if (this.#replyBytes <= targetBytes) return;
        this.close(session);
      }
    }
  }

  #forget(session: Session, rpcNumber: number): void {
    const reply = session.replies.get(rpcNumber);
    if (reply === undefined) return;
    ownReplies(session).delete(rpcNumber);
    this.#charge(session, -REPLY_OVERHEAD_BYTES - reply.length);
  }

  #charge(session: Session, bytes: number): void {
    session.replyBytes += bytes;
    this.#replyBytes += bytes;
  }
}
