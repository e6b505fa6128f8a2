// Leases belong to the cluster. Their callers renew them, so that a lease ends with its holder and not with a gateway.
import type { FastifyInstance } from "fastify";
import { MAX_LEASE_TTL_MS, MIN_LEASE_TTL_MS } from "../../protocol/limits.js";
import type { Services } from "../services.js";
import { answers, json, list, object, POSITIVE_NUMBER, text, wholeNumber } from "./schemas.js";

const ID = wholeNumber("The lease's id.", 1);
const TTL = wholeNumber("Its time to live, in milliseconds.", MIN_LEASE_TTL_MS, MAX_LEASE_TTL_MS);
const LEASE = object({ id: ID, ttlMs: TTL }, ["id", "ttlMs"]);
const LISTED = object(
  { id: ID, ttlMs: TTL, remainingMs: wholeNumber("The time left."), files: wholeNumber("How many end with it.") },
  ["id", "ttlMs", "remainingMs", "files"],
);
const NAMED = object({ id: { ...text("The lease's id."), pattern: `^${POSITIVE_NUMBER}$`, title: "a lease's id" } }, [
  "id",
]);

const GRANT = {
  operationId: "grantLease",
  summary: "Grant a lease, which the caller must renew",
  body: object({ ttlMs: TTL }, ["ttlMs"]),
  response: answers({ 200: json("The lease.", LEASE) }, 413),
};
const LIST = {
  operationId: "listLeases",
  summary: "List the living leases",
  response: answers({ 200: json("By id.", object({ leases: list(LISTED) }, ["leases"])) }),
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

export function addLeaseRoutes(app: FastifyInstance, { client }: Pick<Services, "client">): void {
  app.post<{ Body: { ttlMs: number } }>("/v1/leases", { schema: GRANT, config: { body: "json" } }, async ({ body }) => {
    const { id, ttlMs } = await client.grantLease(body.ttlMs, { renew: false });
    return { id, ttlMs };
  });
  app.get("/v1/leases", { schema: LIST }, async () => ({ leases: await client.listLeases() }));
  app.put<{ Params: { id: string } }>("/v1/leases/:id", { schema: RENEW }, ({ params }) =>
    client.renewLease(Number(params.id)),
  );
  app.delete<{ Params: { id: string } }>("/v1/leases/:id", { schema: REVOKE }, async ({ params }) => {
    await client.revokeLease(Number(params.id));
    return {};
  });
}
