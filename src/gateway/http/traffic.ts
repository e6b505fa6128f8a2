// Counts and bounds what is under way: connections, requests, and their bodies.
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { LimitError } from "../../client/errors.js";
import { formatBytes } from "../../text/printable.js";
import { MAX_PIPELINED_REQUESTS, MAX_TOTAL_BODY_BYTES } from "../limits.js";
import { Refusal } from "./problems.js";

/** The refusal for a limit that is only full for now, so that the same request may succeed a moment later. */
export function tooBusy(limit: string): Refusal {
  const error = new LimitError(`the gateway is at its limit of ${limit}; try again, or use another gateway`);
  return new Refusal(413, error, { "retry-after": "1" });
}

export class Traffic {
  readonly #sockets = new Set<Socket>();
  readonly #pipelined = new WeakMap<Socket, number>();
  readonly #latestResponses = new WeakMap<Socket, ServerResponse>();
  readonly #heldBodies = new WeakMap<ServerResponse, number>();
  #requestCount = 0;
  #bodyBytes = 0;
  #onIdle: (() => void) | undefined;

  get connectionCount(): number {
    return this.#sockets.size;
  }

  get bodyBytes(): number {
    return this.#bodyBytes;
  }

  watchConnections(server: Server): void {
    server.on("connection", (socket: Socket) => {
      this.#sockets.add(socket);
      socket.once("close", () => this.#sockets.delete(socket));
    });
  }

  /** Pipelined requests run one at a time, so they take effect in order, and a connection holds one answer at most. */
  admit({ socket }: IncomingMessage, response: ServerResponse, proceed: () => void): void {
    if (response.socket) {
      this.#requestCount++;
      this.#latestResponses.set(socket, response);
      response.on("close", this.#finishRequest);
      proceed();
      return;
    }
    const addWaiting = (count: number): number => {
      const total = (this.#pipelined.get(socket) ?? 0) + count;
      this.#pipelined.set(socket, total);
      return total;
    };
    if (addWaiting(1) > MAX_PIPELINED_REQUESTS) socket.destroy();
    response.once("socket", () => {
      addWaiting(-1);
      this.admit(response.req, response, proceed);
    });
  }

  /** The answer that is owed on this connection for a request that has arrived whole. */
  owedOn(socket: Socket): ServerResponse | undefined {
    const response = this.#latestResponses.get(socket);
    return response?.req.complete && !response.writableEnded ? response : undefined;
  }

  /** The bytes count toward the gateway's total until `releaseBody`, even if the caller leaves once it has sent them. */
  readBody(response: ServerResponse, limit: number, done: (error: Error | null, body?: Buffer) => void): void {
    const request = response.req;
    const tooLarge = (): Error => new LimitError(`the body passes this route's limit of ${formatBytes(limit)}`);
    if (Number(request.headers["content-length"]) > limit) {
      done(tooLarge());
      return;
    }
    const chunks: Buffer[] = [];
    let length = 0;
    const finish = (): void => done(null, chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      length += chunk.length;
      this.#heldBodies.set(response, length);
      this.#bodyBytes += chunk.length;
      if (length <= limit && this.#bodyBytes <= MAX_TOTAL_BODY_BYTES) return;
      // The rest flows on, and is dropped.
      request.off("data", take).off("end", finish);
      chunks.length = 0;
      done(length > limit ? tooLarge() : tooBusy(`${formatBytes(MAX_TOTAL_BODY_BYTES)} of request bodies`));
    };
    request.on("data", take).on("end", finish);
    response.on("close", () => request.readableEnded || this.releaseBody(response));
  }

  releaseBody(response: ServerResponse): void {
    this.#bodyBytes -= this.#heldBodies.get(response) ?? 0;
    this.#heldBodies.delete(response);
  }

  /** Waits for the requests under way, for at most `graceMs`, and then closes every connection. */
  async drain(graceMs: number): Promise<void> {
    const timer = setTimeout(() => this.#onIdle?.(), graceMs);
    await new Promise<void>((resolve) => {
      this.#onIdle = resolve;
      if (this.#requestCount === 0) resolve();
    });
    clearTimeout(timer);
    for (const socket of this.#sockets) socket.destroy();
  }

  readonly #finishRequest = (): void => {
    if (--this.#requestCount === 0) this.#onIdle?.();
  };
}
