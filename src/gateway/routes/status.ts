// The cluster's health, and the gateway's own.
import type { FastifyInstance } from "fastify";
import { type ClusterHealth, judgeHealth } from "../../client/cluster/health.js";
import { survey } from "../../client/cluster/survey.js";
import { TimeoutError } from "../../client/errors.js";
import { RELEASE } from "../../release.js";
import type { Services } from "../services.js";
import { answers, flag, json, list, object, text, wholeNumber } from "./schemas.js";

export const HEALTH_ROUTES = ["/healthz", "/readyz"];
const READY_TIMEOUT_MS = 1000;

const CHECKS = object(
  {
    outcome: text('"ok", "reloading", "givenUp", "disputed" or "damaged". The warnings explain.'),
    agreedRevision: { type: ["integer", "null"], description: "Where a majority last had its running digests." },
    stateCheckedAt: { type: ["string", "null"], description: "When a majority last had its whole state." },
    diskCheckedAt: { type: ["string", "null"], description: "When its files last passed." },
    reloads: wholeNumber("How many wrong states it has replaced since it started."),
  },
  ["outcome", "agreedRevision", "stateCheckedAt", "diskCheckedAt", "reloads"],
);

const MEMBER = object(
  {
    id: { type: ["string", "null"] },
    address: { type: "string" },
    reachable: { type: "boolean" },
    problem: { type: ["string", "null"], description: "Null when the member is healthy." },
    role: { type: "string" },
    term: { type: "integer" },
    commitIndex: { type: "integer" },
    lag: wholeNumber("How many committed entries it lacks."),
    version: { type: "string" },
    stateMachineVersion: wholeNumber("It rises once every member has been upgraded, unless one holds it."),
    storageBytes: { type: "integer" },
    treeBytes: wholeNumber("The size of its tree, as counted against the limit."),
    maxTreeBytes: wholeNumber("That limit."),
    certificateExpiresAt: text("With TLS, when its certificate ends."),
    certificateFilesRefused: flag("Present while TLS files on its disk are not in use. The warnings say why."),
    warnings: list({ type: "string" }),
    checks: CHECKS,
  },
  ["id", "address", "reachable", "problem"],
);

const HEALTH = object(
  {
    leader: { type: ["string", "null"], description: "The leader's id." },
    failuresTolerated: wholeNumber("How many more members may fail."),
    summary: text("The same in words."),
    members: list(MEMBER),
  },
  ["leader", "failuresTolerated", "summary", "members"],
);

const STATUS = {
  operationId: "getStatus",
  summary: "Every member's health; it answers without a leader too",
  response: answers({ 200: json("What `logcabin status --json` prints.", HEALTH) }),
};

const SELF = object({ version: text("Its release."), readOnly: flag("Whether it refuses changes.") });
const ABOUT = {
  operationId: "getGateway",
  summary: "The gateway's version and mode",
  response: answers({ 200: json("About this gateway.", SELF) }),
};

function probe(operationId: string, summary: string): object {
  const ok = { description: "It is.", content: { "text/plain": { schema: { type: "string" } } } };
  return { operationId, summary, security: [], response: answers({ 200: ok }) };
}

function addProbe(app: FastifyInstance, route: string, schema: object, answer: () => Promise<string>): void {
  app.get(route, { schema }, answer);
  // HAProxy's check uses this method unless it is told another.
  app.options(route, { schema: { ...schema, hide: true }, config: { mayOnlyRead: true } }, answer);
}

/** Callers that ask together share one survey, so that many consoles cost the servers no more than one. */
function sharedSurvey({ cluster, clientOptions }: Pick<Services, "cluster" | "clientOptions">): () => Promise<object> {
  let running: Promise<ClusterHealth> | undefined;
  // Remembered, because the servers that the gateway was told of may be the ones that are down.
  let lastMembers: string[] = [];
  const run = async (): Promise<ClusterHealth> => {
    const all = await survey([cluster, ...lastMembers].join(","), clientOptions);
    lastMembers = all.witness?.members.map(({ addresses }) => addresses) ?? lastMembers;
    return judgeHealth(all);
  };
  return () => {
    running ??= run().finally(() => {
      running = undefined;
    });
    return running;
  };
}

export function addStatusRoutes(
  app: FastifyInstance,
  services: Pick<Services, "client" | "cluster" | "clientOptions" | "readOnly">,
): void {
  const { client, readOnly } = services;
  app.get("/v1/status", { schema: STATUS }, sharedSurvey(services));
  app.get("/v1/gateway", { schema: ABOUT }, async () => ({ version: RELEASE, readOnly }));
  addProbe(app, "/healthz", probe("checkAlive", "Whether the gateway is running"), async () => "ok\n");
  addProbe(app, "/readyz", probe("checkReady", "Whether the gateway can reach a leader"), async () => {
    // The library's reason names the servers, and this route needs no token.
    await client.transaction({}, { timeoutMs: READY_TIMEOUT_MS }).catch(() => {
      throw new TimeoutError("not ready: no leader answers; /v1/status says more");
    });
    return "ok\n";
  });
}
