// The library's calls, made through gateways, so that the same workloads and checks cover them.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import * as library from "../../src/client/index.js";
import { readEvents } from "../gateway/events.js";
import type { Random } from "../simulation/random.js";
import type { Context } from "./context.js";
import type { State } from "./history.js";
import { HttpLease } from "./http-leases.js";

const RETRY_MS = 50;
const ERRORS = { ...library };

/** What both kinds of client offer. */
export type TreeCalls = Pick<library.Tree, "get" | "readText" | "write" | "removeFile" | "transaction">;

interface Call {
  readonly method: string;
  readonly url: string;
  readonly body?: string;
  readonly headers?: Record<string, string>;
  readonly changes?: boolean;
  /** It takes no key, and needs none. */
  readonly isRepeatable?: boolean;
  readonly onDoubt?: (() => void) | undefined;
}

function errorOf({ error, status, detail, ...details }): library.LogCabinError {
  // A gateway that is stopping has as little to offer as one that finds no leader.
  return new (status === 503 ? library.TimeoutError : ERRORS[error])(detail, details);
}

function errorIn({ statusCode = 0, headers }: http.IncomingMessage, body: Buffer, changes = false): Error {
  if (headers["content-type"] === "application/problem+json") return errorOf(JSON.parse(String(body)));
  if (statusCode < 502 || statusCode > 504) return new Error(`a proxy answered ${statusCode}: ${body}`);
  return new library.TimeoutError(`a proxy answered ${statusCode}`, { mayHaveBeenApplied: changes });
}

export class HttpClient implements TreeCalls {
  readonly #held = new Map<string, { etag: string; contents: Buffer | undefined }>();

  constructor(
    readonly context: Context,
    private readonly urls: readonly string[],
    private readonly random: Random,
  ) {}

  async get(path: library.Path, options?: library.CallOptions): Promise<library.Reading> {
    try {
      const { headers, body } = await this.#call({ method: "GET", url: `/v1/files${path}` }, options);
      return { revision: Number(headers["logcabin-revision"]), contents: body, stat: undefined };
    } catch (error) {
      if (!(error instanceof library.LookupError)) throw error;
      return { revision: error.revision ?? 0, contents: undefined, stat: undefined };
    }
  }

  async readText(path: library.Path, options?: library.CallOptions): Promise<string> {
    return String((await this.#call({ method: "GET", url: `/v1/files${path}` }, options)).body);
  }

  async write(path: library.Path, contents: library.Contents, options: library.WriteOptions = {}): Promise<void> {
    const { condition, lease } = options;
    const url = `/v1/files${path}${typeof lease === "object" ? `?lease=${lease.id}` : ""}`;
    if (condition)
      await this.transaction({ conditions: [condition], operations: [{ op: "write", path, contents }] }, options);
    else await this.#call({ method: "PUT", url, body: String(contents), changes: true }, options);
  }

  async removeFile(path: library.Path, options?: library.CallOptions): Promise<void> {
    await this.#call({ method: "DELETE", url: `/v1/files${path}`, changes: true }, options);
  }

  async transaction(transaction: library.Transaction, options?: library.CallOptions) {
    const changes = transaction.operations?.some(({ op }) => op !== "read");
    const call = { method: "POST", url: "/v1/transactions", body: JSON.stringify(transaction), changes };
    return JSON.parse(String((await this.#call(call, options)).body));
  }

  grantLease(ttlMs: number, options?: library.CallOptions): Promise<HttpLease> {
    return HttpLease.grant(this, ttlMs, options);
  }

  async campaign(path: string, value: string, options: { ttlMs: number; timeoutMs: number; lease?: HttpLease }) {
    const { ttlMs, timeoutMs, lease } = options;
    return (lease ?? (await this.grantLease(ttlMs, { timeoutMs }))).lock(path, value, timeoutMs, !lease);
  }

  /** For the changes to leases and locks, which are safe to send again. Resolves to the answer's JSON. */
  async repeat(method: string, url: string, body?: string, options?: library.CallOptions, onDoubt?: () => void) {
    const call = { method, url, body, changes: true, isRepeatable: true, onDoubt };
    return JSON.parse(String((await this.#call(call, options)).body));
  }

  /** What a caller that holds the latest value believes after one `?waitMs`. A 304 says that its value still stands. */
  async awaitChange(path: string, waitMs: number, options?: library.CallOptions): Promise<library.Reading> {
    const held = this.#held.get(path);
    const call = {
      method: "GET",
      url: `/v1/files${path}?waitMs=${waitMs}`,
      headers: { "if-none-match": held?.etag ?? '""' },
    };
    try {
      const { headers, body, status } = await this.#call(call, options);
      const contents = status === 304 ? held?.contents : body;
      this.#held.set(path, { etag: String(headers.etag), contents });
      this.context.count(`cluster: waits answered with ${status}`);
      return { revision: Number(headers["logcabin-revision"]), contents, stat: undefined };
    } catch (error) {
      if (!(error instanceof library.LookupError)) throw error;
      this.#held.delete(path);
      return { revision: error.revision ?? 0, contents: undefined, stat: undefined };
    }
  }

  /**
   * Resumes on any gateway from the last id that came with data, as Firefox's EventSource would. It starts after a
   * revision, or with the state, which it gives to `start`.
   */
  async *watch(
    path: string,
    recursive: boolean,
    start: number | ((state: State) => void),
  ): AsyncGenerator<library.WatchEvent> {
    const { signal } = this.context;
    const from = typeof start === "number" ? `after=${start}` : "initial";
    for (let lastId: string | undefined; ; await this.context.sleep(RETRY_MS)) {
      const call = {
        method: "GET",
        url: `/v1/watch${path}?recursive=${recursive}&${from}`,
        headers: lastId === undefined ? undefined : { "last-event-id": lastId },
      };
      try {
        const response = await this.#open(call, signal);
        if (response.statusCode !== 200) throw errorIn(response, Buffer.concat(await response.toArray()));
        this.context.count("cluster: streams opened on gateways");
        for await (const { id = lastId, event, data } of readEvents(response)) {
          if (data === undefined) continue;
          lastId = id;
          if (event === "problem") throw errorOf(JSON.parse(data));
          if (event === "state" && typeof start !== "number") start(JSON.parse(data));
          if (event === undefined) yield JSON.parse(data);
        }
      } catch (error) {
        if (!(error instanceof library.TimeoutError || (error as NodeJS.ErrnoException).code)) throw error;
      }
    }
  }

  async #open({ method, url, body, headers }: Call, signal: AbortSignal): Promise<http.IncomingMessage> {
    const request = http.request(this.random.pick(this.urls) + url, { method, headers, signal }).end(body);
    const [response] = await once(request, "response");
    request.on("error", () => {});
    return response;
  }

  /** Goes from gateway to gateway for as long as that is safe, which with a key it always is. */
  async #call(call: Call, { timeoutMs = 5000, signal = AbortSignal.timeout(timeoutMs) }: library.CallOptions = {}) {
    let mayHaveBeenApplied = false;
    const isKeyed = call.changes && !call.isRepeatable && this.random.chance(0.7);
    const headers = isKeyed ? { "idempotency-key": randomUUID() } : call.headers;
    for (; !signal.aborted && (isKeyed || call.isRepeatable || !mayHaveBeenApplied); await sleep(RETRY_MS)) {
      try {
        if (mayHaveBeenApplied && isKeyed) this.context.count("cluster: changes in doubt sent again with their key");
        const response = await this.#open({ ...call, headers }, signal);
        const body = Buffer.concat(await response.toArray());
        this.context.count("cluster: answers from gateways");
        // A gateway seldom dies between a commit and its answer, so some answers are also dropped here.
        if (isKeyed && this.random.chance(0.2)) throw new library.TimeoutError("dropped", { mayHaveBeenApplied: true });
        const { statusCode: status } = response;
        if (status === 200 || status === 304) return { headers: response.headers, body, status };
        if (status !== 423) throw errorIn(response, body, call.changes);
      } catch (error) {
        const { code } = error as NodeJS.ErrnoException;
        if (error instanceof library.TimeoutError) mayHaveBeenApplied ||= error.mayHaveBeenApplied;
        else if (code) mayHaveBeenApplied ||= call.changes === true && code !== "ECONNREFUSED";
        else throw error;
        if (mayHaveBeenApplied) call.onDoubt?.();
      }
    }
    throw new library.TimeoutError("no gateway answered", { mayHaveBeenApplied });
  }
}
