import { once } from "node:events";
import net from "node:net";

export const LOOPBACK = "127.0.0.1";

export async function dialLoopback(port: number): Promise<net.Socket> {
  const socket = net.connect({ host: LOOPBACK, port, noDelay: true });
  await once(socket, "connect");
  // Every error is followed by "close", which the drivers act on.
  return socket.on("error", () => {});
}

/** The two ends of a promise. */
export interface Pending<Result> {
  resolve(result: Result): void;
  reject(error: Error): void;
}

export interface Framing {
  readonly headerBytes: number;
  /** The length of what follows the header at `at`. */
  bodyBytes(bytes: Buffer, at: number): number;
}

/** Length-prefixed frames. All that one turn of the event loop sends leaves in one write. */
export class FrameSocket {
  readonly #socket: net.Socket;
  #outgoing: Uint8Array[] = [];

  constructor(socket: net.Socket, framing: Framing, onFrame: (frame: Buffer) => void) {
    this.#socket = socket;
    let unread: Buffer = Buffer.alloc(0);
    socket.on("data", (chunk: Buffer) => {
      const bytes = unread.length > 0 ? Buffer.concat([unread, chunk]) : chunk;
      let start = 0;
      while (start + framing.headerBytes <= bytes.length) {
        const end = start + framing.headerBytes + framing.bodyBytes(bytes, start);
        if (end > bytes.length) break;
        onFrame(bytes.subarray(start, end));
        start = end;
      }
      unread = bytes.subarray(start);
    });
  }

  get closed(): boolean {
    return this.#socket.destroyed;
  }

  send(bytes: Uint8Array): void {
    if (this.#outgoing.push(bytes) === 1) process.nextTick(this.#flush);
  }

  close(): void {
    this.#socket.destroy();
  }

  readonly #flush = (): void => {
    this.#socket.write(Buffer.concat(this.#outgoing));
    this.#outgoing = [];
  };
}
