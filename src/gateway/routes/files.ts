import type { FastifyInstance } from "fastify";
import type { Operation } from "../../client/types.js";
import { pathOf } from "../http/target.js";
import type { Services } from "../services.js";
import { commit, KEY_HEADER, makeParents } from "./changes.js";
import { etagOf, IF_ABSENT, IF_MATCH, IF_NONE_MATCH, isUnchanged, matchConditions } from "./preconditions.js";
import { answers, CHANGED, flag, headers, json, object, STALE_QUERY, TREE_PATH, text, wholeNumber } from "./schemas.js";

const ROUTE = "/v1/files/:path";
const ETAG = text("The revision that last modified the file, in quotes.");

const READ = {
  operationId: "readFile",
  summary: "Read a file's exact bytes",
  params: TREE_PATH,
  querystring: object(STALE_QUERY),
  headers: headers({ "if-none-match": IF_NONE_MATCH, "if-match": IF_MATCH }),
  response: answers(
    {
      200: {
        description: "The contents.",
        headers: { ETag: ETAG, "LogCabin-Revision": wholeNumber("The revision read. Watch after it to miss nothing.") },
        content: { "application/octet-stream": { schema: { type: "string", format: "binary" } } },
      },
      304: { description: "The file has not changed.", type: "null" },
    },
    404,
    409,
    412,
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
  }),
  headers: headers({ "if-match": IF_MATCH, "if-none-match": IF_ABSENT, ...KEY_HEADER }),
  response: answers({ 200: { ...json("Written.", CHANGED), headers: { ETag: ETAG } } }, 404, 409, 410, 412, 413, 422),
};

const REMOVE = {
  operationId: "removeFile",
  summary: "Remove a file, which need not exist",
  params: TREE_PATH,
  headers: headers({ "if-match": IF_MATCH, ...KEY_HEADER }),
  response: answers({ 200: json("It is gone.", CHANGED) }, 409, 412, 422),
};

export function addFileRoutes(app: FastifyInstance, { client }: Pick<Services, "client">): void {
  app.get<{ Querystring: { stale?: boolean } }>(ROUTE, { schema: READ }, async (request, reply) => {
    const path = pathOf(request);
    const conditions = matchConditions(path, request.headers);
    const { revision, results } = await client.transaction(
      { conditions, operations: [{ op: "read", path }] },
      { stale: request.query.stale },
    );
    const { contents, stat } = results[0] ?? {};
    const etag = etagOf(stat?.modified ?? 0);
    reply.header("etag", etag).header("logcabin-revision", revision);
    if (isUnchanged(etag, request.headers)) return reply.code(304).send();
    // A browser must download a file that holds HTML, and never show it as a page.
    reply.header("content-type", "application/octet-stream").header("content-disposition", "attachment");
    return contents;
  });

  app.put<{ Querystring: { parents?: boolean; lease?: number; noLease?: boolean }; Body: Buffer }>(
    ROUTE,
    { schema: WRITE, config: { body: "bytes" } },
    async (request, reply) => {
      const path = pathOf(request);
      const { parents, lease, noLease } = request.query;
      const conditions = matchConditions(path, request.headers);
      if (request.headers["if-none-match"]) conditions.push({ path, exists: false });
      const write: Operation = { op: "write", path, contents: request.body, lease, noLease };
      const operations = parents ? [makeParents(path), write] : [write];
      const { revision } = await commit(client, request, { conditions, operations });
      reply.header("etag", etagOf(revision));
      return { revision };
    },
  );

  app.delete(ROUTE, { schema: REMOVE }, async (request) => {
    const path = pathOf(request);
    const conditions = matchConditions(path, request.headers);
    const { revision } = await commit(client, request, { conditions, operations: [{ op: "removeFile", path }] });
    return { revision };
  });
}
