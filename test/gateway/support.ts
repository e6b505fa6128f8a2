import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import type { Client } from "../../src/client/index.js";
import { type Gateway, type GatewayOptions, startGateway } from "../../src/gateway/gateway.js";
import { sharedCluster } from "../support/clusters.js";
import { metricOf } from "../support/metrics.js";
import { start } from "../support/programs.js";
import { type ProxyName, type RunningProxy, startProxy } from "../support/proxies.js";
import { readEvents } from "./events.js";

export interface Call {
  body?: string | Buffer | object;
  headers?: Record<string, string>;
}

/** Sends URLs exactly as they are written, where `fetch` would tidy them. */
export class Caller {
  constructor(public url: string) {}

  async open(method: string, path: string, { body, headers }: Call = {}) {
    const bytes = typeof body === "object" && !Buffer.isBuffer(body) ? JSON.stringify(body) : body;
    const length =
      bytes === undefined || headers?.["transfer-encoding"] ? {} : { "content-length": Buffer.byteLength(bytes) };
    const target = new URL(this.url).pathname.replace(/\/$/, "") + path;
    const request = http.request(this.url, { method, path: target, headers: { ...length, ...headers } }).end(bytes);
    const [response] = await once(request, "response");
    request.on("error", () => {});
    return response as http.IncomingMessage;
  }

  async send(method: string, path: string, call?: Call) {
    const response = await this.open(method, path, call);
    const bytes = Buffer.concat(await response.toArray());
    const { statusCode: status, headers } = response;
    const json = /json/.test(headers["content-type"] ?? "") && bytes.length > 0 ? JSON.parse(String(bytes)) : undefined;
    return { status, headers, bytes, text: String(bytes), json };
  }

  get(path: string, headers?: Call["headers"]) {
    return this.send("GET", path, { headers });
  }

  put(path: string, body?: Call["body"], headers?: Call["headers"]) {
    return this.send("PUT", path, { body, headers });
  }

  post(path: string, body?: Call["body"], headers?: Call["headers"]) {
    return this.send("POST", path, { body, headers });
  }

  delete(path: string, headers?: Call["headers"]) {
    return this.send("DELETE", path, { headers });
  }

  /** `next` gives the next event but for positions, and `nextBlock` any. */
  async watch(path: string, headers?: Call["headers"]) {
    const response = await this.open("GET", `/v1/watch/${path}`, { headers });
    onTestFinished(() => void response.destroy());
    expect(response.statusCode).toBe(200);
    const blocks = readEvents(response);
    const nextBlock = async () => (await blocks.next()).value;
    const next = async () => {
      for (;;) {
        const block = await nextBlock();
        if (!block || (block.data !== undefined && block.event !== "position")) return block;
      }
    };
    return { response, next, nextBlock };
  }

  /** A bare connection, for what an HTTP client would not send. */
  connect() {
    const socket = net.connect(Number(new URL(this.url).port), "127.0.0.1").on("error", () => {});
    onTestFinished(() => void socket.destroy());
    let received = "";
    socket.setEncoding("latin1").on("data", (text) => {
      received += text;
    });
    return { socket, received: () => received };
  }
}

export async function expectProblem(answer: ReturnType<Caller["send"]>, status: number, error: string, detail = /./) {
  const { json, ...rest } = await answer;
  expect([rest.status, rest.headers["content-type"]], rest.text).toEqual([status, "application/problem+json"]);
  expect(json).toMatchObject({ status, error, mayHaveBeenApplied: false, detail: expect.stringMatching(detail) });
  return json;
}

/** What `onBug` throws goes unhandled, which fails the run. */
function startOn(cluster: string, options?: Partial<GatewayOptions>) {
  const onBug = (error: unknown) => void Promise.reject(error);
  return startGateway({ cluster, host: "127.0.0.1", port: 0, onBug, ...options });
}

/** In this process, until the test ends. */
export async function ownGateway(cluster: string, options?: Partial<GatewayOptions>) {
  const gateway = await startOn(cluster, options);
  onTestFinished(() => gateway.stop());
  return Object.assign(new Caller(gateway.url), { stop: gateway.stop });
}

/** `logcabin gateway`, until the test ends. */
export async function gatewayProcess(cluster: string, flags = ["--listen", "127.0.0.1:0"]) {
  const running = start("logcabin", ["--cluster", cluster, "gateway", ...flags]);
  await expect.poll(() => running.stdout() || running.stderr()).toMatch(/ are at http/);
  const url = /http\S+/.exec(running.stdout())?.[0] ?? "";
  return Object.assign(new Caller(url), running);
}

/** Until the test ends. */
export async function ownProxy(...args: Parameters<typeof startProxy>) {
  const proxy = await startProxy(...args);
  onTestFinished(() => proxy.stop());
  return new Caller(proxy.url);
}

export let proxyInFront: ProxyName | undefined;

/** From now on, `sharedGateway` gives this proxy with two gateways behind it. */
export function putProxyInFront(name: ProxyName) {
  proxyInFront = name;
}

/** For a test that is not run through proxies: it starts its own gateways, or is slow and tries nothing of HTTP. */
export function directTest(name: string, body: () => Promise<void>) {
  if (!proxyInFront) test(name, body);
}

/** One server, one gateway and one client for a file's tests. They are filled in before those run. */
export function sharedGateway() {
  const cluster = sharedCluster({ size: 1 });
  const shared = { cluster, api: new Caller(""), client: {} as Client, gateways: [] as Gateway[] };
  const { gateways } = shared;
  let proxy: RunningProxy | undefined;
  beforeAll(async () => {
    gateways.push(await startOn(cluster.addresses));
    if (proxyInFront) {
      gateways.push(await startOn(cluster.addresses));
      proxy = await startProxy(proxyInFront, [gateways[0].url, gateways[1].url]);
    }
    shared.api.url = (proxy ?? gateways[0]).url;
    shared.client = cluster.client();
  });
  afterAll(() => Promise.all([proxy, ...gateways].map((each) => each?.stop())));
  return shared;
}

/** Waits until one of the gateways' gauges, summed over them, has this value. */
export async function untilOpen(gateways: readonly { url: string }[], gauge: string, count: number) {
  const read = ({ url }: { url: string }) => metricOf(new URL(url).host, `logcabin_gateway_${gauge}`);
  await expect.poll(async () => (await Promise.all(gateways.map(read))).reduce((a, b) => a + b)).toBe(count);
}

/** Writes more than the cluster's history keeps. */
export async function exhaustHistory(client: Client) {
  for (let times = 0; times < 34; times++) await client.write("/ballast", Buffer.alloc(1 << 20));
}
