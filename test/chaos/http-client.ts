// The library's calls, made through gateways, so that the same workloads and checks cover them.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import * as library from "../../src/client/index.js";
import { readEvents } from "../gateway/events.js";
import type { Random } from "../simulation/random.js";
import type { Context } from "./context.js";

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
}

function errorOf({ error, status, detail, ...details }): library.LogCabinError {
  // A gateway that is stopping has as little to offer as one that finds no leader.
  return new (status === 503 ? library.TimeoutError : ERRORS[error])(detail, details);
}

export class HttpClient implements TreeCalls {
  constructor(
    private readonly context: Context,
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
    const { condition } = options;
    if (condition)
      await this.transaction({ conditions: [condition], operations: [{ op: "write", path, contents }] }, options);
    else await this.#call({ method: "PUT", url: `/v1/files${path}`, body: String(contents), changes: true }, options);
  }

  async removeFile(path: library.Path, options?: library.CallOptions): Promise<void> {
    await this.#call({ method: "DELETE", url: `/v1/files${path}`, changes: true }, options);
  }

  async transaction(transaction: library.Transaction, options?: library.CallOptions) {
    const changes = transaction.operations?.some(({ op }) => op !== "read");
    const call = { method: "POST", url: "/v1/transactions", body: JSON.stringify(transaction), changes };
    return JSON.parse(String((await this.#call(call, options)).body));
  }

  /** Resumes on any gateway from the last id that it saw, as an EventSource behind a load balancer would. */
  async *watch(path: string, recursive: boolean, after: number): AsyncGenerator<library.WatchEvent> {
    const { signal } = this.context;
    for (let lastId = String(after); ; await this.context.sleep(RETRY_MS)) {
      const call = {
        method: "GET",
        url: `/v1/watch${path}?recursive=${recursive}`,
        headers: { "last-event-id": lastId },
      };
      try {
        const response = await this.#open(call, signal);
        if (response.statusCode !== 200) throw errorOf(JSON.parse(Buffer.concat(await response.toArray()).toString()));
        this.context.count("cluster: streams opened on gateways");
        for await (const { id = lastId, event, data } of readEvents(response)) {
          lastId = id;
          if (event === "position") continue;
          if (event) throw errorOf(JSON.parse(data ?? ""));
          if (data) yield JSON.parse(data);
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
    const isKeyed = call.changes && this.random.chance(0.7);
    const headers = isKeyed ? { "idempotency-key": randomUUID() } : undefined;
    for (; !signal.aborted && (isKeyed || !mayHaveBeenApplied); await sleep(RETRY_MS)) {
      try {
        if (mayHaveBeenApplied) this.context.count("cluster: changes in doubt sent again with their key");
        const response = await this.#open({ ...call, headers }, signal);
        const body = Buffer.concat(await response.toArray());
        this.context.count("cluster: answers from gateways");
        // A gateway seldom dies between a commit and its answer, so some answers are also dropped here.
        if (isKeyed && this.random.chance(0.2)) throw new library.TimeoutError("dropped", { mayHaveBeenApplied: true });
        if (response.statusCode === 200) return { headers: response.headers, body };
        throw errorOf(JSON.parse(String(body)));
      } catch (error) {
        const { code } = error as NodeJS.ErrnoException;
        if (error instanceof library.TimeoutError) mayHaveBeenApplied ||= error.mayHaveBeenApplied;
        else if (code) mayHaveBeenApplied ||= call.changes === true && code !== "ECONNREFUSED";
        else throw error;
      }
    }
    throw new library.TimeoutError("no gateway answered", { mayHaveBeenApplied });
  }
}
