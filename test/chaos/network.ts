// Partitions without root: each server advertises a loopback proxy, which can hold back what passes through it.
import { once } from "node:events";
import net from "node:net";
import { peer } from "../../src/protocol/generated/messages.js";
import { PeerOp, Service } from "../../src/protocol/services.js";
import { HEADER_BYTES } from "../../src/rpc/message-socket.js";

/** Stands for every caller that is not a server. */
export const CLIENTS = "clients";
const REQUEST_HEADER_BYTES = 6;

/** Whether to hold back the bytes from `from` to `to`, on a connection that `dialler` opened. */
export type Barrier = (from: string, to: string, dialler: string) => boolean;

interface Link {
  readonly callee: string;
  readonly inbound: net.Socket;
  caller?: string;
  outbound?: net.Socket;
}

/** Undefined until the first frame is whole. */
function callerOf(bytes: Buffer): string | undefined {
  if (bytes.length < HEADER_BYTES || bytes.length < HEADER_BYTES + bytes.readUInt32BE(4)) return undefined;
  const payload = bytes.subarray(HEADER_BYTES, HEADER_BYTES + bytes.readUInt32BE(4));
  if (payload.length < REQUEST_HEADER_BYTES) return CLIENTS;
  const isHello = payload.readUInt16BE(1) === Service.peer && payload.readUInt16BE(4) === PeerOp.hello;
  return isHello ? peer.Hello.decode(payload.subarray(REQUEST_HEADER_BYTES)).serverId : CLIENTS;
}

export class Network {
  readonly #listeners: net.Server[] = [];
  readonly #links = new Set<Link>();
  readonly #barriers = new Set<Barrier>();

  /** Resolves to the address of a new proxy for the server that listens on `port`. */
  async addProxy(serverId: string, port: number): Promise<string> {
    const listener = net.createServer({ noDelay: true }, (inbound) => this.#accept(inbound, serverId, port));
    this.#listeners.push(listener);
    await once(listener.listen(0, "127.0.0.1"), "listening");
    return `127.0.0.1:${(listener.address() as net.AddressInfo).port}`;
  }

  /** Returns a function that lifts the barrier. What was held back then arrives late, as it does over TCP. */
  raise(barrier: Barrier): () => void {
    this.#barriers.add(barrier);
    for (const link of this.#links) this.#regulate(link);
    return () => {
      this.#barriers.delete(barrier);
      for (const link of this.#links) this.#regulate(link);
    };
  }

  /** Drops the chosen connections, with whatever they hold. */
  reset(chosen: (caller: string | undefined) => boolean): void {
    for (const link of this.#links) if (chosen(link.caller)) this.#drop(link);
  }

  close(): void {
    for (const listener of this.#listeners) listener.close();
    this.reset(() => true);
  }

  #accept(inbound: net.Socket, callee: string, port: number): void {
    const link: Link = { callee, inbound };
    this.#links.add(link);
    inbound.on("error", () => {}).on("close", () => this.#drop(link));
    let opening = Buffer.alloc(0);
    const identify = (chunk: Buffer): void => {
      opening = Buffer.concat([opening, chunk]);
      link.caller = callerOf(opening);
      if (link.caller === undefined) return;
      inbound.off("data", identify).pause().unshift(opening);
      const outbound = net.connect({ host: "127.0.0.1", port, noDelay: true }).pause();
      link.outbound = outbound.on("error", () => {}).on("close", () => this.#drop(link));
      this.#forward(link, inbound, outbound);
      this.#forward(link, outbound, inbound);
      this.#regulate(link);
    };
    inbound.on("data", identify);
  }

  #forward(link: Link, source: net.Socket, sink: net.Socket): void {
    source.on("data", (chunk) => sink.write(chunk) || source.pause());
    sink.on("drain", () => this.#regulate(link));
  }

  #regulate({ caller, callee, inbound, outbound }: Link): void {
    if (caller === undefined || !outbound) return;
    const flow = (source: net.Socket, sink: net.Socket, from: string, to: string): void => {
      if (sink.writableNeedDrain || [...this.#barriers].some((holds) => holds(from, to, caller))) source.pause();
      else source.resume();
    };
    flow(inbound, outbound, caller, callee);
    flow(outbound, inbound, callee, caller);
  }

  #drop(link: Link): void {
    this.#links.delete(link);
    link.inbound.destroy();
    link.outbound?.destroy();
  }
}
