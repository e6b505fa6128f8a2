import { type Change, readChange, stepsOf } from "../../protocol/zookeeper/changes.js";
import { Code, EVENT_XID, nameOfOp, Op, Permission } from "../../protocol/zookeeper/codes.js";
import { JuteReader, type JuteWriter } from "../../protocol/zookeeper/jute.js";
import {
  BACKED_UP_BYTES,
  MAX_QUEUED_BYTES,
  MAX_QUEUED_REQUESTS,
  MAX_UNSENT_BYTES,
  MAX_WATCH_BYTES,
} from "../../protocol/zookeeper/limits.js";
import { encodeRelayed } from "../../state/commands/relayed.js";
import { isAllowed } from "../../state/znodes/acl.js";
import type { Result } from "../../state/znodes/znodes.js";
import type { Credentials } from "./credentials.js";
import type { Line, Services } from "./line.js";
import { warn } from "./parts.js";
import { Pipeline, type PipelineHost, type Request } from "./pipeline.js";
import { readQuery } from "./queries.js";
import { type Asker, bareReply, type Query, SLOW_QUERY_BYTES } from "./query.js";
import { type Requester, recordChange, recordDenial } from "./records.js";
import { Life } from "./renewals.js";
import { writeResult } from "./results.js";
import { readWatchQuery } from "./watch-queries.js";
import type { Watcher } from "./watches.js";

const XID_BYTES = 4;
const CONNECTED_STATE = 3;
const NO_ZXID = -1;
/** Stands for every opcode that is not known, so that callers cannot fill the metrics. */
const UNKNOWN_OP = 0;

export interface Grant {
  readonly session: number;
  readonly ticket: number;
  readonly timeoutMs: number;
  /** When the command that granted it was sent. */
  readonly askedAt: number;
}

/** A connection that has a session. */
export class Conversation implements Watcher, PipelineHost {
  readonly watchedPaths = new Set<string>();
  watchBytes = 0;
  sent = 0;
  readonly life: Life;
  readonly pipeline: Pipeline;
  readonly #services: Services;
  readonly #line: Line;
  readonly #ticket: number;
  readonly #requester: Requester;
  #credentials: Credentials;
  #lastNumber = 0;
  /** Set by the request that will be its last. */
  #last: "none" | "next" | Request = "none";
  #arrivedAt: number | undefined;
  #spentBytes = 0;

  constructor(services: Services, line: Line, { session, ticket, timeoutMs, askedAt }: Grant) {
    this.#services = services;
    this.#line = line;
    this.#ticket = ticket;
    this.#credentials = line.credentials;
    this.#requester = { identity: line.credentials.identity, address: line.address, session };
    this.life = new Life(session, timeoutMs, askedAt, () => this.#renewed());
    this.pipeline = new Pipeline(this, services.relay);
  }

  get isOpen(): boolean {
    return this.#line.frames.isOpen;
  }

  get isBackedUp(): boolean {
    return this.#line.frames.unsentBytes > BACKED_UP_BYTES;
  }

  receive(bytes: Buffer, start: number, end: number): void {
    if (this.#last !== "none") return;
    const { parts, traffic } = this.#services;
    const reader = new JuteReader(bytes, start, end);
    const [xid, op, credentials] = [reader.int(), reader.int(), this.#credentials];
    const change = readChange(op, reader);
    const query = change ? this.#checkChange(change) : this.#readQuery(op, reader);
    this.#arrivedAt ??= parts.clock.now();
    const request: Request = {
      xid,
      op,
      bytes: end - start,
      arrivedAt: this.#arrivedAt,
      credentials,
      query,
      change: query ? undefined : change,
      entry: query ? undefined : this.#entryOf(bytes.subarray(start + XID_BYTES, end - reader.left)),
      isWaiting: op === Op.sync,
      serial: 0,
      promisedBytes: 0,
    };
    if (this.#last !== "none" || op === Op.closeSession) this.#last = request;
    this.#line.activity.requests++;
    traffic.received++;
    this.pipeline.add(request);
    if (op === Op.sync) this.#catchUp(request);
  }

  /** After each run of requests. Even part of one shows that the client is alive. */
  afterReceiving(): void {
    this.#services.renewals.touch(this.life, this.#arrivedAt ?? this.#services.parts.clock.now());
    this.#arrivedAt = undefined;
    this.#spentBytes = 0;
    this.advance();
  }

  advance(): void {
    const { pipeline } = this;
    pipeline.advance();
    this.#line.setPaused(pipeline.length >= MAX_QUEUED_REQUESTS || pipeline.bytes >= MAX_QUEUED_BYTES);
  }

  /** The session has ended, with all its ephemerals. */
  noteEnded(): void {
    if (this.pipeline.awaited?.op === Op.closeSession) this.pipeline.noteApplied({ code: Code.ok });
    this.#line.close();
  }

  close(): void {
    const { parts, renewals, watches } = this.#services;
    renewals.forget(this.life);
    watches.removeAll(this);
    for (const { change, credentials } of this.pipeline.abandon())
      recordChange(parts, this.#requester, credentials, change as Change, undefined);
  }

  mayRead(acl: string): boolean {
    return isAllowed(acl, Permission.read, this.#credentials.logins);
  }

  notify(type: number, path: string): void {
    if (!this.isOpen) return;
    const { out } = this.#line.frames;
    const start = out.beginFrame();
    out.int(EVENT_XID).long(NO_ZXID).int(Code.ok).int(type).int(CONNECTED_STATE).data(path).endFrame(start);
    this.#services.traffic.sent++;
    this.#checkSent(out.length - start);
  }

  mayAnswerNow(): boolean {
    if (this.#spentBytes < SLOW_QUERY_BYTES) return true;
    this.#services.slices.add(this.#takeTurn);
    return false;
  }

  costOf(request: Request): number {
    return request.query?.isSlow ? SLOW_QUERY_BYTES : (request.query?.cost?.(this.#askerOf(request)) ?? 0);
  }

  answer(request: Request, result: Result | undefined): void {
    if (!this.isOpen) return;
    const { parts, traffic, renewals, watches } = this.#services;
    const { xid, op, query, change, credentials } = request;
    const [{ out }, now] = [this.#line.frames, parts.clock.now()];
    let start = 0;
    const reply = (code: number): JuteWriter => {
      traffic.countReply(nameOfOp(op) === "unknown" ? UNKNOWN_OP : op, result?.code ?? code, now - request.arrivedAt);
      start = out.beginFrame();
      return out.int(xid).long(parts.stateMachine.state.tree.revision).int(code);
    };
    if (change && result) {
      writeResult(change, result, reply);
      recordChange(parts, this.#requester, credentials, change, result);
    } else query?.answer(this.#askerOf(request), reply);
    out.endFrame(start);
    this.#spentBytes += query?.isSlow ? SLOW_QUERY_BYTES : out.length - start;
    // While its requests wait unread, so do its pings.
    if (this.#line.isPaused) renewals.touch(this.life, now);
    this.#checkSent(out.length - start);
    if (watches.bytes > MAX_WATCH_BYTES) this.#services.shedWatches();
    if (request !== this.#last) return;
    if (op === Op.closeSession || now < this.life.speakUntil) this.#line.end();
    else this.#line.close();
  }

  readonly #takeTurn = (): boolean => {
    this.#spentBytes = 0;
    this.advance();
    return false;
  };

  #checkSent(bytes: number): void {
    this.sent++;
    this.#services.noteQueued(bytes);
    if (this.#line.frames.unsentBytes > MAX_UNSENT_BYTES)
      this.#line.close(`more than ${MAX_UNSENT_BYTES} bytes were waiting for it to read them`);
  }

  #renewed(): void {
    const { frames } = this.#line;
    const now = this.#services.parts.clock.now();
    if (now < this.life.speakUntil) frames.flush();
    else if (frames.isOpen && frames.unsentBytes > 0) this.#services.renewals.touch(this.life, now);
  }

  #askerOf({ op, credentials }: Request): Asker {
    const { parts, watches } = this.#services;
    const deny = (path: string, reason: string): number => {
      recordDenial(parts, this.#requester, credentials, { op, path, reason });
      return Code.noAuth;
    };
    return {
      tree: parts.stateMachine.state.tree,
      session: this.life.session,
      credentials,
      watches,
      watcher: this,
      deny,
      refuse: this.#refuse,
    };
  }

  #entryOf(request: Buffer): Buffer {
    return encodeRelayed("zkChange", {
      session: this.life.session,
      ticket: this.#ticket,
      number: ++this.#lastNumber,
      time: this.#services.parts.clock.wallTime(),
      logins: this.#credentials.packedLogins,
      request,
    });
  }

  /** Gives the refusal, if the certificate does not allow it. */
  #checkChange(change: Change): Query | undefined {
    const denial = this.#credentials.denyChange(change);
    if (!denial) return undefined;
    const steps = stepsOf(change);
    return {
      answer({ deny }, reply): void {
        const code = deny(steps[denial.at]?.path ?? "/", denial.reason);
        const codeAt = (at: number): number => (at < denial.at ? Code.ok : at === denial.at ? code : Code.notTried);
        writeResult(change, { code, steps: steps.map((_, at) => ({ code: codeAt(at) })) }, reply);
      },
    };
  }

  #readQuery(op: number, reader: JuteReader): Query {
    if (op === Op.sync) {
      const path = reader.data();
      return { answer: (_, reply) => void reply(Code.ok).data(path) };
    }
    if (op === Op.auth) return this.#logIn(reader);
    const query = readQuery(op, reader) ?? readWatchQuery(op, reader);
    if (query) return query;
    if (op === Op.reconfig)
      return bareReply(this.#refuse(Code.unimplemented, "reconfig is not offered; use `logcabin members`"));
    this.#last = "next";
    if (op !== Op.sasl) return bareReply(this.#refuse(Code.unimplemented, `its opcode is unknown: ${op}`));
    const code = this.#refuse(Code.authFailed, "SASL is not offered; use a digest or a certificate");
    // Java's client reads a token whatever the code is, and takes a null one for failure.
    return { answer: (_, reply) => void reply(code).data(null) };
  }

  #logIn(reader: JuteReader): Query {
    const [, scheme, secret] = [reader.int(), reader.text(), reader.text()];
    const credentials = this.#credentials.logIn(scheme, secret, this.#services.settings.superDigest);
    if (typeof credentials === "string") {
      this.#last = "next";
      return bareReply(this.#refuse(Code.authFailed, `its login failed: ${credentials}`));
    }
    this.#credentials = credentials;
    return bareReply(Code.ok);
  }

  readonly #refuse = (code: number, why: string): number => {
    warn(this.#services.parts, why.slice(0, 12), `refused a request from ${this.#line.address}: ${why}`);
    return code;
  };

  #catchUp(request: Request): void {
    this.#services.parts.replica.readOnMember(request.bytes, (failure) => {
      request.isWaiting = false;
      if (failure) this.#line.close();
      else this.advance();
    });
  }
}
