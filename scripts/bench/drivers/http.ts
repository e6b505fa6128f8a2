// HTTP/1.1 with one request at a time. Node's own client would cost more than the servers that it measures.
import type net from "node:net";
import { dialLoopback, LOOPBACK, type Pending } from "./sockets.js";

const BLANK_LINE = "\r\n\r\n";

/** The body of the answer, or undefined until all of it has arrived. */
function bodyOf(answer: string): string | undefined {
  const start = answer.indexOf(BLANK_LINE) + BLANK_LINE.length;
  if (start < BLANK_LINE.length) return undefined;
  const length = /^content-length: (\d+)/im.exec(answer.slice(0, start))?.[1];
  if (length !== undefined) return answer.length >= start + Number(length) ? answer.slice(start) : undefined;
  let body = "";
  for (let at = start; answer.includes("\r\n", at); ) {
    const size = Number.parseInt(answer.slice(at, at + 8), 16);
    if (size === 0) return answer.includes(BLANK_LINE, at) ? body : undefined;
    at = answer.indexOf("\r\n", at) + 2;
    body += answer.slice(at, at + size);
    at += size + 2;
  }
  return undefined;
}

export function requestText(method: string, url: string, body = ""): string {
  return `${method} ${url} HTTP/1.1\r\nHost: ${LOOPBACK}\r\nContent-Length: ${body.length}${BLANK_LINE}${body}`;
}

/** Bodies are strings of one character for each byte. */
export class HttpConnection {
  readonly #socket: net.Socket;
  #received = "";
  #pending: Pending<string> | undefined;
  #lastCall: Promise<unknown> = Promise.resolve();

  private constructor(socket: net.Socket) {
    this.#socket = socket.setEncoding("latin1");
    socket.on("data", (text: string) => this.#receive(text));
    socket.on("close", () => this.#pending?.reject(new Error("the HTTP connection was closed")));
  }

  static async open(port: number): Promise<HttpConnection> {
    return new HttpConnection(await dialLoopback(port));
  }

  /** Waits its turn. Rejects unless the status is 200. */
  call(method: string, url: string, body?: string): Promise<string> {
    const send = (): Promise<string> =>
      new Promise((resolve, reject) => {
        this.#pending = { resolve, reject };
        this.#socket.write(requestText(method, url, body), "latin1", (error) => error && reject(error));
      });
    const answered = this.#lastCall.then(send);
    this.#lastCall = answered;
    return answered;
  }

  close(): void {
    this.#socket.destroy();
  }

  #receive(text: string): void {
    const answer = this.#received + text;
    const body = bodyOf(answer);
    this.#received = body === undefined ? answer : "";
    if (body === undefined) return;
    if (answer.startsWith("HTTP/1.1 200")) this.#pending?.resolve(body);
    else this.#pending?.reject(new Error(`${answer.split("\r", 1)[0]}: ${body}`));
  }
}
