// Leases belong to the cluster. Their callers renew them, so that a lease ends with its holder and not with a gateway.
import type { FastifyInstance, FastifyRequest } from "fastify";
import { leaseJson } from "../../json/output.js";
import { MAX_LABEL_BYTES, MAX_LEASE_TTL_MS, MAX_PAGE_LEASED_PATHS, MIN_LEASE_TTL_MS } from "../../protocol/limits.js";
import type { Services } from "../services.js";
import { answers, flag, json, list, object, PATH_FIELDS, POSITIVE_NUMBER, text, wholeNumber } from "./schemas.js";

const ID = wholeNumber("The lease's id.", 1);
const TTL = wholeNumber("Its time to live, in milliseconds.", MIN_LEASE_TTL_MS, MAX_LEASE_TTL_MS);
const LEASE = object({ id: ID, ttlMs: TTL }, ["id", "ttlMs"]);
const LABEL = text(`Tells people who holds it, in up to ${MAX_LABEL_BYTES} bytes. Empty for none.`);
const FACTS = {
  id: ID,
  ttlMs: TTL,
  remainingMs: wholeNumber("The time left."),
  files: wholeNumber("How many end with it."),
};
const LISTED = object({ ...FACTS, label: LABEL }, Object.keys(FACTS));
const DETAILS = {
  ...FACTS,
  label: LABEL,
  owner: text(
    'The subject of the certificate that it was granted to. Empty without TLS, and "(nobody)" after a restore.',
  ),
  paths: {
    ...list({ oneOf: [{ type: "string" }, object(PATH_FIELDS, ["pathBase64"])] }),
    description: `Its places in locks' queues, and then its other files: at most ${MAX_PAGE_LEASED_PATHS}.`,
  },
  more: flag("Whether another page of paths follows."),
};
const NAMED = object({ id: { ...text("The lease's id."), pattern: `^${POSITIVE_NUMBER}$`, title: "a lease's id" } }, [
  "id",
]);

const GRANT = {
  operationId: "grantLease",
  summary: "Grant a lease, which the caller must renew",
  body: object({ ttlMs: TTL, label: LABEL }, ["ttlMs"]),
  response: answers({ 200: json("The lease.", LEASE) }, 413),
};
const LIST = {
  operationId: "listLeases",
  summary: "List the living leases",
  querystring: object({ labels: flag("Give each lease's label too.") }),
  response: answers({ 200: json("By id.", object({ leases: list(LISTED) }, ["leases"])) }),
};
const SHOW = {
  operationId: "getLease",
  summary: "Who holds a lease, and its files",
  params: NAMED,
  querystring: object({ after: text("The last path of the previous page.") }),
  response: answers({ 200: json("The lease.", object(DETAILS, Object.keys(DETAILS))) }, 410),
};
const RENEW = {
  operationId: "renewLease",
  summary: "Give a lease its whole time to live again",
  params: NAMED,
  response: answers({ 200: json("Renewed.", LEASE) }, 410),
};
const REVOKE = {
  operationId: "revokeLease",
  summary: "End a lease now, with its files and locks",
  params: NAMED,
  response: answers({ 200: json("It has ended.", object({})) }, 410),
};

/** The label of a lease whose caller gave none. The gateway's own host and pid would name the wrong holder. */
export function describeCaller({ headers, socket }: FastifyRequest): string {
  const program = /^\S{1,64}/.exec(headers["user-agent"] ?? "")?.[0] ?? "a program";
  return `${program} over HTTP from ${socket.remoteAddress}`;
}

export function addLeaseRoutes(app: FastifyInstance, { client }: Pick<Services, "client">): void {
  app.post<{ Body: { ttlMs: number; label?: string } }>(
    "/v1/leases",
    { schema: GRANT, config: { body: "json" } },
    async (request) => {
      const { ttlMs, label } = request.body;
      const { id } = await client.grantLease(ttlMs, { renew: false, label, defaultLabel: describeCaller(request) });
      return { id, ttlMs };
    },
  );
  app.get<{ Querystring: { labels?: boolean } }>("/v1/leases", { schema: LIST }, async ({ query }) => ({
    leases: await client.listLeases({ labels: query.labels }),
  }));
  app.get<{ Params: { id: string }; Querystring: { after?: string } }>(
    "/v1/leases/:id",
    { schema: SHOW },
    async ({ params, query }) => {
      const lease = await client.getLease(Number(params.id), { after: query.after });
      return { ...leaseJson(lease), more: lease.more };
    },
  );
  app.put<{ Params: { id: string } }>("/v1/leases/:id", { schema: RENEW }, ({ params }) =>
    client.renewLease(Number(params.id)),
  );
  app.delete<{ Params: { id: string } }>("/v1/leases/:id", { schema: REVOKE }, async ({ params }) => {
    await client.revokeLease(Number(params.id));
    return {};
  });
}
