import { type Cancel, every } from "../../platform/clock.js";
import { client } from "../../protocol/generated/messages.js";
import { ClientOp, Service } from "../../protocol/services.js";
import { EMPTY, encode, toNumber } from "../../protocol/values.js";
import { type Channel, MAX_WAITING_CALLS } from "../cluster/channel.js";
import { outlived, Request, type RequestKind, type RequestOptions } from "../cluster/request.js";
import { IN_CLASSIC_REPLY, IN_SESSION_REPLY } from "../cluster/revisions.js";
import type { History } from "../cluster/timeline.js";
import { ClosedError, LimitError, SessionExpiredError } from "../errors.js";
import { Numbering } from "./numbering.js";
import { checkTreeReply } from "./replies.js";

const KEEP_ALIVE_MS = 60_000;
const CLOSE_TIMEOUT_MS = 2000;

const SESSION_CALL: RequestKind = { service: Service.client, opcode: ClientOp.command, writes: false };
const OPEN_SESSION: RequestKind = { ...SESSION_CALL, findRevision: IN_SESSION_REPLY };
export const CLIENT_COMMAND: RequestKind = { ...SESSION_CALL, writes: true, findRevision: IN_CLASSIC_REPLY };

export type CommandEncoder = (exactlyOnce: client.ExactlyOnce.$Properties) => Buffer;

export interface CommandOptions extends RequestOptions {
  /** The most that its reply can take if it fails: see `failureBytes`. */
  readonly failureBytes?: number;
  /** It does not wait for room in the window. There must be few such commands, with small replies. */
  readonly urgent?: boolean;
}

class Command<Result = unknown> extends Request<Result> {
  numbering: Numbering | undefined;
  rpcNumber = 0;
  body: Buffer = EMPTY;
  /** When it first had to wait for its number. */
  waitingSince: number | undefined;
  readonly failureBytes: number;
  readonly urgent: boolean;

  constructor(
    private readonly session: Session,
    kind: RequestKind,
    options: CommandOptions,
    readonly encodeWith: CommandEncoder,
    private readonly interpret: (body: Buffer) => Result,
  ) {
    super(session.channel, kind, options);
    this.failureBytes = options.failureBytes ?? 0;
    this.urgent = options.urgent ?? false;
  }

  override mayGoTo(server: History): boolean {
    if (this.numbering?.timeline === this.session.channel.cluster.timeline) return super.mayGoTo(server);
    this.session.handleExpiry(this, outlived("the session"));
    return false;
  }

  /** Every attempt is the same bytes, so the cluster treats them all alike. */
  encode(): Uint8Array {
    return this.body;
  }

  receive(body: Buffer): void {
    try {
      this.succeed(this.interpret(body));
    } catch (error) {
      if (!(error instanceof SessionExpiredError)) throw error;
      this.session.handleExpiry(this, "the session has ended");
    }
  }

  protected override onSettled(): void {
    this.session.handleSettled(this);
  }
}

/** Numbers commands so that each takes effect once, however often it is sent. Opens its session on first use. */
export class Session {
  readonly channel: Channel;
  /** Not yet numbered, in order. */
  readonly #waiting = new Set<Command>();
  readonly #waitingOrder: Iterator<Command> = this.#waiting.values();
  #numbering: Numbering | undefined;
  #opening: AbortController | undefined;
  #stopKeepingAlive: Cancel | undefined;
  #closed = false;

  constructor(channel: Channel) {
    this.channel = channel;
  }

  /** Whether a command would be sent at once. */
  get isReady(): boolean {
    return this.channel.isReady && this.#waiting.size === 0 && this.#numbering?.hasRoom === true;
  }

  run<Result>(
    kind: RequestKind,
    encodeWith: CommandEncoder,
    interpret: (body: Buffer) => Result,
    options: CommandOptions = {},
  ): Promise<Result> {
    const command = new Command(this, kind, options, encodeWith, interpret);
    if (this.#waiting.size < MAX_WAITING_CALLS) this.#enqueue(command);
    else command.abandon(LimitError, `${MAX_WAITING_CALLS} commands are waiting already; await some first`);
    return command.promise;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#stopKeepingAlive?.();
    for (const command of this.#waiting) command.abandon(ClosedError, "the client was closed");
    if (!this.#numbering) return;
    const { clientId, timeline } = this.#numbering;
    const bindings = [{ timeline, subject: "the session", Kind: SessionExpiredError }];
    const body = encode(client.Command, { closeSession: { clientId } });
    // If this fails, the session expires by itself.
    await this.channel.call(SESSION_CALL, body, () => {}, { timeoutMs: CLOSE_TIMEOUT_MS, bindings }).catch(() => {});
  }

  handleExpiry(command: Command, why: string): void {
    if (command.numbering === this.#numbering) this.#numbering = undefined;
    if (command.inDoubt) {
      command.abandon(SessionExpiredError, `the command's outcome is not known, and ${why}`);
      return;
    }
    // No attempt can have taken effect, so it is safe to try in a new session.
    this.channel.withdraw(command);
    command.numbering = undefined;
    this.#enqueue(command);
  }

  handleSettled(command: Command): void {
    const { numbering } = command;
    if (numbering) {
      numbering.settle(command.rpcNumber, command.body.length);
      this.#advance();
    } else if (this.#waiting.delete(command) && this.#waiting.size === 0) {
      this.#opening?.abort();
      this.#opening = undefined;
    }
  }

  #enqueue(command: Command): void {
    const numbering = this.#numbering;
    if (this.#closed) {
      command.abandon(ClosedError, "the client is closed");
    } else if (numbering && (command.urgent || (this.#waiting.size === 0 && numbering.hasRoom))) {
      this.#submit(command, numbering);
    } else {
      command.waitingSince ??= this.channel.cluster.platform.clock.now();
      this.#waiting.add(command);
      this.#advance();
    }
  }

  #advance(): void {
    while (this.#waiting.size > 0 && !this.#closed) {
      const numbering = this.#numbering;
      if (!numbering) void this.#open();
      if (!numbering?.hasRoom) return;
      // One iterator is kept for good, because a new one would have to skip all the set's deleted items. It must never
      // reach the end, or it would stay finished.
      const command: Command = this.#waitingOrder.next().value;
      this.#waiting.delete(command);
      // Room is also made by calls that are given up, and this one may have been given up with them.
      command.endIfGivenUp(this.channel.cluster.platform.clock.now() - (command.waitingSince ?? 0));
      if (!command.settled) this.#submit(command, numbering);
    }
  }

  #submit(command: Command, numbering: Numbering): void {
    const numbers = numbering.nextNumbers();
    command.numbering = numbering;
    command.rpcNumber = numbers.rpcNumber;
    command.body = command.encodeWith(numbers);
    numbering.add(command.body.length, command.failureBytes);
    this.channel.submit(command);
  }

  async #open(): Promise<void> {
    if (this.#opening) return;
    const opening = new AbortController();
    this.#opening = opening;
    const { cluster } = this.channel;
    const interpret = (body: Buffer): Numbering => {
      const { clientId, error } = client.CommandReply.decode(body).openSession ?? {};
      if (toNumber(clientId) === 0) throw new LimitError(error || "the server opened no session");
      return new Numbering(toNumber(clientId), cluster.timeline);
    };
    try {
      const request = encode(client.Command, { openSession: {} });
      const numbering = await this.channel.call(OPEN_SESSION, request, interpret, {
        timeoutMs: 0,
        signal: opening.signal,
      });
      if (opening.signal.aborted) return;
      this.#opening = undefined;
      this.#numbering = numbering;
      this.#stopKeepingAlive ??= every(cluster.platform.clock, KEEP_ALIVE_MS, () => this.#sendKeepAlive());
      this.#advance();
    } catch (error) {
      if (opening.signal.aborted) return;
      this.#opening = undefined;
      for (const command of [...this.#waiting]) command.fail(error);
    }
  }

  /** A write whose condition cannot hold, as LogCabin's own clients send. */
  #sendKeepAlive(): void {
    const never = { path: Buffer.from("keepalive"), contents: Buffer.from("this condition never holds") };
    const encodeWith: CommandEncoder = (exactlyOnce) =>
      encode(client.Command, { tree: { exactlyOnce, condition: never, write: never } });
    const interpret = (body: Buffer): unknown => checkTreeReply(client.CommandReply.decode(body).tree);
    this.run(CLIENT_COMMAND, encodeWith, interpret, { timeoutMs: KEEP_ALIVE_MS / 4 }).catch(() => {});
  }
}
