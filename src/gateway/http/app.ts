// The HTTP server, with the rules that hold for every route.
import type { ServerOptions } from "node:https";
import Fastify, { type FastifyInstance, type FastifyRequest, type HTTPMethods, type onSendHookHandler } from "fastify";
import { InvalidArgumentError, LogCabinError, LookupError } from "../../client/errors.js";
import { parseJsonDocument } from "../../json/input.js";
import { MAX_VALUE_BYTES } from "../../protocol/limits.js";
import { toPrintableJson } from "../../text/printable.js";
import * as limits from "../limits.js";
import type { Metrics } from "../metrics.js";
import { type Guard, readOnlyError } from "./guard.js";
import { isExpected, Refusal, refuseMalformed, sendProblem } from "./problems.js";
import { explainInvalid, strictnessHook } from "./strictness.js";
import { adoptAbsoluteTarget, routableUrl } from "./target.js";
import type { Traffic } from "./traffic.js";
import { UnreadAnswers } from "./unread-answers.js";

declare module "fastify" {
  interface FastifyContextConfig {
    /** What the route takes as its body, whatever the Content-Type says. Unless set, nothing. */
    readonly body?: "bytes" | "json";
    /** Unless set, that of a file's contents, or of JSON. */
    readonly maxBodyBytes?: number;
    /** For a page, since links to it pick up parameters that mean nothing to it. */
    readonly ignoresQuery?: boolean;
    /** Its method suggests a change, but the route itself decides what a read-only gateway refuses. */
    readonly mayOnlyRead?: boolean;
  }
}

/**
 * These stop a browser from running an answer, caching it, or letting another site embed it. And they stop a proxy from
 * compressing it, which would weaken its ETag, or hold its events back.
 */
export const SAFE_HEADERS: Readonly<Record<string, string>> = {
  "cache-control": "no-store, no-transform",
  "x-content-type-options": "nosniff",
  "content-security-policy": "sandbox; default-src 'none'",
  "cross-origin-resource-policy": "same-origin",
};

const METHODS: readonly HTTPMethods[] = ["GET", "HEAD", "PUT", "POST", "DELETE"];

interface AppOptions {
  readonly guard: Guard;
  readonly traffic: Traffic;
  readonly metrics: Metrics;
  readonly https: ServerOptions | undefined;
  readonly readOnly: boolean;
  readonly stopping: AbortSignal;
  readonly onBug: (error: unknown) => void;
}

function createServer(https: ServerOptions | undefined, traffic: Traffic): FastifyInstance {
  const http = {
    maxHeaderSize: limits.MAX_HEADER_BYTES,
    headersTimeout: limits.HEADERS_TIMEOUT_MS,
    connectionsCheckingInterval: 1000,
    // The guard refuses these, and says why.
    requireHostHeader: false,
  };
  const app = Fastify({
    ...(https ? { https: { ...http, ...https, handshakeTimeout: limits.HEADERS_TIMEOUT_MS } } : { http }),
    requestTimeout: limits.REQUEST_TIMEOUT_MS,
    keepAliveTimeout: limits.IDLE_CONNECTION_MS,
    rewriteUrl: (request) => routableUrl(adoptAbsoluteTarget(request)),
    // So that a schema, and not the router, refuses an id that is too long.
    routerOptions: { maxParamLength: limits.MAX_HEADER_BYTES },
    clientErrorHandler: (error, socket) => refuseMalformed(error, socket, traffic.owedOn(socket)),
    schemaErrorFormatter: explainInvalid,
    ajv: { customOptions: { coerceTypes: false, removeAdditional: false, useDefaults: false, verbose: true } },
  }) as FastifyInstance;
  app.server.maxConnections = limits.MAX_CONNECTIONS;
  // The schemas of answers are only documentation. Fastify's own serializer would also drop fields that they lack.
  app.setSerializerCompiler(() => (value) => `${toPrintableJson(value)}\n`);
  return app;
}

function interpretBody(kind: "bytes" | "json" | undefined, bytes: Buffer): unknown {
  if (kind === "bytes") return bytes;
  if (kind === "json") return parseJsonDocument(bytes);
  // Some HTTP libraries cannot send a POST without a body.
  if (bytes.length === 0 || bytes.toString() === "{}") return undefined;
  throw new InvalidArgumentError("this route takes no body");
}

function readBodies(app: FastifyInstance, traffic: Traffic): void {
  app.addHook("onRoute", (route) => {
    if (route.method === "GET" || route.method === "HEAD") return;
    const kind = route.config?.body;
    const limit = route.config?.maxBodyBytes ?? (kind === "json" ? limits.MAX_JSON_BYTES : MAX_VALUE_BYTES);
    route.preValidation = (request, reply, done) => {
      traffic.readBody(reply.raw, limit, (refusal, bytes) => {
        try {
          if (bytes) request.body = interpretBody(kind, bytes);
        } catch (error) {
          return done(error as Error);
        }
        done(refusal ?? undefined);
      });
    };
  });
  // The hook above reads the body itself. `createApp` hides the Content-Type, so Fastify always picks this parser,
  // which does nothing.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", (_, __, done) => done(null));
}

function explainMissingRoute(app: FastifyInstance, { method, url }: FastifyRequest): Error {
  const allowed = METHODS.filter((each) => app.findRoute({ method: each, url })).join(", ");
  if (!allowed) return new LookupError("there is no such route; /v1/openapi.json describes them all");
  return new Refusal(405, new InvalidArgumentError(`this route takes ${allowed}, not ${method}`), { allow: allowed });
}

const dropLengthOf304: onSendHookHandler = (_, reply, __, done) => {
  if (reply.statusCode === 304) reply.removeHeader("content-length");
  done();
};

export function createApp({ guard, traffic, metrics, https, readOnly, stopping, onBug }: AppOptions): FastifyInstance {
  const app = createServer(https, traffic);
  traffic.watchConnections(app.server);
  readBodies(app, traffic);

  app.addHook("onRequest", (request, reply, done) => traffic.admit(request.raw, reply.raw, done));
  app.addHook("onRequest", (request, reply, done) => {
    const { raw } = request;
    metrics.follow(request, reply);
    reply.headers(SAFE_HEADERS);
    guard.check(raw);
    if (raw.headers["content-type"] !== undefined) raw.headers["content-type"] = undefined;
    if (!stopping.aborted) return done();
    // An EventSource gives up at a refusal, but tries again when its connection is lost.
    if (raw.headers.accept === "text/event-stream") raw.socket.destroy();
    done(stopping.reason);
  });
  app.addHook("onRoute", (route) => {
    const changes = route.method !== "GET" && route.method !== "HEAD" && !route.config?.mayOnlyRead;
    route.onRequest =
      readOnly && changes
        ? (_, __, done) => done(readOnlyError())
        : strictnessHook(route.schema, route.config?.ignoresQuery);
    // After Fastify's own hook for HEAD, which gives a 304 a length of 0 where only that of the contents is allowed.
    if (route.method === "HEAD") route.onSend = [route.onSend ?? [], dropLengthOf304].flat();
  });

  const unread = new UnreadAnswers();
  app.addHook("onSend", (_, { raw }, payload, done) => {
    traffic.releaseBody(raw);
    unread.add(raw, (payload as Buffer | string | undefined)?.length ?? 0);
    done();
  });

  app.setNotFoundHandler((request) => {
    throw explainMissingRoute(app, request);
  });
  app.setErrorHandler((error, { method }, reply) => {
    if (isExpected(error)) return sendProblem(reply, error);
    onBug(error);
    const mayHaveBeenApplied = method !== "GET" && method !== "HEAD";
    sendProblem(reply, new LogCabinError("the gateway failed; its log says why", { mayHaveBeenApplied }));
  });
  return app;
}
