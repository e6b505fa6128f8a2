import { JuteReader } from "../../protocol/zookeeper/jute.js";
import { MAX_QUEUED_BYTES } from "../../protocol/zookeeper/limits.js";
import { Activity, type ConnectionReport } from "../../rpc/activity.js";
import { remoteAddressOf } from "../../rpc/address.js";
import type { News } from "../../state/znodes/znodes.js";
import { Conversation } from "./conversation.js";
import type { Credentials } from "./credentials.js";
import { type ClosableStream, type FrameListener, Frames } from "./frames.js";
import { Greeting } from "./greeting.js";
import type { Line, Services } from "./line.js";
import { warn } from "./parts.js";

const EARLY_OVERHEAD_BYTES = 256;

export interface ConnectionHost extends Services {
  /** Whether this member's state may be shown to anyone. */
  readonly isSound: boolean;
  /** Why no session is to be had here, if none is. */
  whyNotServing(): string | undefined;
  answerWord(word: string, asker: Connection): string;
  forget(connection: Connection): void;
}

/** One client's connection, from its first byte. */
export class Connection implements Line, FrameListener {
  readonly frames: Frames;
  readonly address: string | undefined;
  readonly activity: Activity;
  isPaused = false;
  conversation: Conversation | undefined;
  readonly #host: ConnectionHost;
  readonly #socket: ClosableStream;
  #greeting: Greeting | undefined;
  /** Clients send their logins and watches without waiting for the greeting's reply. */
  #early: Buffer[] = [];
  #earlyBytes = 0;
  #isClosed = false;

  constructor(
    host: ConnectionHost,
    socket: ClosableStream,
    readonly credentials: Credentials,
    readonly ticket: number,
  ) {
    this.#host = host;
    this.#socket = socket;
    this.address = remoteAddressOf(socket);
    this.activity = new Activity(host.parts.clock);
    this.frames = new Frames(socket, host.parts.clock, this);
  }

  get heldBytes(): number {
    return this.frames.heldBytes + this.#earlyBytes + (this.conversation?.pipeline.bytes ?? 0);
  }

  get report(): ConnectionReport {
    const { address, activity, credentials } = this;
    activity.watches = this.conversation?.watchedPaths.size ?? 0;
    return { protocol: "zookeeper", address, identity: credentials.identity?.name, activity };
  }

  /** What the log has done with its ticket. */
  hear(news: Extract<News, { ticket: number }>): void {
    const { conversation } = this;
    if (news.kind === "result") {
      conversation?.pipeline.noteApplied(news.result);
      if (this.isPaused) conversation?.advance();
    } else if (news.kind === "connected") {
      if (!conversation && news.session !== 0) this.#converse(news.session);
      else if (!conversation) this.close(news.why);
    } else if (news.session === conversation?.life.session) {
      if (news.kind === "ended") conversation.noteEnded();
      else this.close();
    }
  }

  setPaused(isPaused: boolean): void {
    if (isPaused === this.isPaused || this.#isClosed) return;
    this.isPaused = isPaused;
    if (isPaused) this.#socket.pause();
    else this.#socket.resume();
  }

  end(): void {
    this.frames.end();
    this.onClose();
  }

  close(problem?: string): void {
    if (this.#isClosed) return;
    if (problem) warn(this.#host.parts, problem.slice(0, 12), `closed the connection from ${this.address}: ${problem}`);
    this.#socket.destroy();
    this.onClose();
  }

  onFrame(bytes: Buffer, start: number, end: number): void {
    if (this.conversation) {
      if (this.#host.isSound) this.conversation.receive(bytes, start, end);
      else this.close();
    } else if (this.#greeting) {
      this.#early.push(Buffer.copyBytesFrom(bytes, start, end - start));
      this.#earlyBytes += end - start + EARLY_OVERHEAD_BYTES;
      this.setPaused(this.#earlyBytes >= MAX_QUEUED_BYTES);
    } else {
      this.#greeting = new Greeting(this.#host, this, this.ticket, new JuteReader(bytes, start, end));
      const problem = this.#host.whyNotServing();
      if (problem) this.close(problem);
      else this.#greeting.begin();
    }
  }

  onReceived(): void {
    this.activity.settle();
    this.conversation?.afterReceiving();
  }

  onWord(word: string): void {
    this.frames.out.raw(this.#host.answerWord(word, this));
    this.end();
  }

  onMalformed(problem: string): void {
    this.close(`it does not speak the protocol: ${problem}`);
  }

  maySpeak(): boolean {
    const { conversation } = this;
    return !!conversation && this.#host.isSound && this.#host.parts.clock.now() < conversation.life.speakUntil;
  }

  onSent(): void {
    this.conversation?.advance();
  }

  onClose(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#host.forget(this);
    this.#greeting?.close();
    this.conversation?.close();
  }

  #converse(session: number): void {
    if (!this.#greeting) return;
    this.conversation = new Conversation(this.#host, this, this.#greeting.accept(session));
    const early = this.#early.splice(0);
    this.#earlyBytes = 0;
    this.frames.reading(() => {
      for (const frame of early) this.onFrame(frame, 0, frame.length);
    });
  }
}
