import { once } from "node:events";
import net from "node:net";
import { Queue } from "../../platform/queue.js";
import { MIB } from "../../protocol/limits.js";
import { EVENT_XID, Op } from "../../protocol/zookeeper/codes.js";
import { JuteReader, JuteWriter } from "../../protocol/zookeeper/jute.js";
import { type Address, formatAddress } from "../../rpc/address.js";
import { describeNetworkError } from "../../rpc/dial.js";

const SESSION_TIMEOUT_MS = 30_000;
/** A listing has no pages, so it can be far larger than any request. */
const MAX_REPLY_BYTES = 256 * MIB;
const AUTH_XID = -4;

export class SourceError extends Error {}

export interface Answer {
  readonly zxid: string;
  readonly code: number;
  readonly body: JuteReader;
}

interface Waiter {
  resolve(frame: JuteReader): void;
  reject(error: Error): void;
}

/** One connection to a ZooKeeper server, for reading. It is never idle, so it needs no pings, and it does not reconnect. */
export class Source {
  readonly #socket: net.Socket;
  readonly #waiting = new Queue<Waiter>();
  #unread: Buffer[] = [];
  #unreadBytes = 0;
  #xid = 0;
  #failure: SourceError | undefined;

  /** To the first of these that grants a session. */
  static async open(addresses: readonly Address[], patienceMs: number): Promise<Source> {
    const problems: string[] = [];
    for (const address of addresses) {
      const source = new Source(address, patienceMs);
      const greeting = source.#exchange((out) =>
        out.int(0).long(0).int(SESSION_TIMEOUT_MS).long(0).data("\0".repeat(16)).boolean(false),
      );
      if (await greeting.catch(({ message }: Error) => void problems.push(message))) return source;
    }
    throw new SourceError(`${problems.join("; ")}; give the ensemble's client port, which must be one without TLS`);
  }

  private constructor(address: Address, patienceMs: number) {
    const fail = (problem: string): void => {
      this.#failure ??= new SourceError(`ZooKeeper at ${formatAddress(address)}: ${problem}`);
      this.#socket.destroy();
      for (let waiter = this.#waiting.shift(); waiter; waiter = this.#waiting.shift()) waiter.reject(this.#failure);
    };
    this.#socket = net.connect({ ...address, noDelay: true, timeout: patienceMs });
    this.#socket.on("timeout", () => fail(`no answer in ${patienceMs} ms`));
    this.#socket.on("error", (error) => fail(describeNetworkError(error)));
    this.#socket.on("close", () => fail("it closed the connection"));
    this.#socket.on("data", (chunk: Buffer) => this.#receive(chunk) || fail("it does not speak the protocol"));
  }

  async call(op: number, write: (out: JuteWriter) => unknown): Promise<Answer> {
    const body = await this.#exchange((out) => write(out.int(op === Op.auth ? AUTH_XID : ++this.#xid).int(op)));
    body.int();
    return { zxid: `${body.int()}.${body.int()}`, code: body.int(), body };
  }

  async close(): Promise<void> {
    await this.call(Op.closeSession, () => {}).catch(() => {});
    if (!this.#socket.closed) await once(this.#socket.destroy(), "close");
  }

  #exchange(write: (out: JuteWriter) => unknown): Promise<JuteReader> {
    if (this.#failure) return Promise.reject(this.#failure);
    const out = new JuteWriter();
    const start = out.beginFrame();
    write(out);
    out.endFrame(start);
    if (!this.#socket.writableCorked) process.nextTick(() => this.#socket.uncork());
    if (!this.#socket.writableCorked) this.#socket.cork();
    this.#socket.write(out.take());
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  /** Returns false for what cannot be a frame. */
  #receive(chunk: Buffer): boolean {
    this.#unread.push(chunk);
    this.#unreadBytes += chunk.length;
    while (this.#unreadBytes >= 4) {
      const end = 4 + Buffer.concat(this.#unread.slice(0, 4), 4).readUInt32BE();
      if (end > MAX_REPLY_BYTES || end < 8) return false;
      if (this.#unreadBytes < end) break;
      const bytes = this.#unread.length === 1 ? (this.#unread[0] as Buffer) : Buffer.concat(this.#unread);
      [this.#unread, this.#unreadBytes] = [[bytes.subarray(end)], bytes.length - end];
      if (bytes.readInt32BE(4) !== EVENT_XID) this.#waiting.shift()?.resolve(new JuteReader(bytes, 4, end));
    }
    return true;
  }
}
