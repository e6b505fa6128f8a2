import { client } from "../../protocol/generated/messages.js";
import { MIB } from "../../protocol/limits.js";
import { ClientOp, Service } from "../../protocol/services.js";
import { EMPTY, encode, toNumber } from "../../protocol/values.js";
import { type Channel, MAX_WAITING_CALLS } from "../cluster/channel.js";
import { Request, type RequestKind } from "../cluster/request.js";
import { ClosedError, LimitError, type LogCabinError, SessionExpiredError } from "../errors.js";
import type { CallOptions } from "../types.js";
import { checkTreeReply } from "./replies.js";

/** Commands are numbered this far past the oldest unanswered one, which bounds the replies that the cluster keeps. */
const WINDOW = 4096;
const WINDOW_BYTES = 16 * MIB;
const KEEP_ALIVE_MS = 60_000;
const CLOSE_TIMEOUT_MS = 2000;

export const CLIENT_COMMAND: RequestKind = { service: Service.client, opcode: ClientOp.command, writes: true };
const SESSION_CALL: RequestKind = { ...CLIENT_COMMAND, writes: false };

export type CommandEncoder = (exactlyOnce: client.ExactlyOnce.$Properties) => Buffer;

/** One session on the cluster, and the commands numbered in it. */
interface Numbering {
  readonly clientId: number;
  readonly outstanding: Set<number>;
  firstOutstanding: number;
  next: number;
  outstandingBytes: number;
}

function hasRoom({ next, firstOutstanding, outstandingBytes }: Numbering): boolean {
  return next - firstOutstanding < WINDOW && outstandingBytes < WINDOW_BYTES;
}

class Command<Result = unknown> extends Request<Result> {
  numbering: Numbering | undefined;
  rpcNumber = 0;
  body: Buffer = EMPTY;

  constructor(
    private readonly session: Session,
    kind: RequestKind,
    options: CallOptions,
    readonly encodeWith: CommandEncoder,
    private readonly interpret: (body: Buffer) => Result,
  ) {
    super(session.channel, kind, options);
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
      this.session.handleExpiry(this);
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
  #keepAlive: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(channel: Channel) {
    this.channel = channel;
  }

  run<Result>(
    kind: RequestKind,
    encodeWith: CommandEncoder,
    interpret: (body: Buffer) => Result,
    options: CallOptions = {},
  ): Promise<Result> {
    const command = new Command(this, kind, options, encodeWith, interpret);
    if (this.#waiting.size < MAX_WAITING_CALLS) this.#enqueue(command);
    else command.abandon(LimitError, `${MAX_WAITING_CALLS} commands are waiting already; await some first`);
    return command.promise;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#keepAlive);
    for (const command of this.#waiting) command.abandon(ClosedError, "the client was closed");
    const clientId = this.#numbering?.clientId;
    if (clientId === undefined) return;
    const body = encode(client.Command, { closeSession: { clientId } });
    // If this fails, the session expires by itself.
    await this.channel.call(SESSION_CALL, body, () => {}, { timeoutMs: CLOSE_TIMEOUT_MS }).catch(() => {});
  }

  handleExpiry(command: Command): void {
    if (command.numbering === this.#numbering) this.#numbering = undefined;
    if (command.inDoubt) {
      command.abandon(SessionExpiredError, "the session ended before the command's outcome was known");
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
      const { outstanding } = numbering;
      outstanding.delete(command.rpcNumber);
      numbering.outstandingBytes -= command.body.length;
      while (numbering.firstOutstanding < numbering.next && !outstanding.has(numbering.firstOutstanding)) {
        numbering.firstOutstanding++;
      }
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
    } else if (numbering && this.#waiting.size === 0 && hasRoom(numbering)) {
      this.#submit(command, numbering);
    } else {
      this.#waiting.add(command);
      this.#advance();
    }
  }

  #advance(): void {
    while (this.#waiting.size > 0 && !this.#closed) {
      const numbering = this.#numbering;
      if (!numbering) void this.#open();
      if (!numbering || !hasRoom(numbering)) return;
      // One live iterator, never run to its end, because finding a set's first item afresh passes all the deleted ones.
      const command: Command = this.#waitingOrder.next().value;
      this.#waiting.delete(command);
      this.#submit(command, numbering);
    }
  }

  #submit(command: Command, numbering: Numbering): void {
    const rpcNumber = numbering.next++;
    numbering.outstanding.add(rpcNumber);
    command.numbering = numbering;
    command.rpcNumber = rpcNumber;
    const { clientId, firstOutstanding: firstOutstandingRpc } = numbering;
    command.body = command.encodeWith({ clientId, firstOutstandingRpc, rpcNumber });
    numbering.outstandingBytes += command.body.length;
    this.channel.submit(command);
  }

  async #open(): Promise<void> {
    if (this.#opening) return;
    const opening = new AbortController();
    this.#opening = opening;
    const interpret = (body: Buffer): number => {
      const { clientId, error } = client.CommandReply.decode(body).openSession ?? {};
      if (toNumber(clientId) === 0) throw new LimitError(error || "the server opened no session");
      return toNumber(clientId);
    };
    try {
      const request = encode(client.Command, { openSession: {} });
      const clientId = await this.channel.call(SESSION_CALL, request, interpret, {
        timeoutMs: 0,
        signal: opening.signal,
      });
      if (opening.signal.aborted) return;
      this.#opening = undefined;
      this.#numbering = { clientId, outstanding: new Set(), firstOutstanding: 1, next: 1, outstandingBytes: 0 };
      this.#keepAlive ??= setInterval(() => this.#sendKeepAlive(), KEEP_ALIVE_MS).unref();
      this.#advance();
    } catch (error) {
      if (opening.signal.aborted) return;
      this.#opening = undefined;
      for (const command of [...this.#waiting]) command.fail(error as LogCabinError);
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
