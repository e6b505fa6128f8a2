import type { IncomingHttpHeaders } from "node:http";
import type { FastifyInstance } from "fastify";
import type { Client } from "../../client/client.js";
import type { Operation } from "../../client/types.js";
import { MAX_LEASE_TTL_MS, MIN_LEASE_TTL_MS } from "../../protocol/limits.js";
import { pathOf } from "../http/target.js";
import type { Services } from "../services.js";
import { commit, KEY_HEADER, makeParents } from "./changes.js";
import { refuseWithTtl, writeExpiring } from "./expiring-writes.js";
import { describeCaller } from "./leases.js";
import { etagOf, IF_ABSENT, IF_MATCH, IF_NONE_MATCH, isUnchanged, matchConditions } from "./preconditions.js";
import {
  answers,
  CHANGED,
  flag,
  headers,
  json,
  NOT_MODIFIED,
  object,
  REVISION,
  STALE_QUERY,
  TREE_PATH,
  text,
  wholeNumber,
} from "./schemas.js";
import { isNotModified, refuseStaleWait, type Subject, sendNotModified, WAIT_MS, waitForChange } from "./waits.js";

const ROUTE = "/v1/files/:path";
const ETAG = text("The revision that last modified the file, in quotes.");
const TTL_MS = wholeNumber("The file vanishes after this long, with a new lease.", MIN_LEASE_TTL_MS, MAX_LEASE_TTL_MS);
const WRITTEN = object({ revision: REVISION, lease: wholeNumber("The lease that `ttlMs` made.", 1), ttlMs: TTL_MS }, [
  "revision",
]);

const READ = {
  operationId: "readFile",
  summary: "Read a file's exact bytes",
  params: TREE_PATH,
  querystring: object({ ...STALE_QUERY, waitMs: WAIT_MS }),
  headers: headers({ "if-none-match": IF_NONE_MATCH, "if-match": IF_MATCH }),
  response: answers(
    {
      200: {
        description: "The contents.",
        headers: { ETag: ETAG, "LogCabin-Revision": wholeNumber("The revision read. Watch after it to miss nothing.") },
        content: { "application/octet-stream": { schema: { type: "string", format: "binary" } } },
      },
      304: NOT_MODIFIED,
    },
    404,
    409,
    412,
    413,
  ),
};

const WRITE = {
  operationId: "writeFile",
  summary: "Write the body to a file, whatever its content type",
  params: TREE_PATH,
  querystring: object({
    parents: flag("Also make the directories above the file."),
    lease: wholeNumber("The file vanishes when this lease ends.", 1),
    noLease: flag("Take the file off the lease that it has."),
    ttlMs: TTL_MS,
  }),
  headers: headers({ "if-match": IF_MATCH, "if-none-match": IF_ABSENT, ...KEY_HEADER }),
  response: answers({ 200: { ...json("Written.", WRITTEN), headers: { ETag: ETAG } } }, 404, 409, 410, 412, 413, 422),
};

const REMOVE = {
  operationId: "removeFile",
  summary: "Remove a file, which need not exist",
  params: TREE_PATH,
  headers: headers({ "if-match": IF_MATCH, ...KEY_HEADER }),
  response: answers({ 200: json("It is gone.", CHANGED) }, 409, 412, 422),
};

interface WriteQuery {
  readonly parents?: boolean;
  readonly lease?: number;
  readonly noLease?: boolean;
  readonly ttlMs?: number;
}

function fileAt(client: Client, path: Buffer, headers: IncomingHttpHeaders): Subject {
  const look: Subject["look"] = async (signal) => {
    const probe = { conditions: matchConditions(path, headers), operations: [{ op: "stat", path }] } as const;
    const { revision, results } = await client.transaction(probe, { signal });
    const stat = results[0]?.stat;
    const etag = stat && etagOf(stat.modified);
    return { revision, etag, isUnchanged: stat?.type !== "directory" && isUnchanged(etag, headers) };
  };
  return { path, recursive: false, look };
}

export function addFileRoutes(app: FastifyInstance, { client, open }: Pick<Services, "client" | "open">): void {
  app.get<{ Querystring: { stale?: boolean; waitMs?: number } }>(ROUTE, { schema: READ }, async (request, reply) => {
    const path = pathOf(request);
    const { stale, waitMs } = request.query;
    refuseStaleWait(request.query);
    if (waitMs) {
      const file = fileAt(client, path, request.headers);
      const sighting = await waitForChange(client, file, waitMs, open.waits.begin(reply.raw));
      if (isNotModified(sighting)) return sendNotModified(reply, sighting);
    }
    const conditions = matchConditions(path, request.headers);
    const { revision, results } = await client.transaction(
      { conditions, operations: [{ op: "read", path }] },
      { stale },
    );
    const { contents, stat } = results[0] ?? {};
    const etag = etagOf(stat?.modified ?? 0);
    if (!waitMs && isUnchanged(etag, request.headers)) return sendNotModified(reply, { etag, revision });
    reply.header("etag", etag).header("logcabin-revision", revision);
    // A browser must download a file that holds HTML, and never show it as a page.
    reply.header("content-type", "application/octet-stream").header("content-disposition", "attachment");
    return contents;
  });

  app.put<{ Querystring: WriteQuery; Body: Buffer }>(
    ROUTE,
    { schema: WRITE, config: { body: "bytes" } },
    async (request, reply) => {
      const path = pathOf(request);
      const { parents, noLease, ttlMs } = request.query;
      if (ttlMs) refuseWithTtl(request.query, request.headers);
      const conditions = matchConditions(path, request.headers);
      if (request.headers["if-none-match"]) conditions.push({ path, exists: false });
      const writeUnder = async (lease: number | undefined): Promise<number> => {
        const write: Operation = { op: "write", path, contents: request.body, lease, noLease };
        const operations = parents ? [makeParents(path), write] : [write];
        return (await commit(client, request, { conditions, operations })).revision;
      };
      const written = ttlMs
        ? await writeExpiring(client, ttlMs, describeCaller(request), writeUnder)
        : { revision: await writeUnder(request.query.lease) };
      reply.header("etag", etagOf(written.revision));
      return written;
    },
  );

  app.delete(ROUTE, { schema: REMOVE }, async (request) => {
    const path = pathOf(request);
    const conditions = matchConditions(path, request.headers);
    const { revision } = await commit(client, request, { conditions, operations: [{ op: "removeFile", path }] });
    return { revision };
  });
}
