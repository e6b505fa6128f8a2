import type { FastifyInstance } from "fastify";
import { InvalidArgumentError } from "../../client/errors.js";
import { DEFAULT_PAGE_NAMES, MAX_PAGE_NAMES } from "../../protocol/limits.js";
import { encodedPathOf, pathOf } from "../http/target.js";
import type { Services } from "../services.js";
import { commit, KEY_HEADER } from "./changes.js";
import { sendPage } from "./pages.js";
import { IF_NONE_MATCH } from "./preconditions.js";
import {
  answers,
  CHANGED,
  CONTENTS_FIELDS,
  flag,
  headers,
  json,
  list,
  NAMES,
  NOT_MODIFIED,
  object,
  PATH_FIELDS,
  REVISION,
  STALE_QUERY,
  STAT,
  TREE_PATH,
  text,
  wholeNumber,
} from "./schemas.js";
import { Subtrees } from "./subtrees.js";
import { refuseStaleWait, WAIT_MS } from "./waits.js";

const ROUTE = "/v1/directories/:path";

const PAGE = object({ revision: REVISION, names: NAMES, more: flag("Whether another page follows.") }, [
  "revision",
  "names",
  "more",
]);

const SUBTREE = object(
  {
    revision: REVISION,
    files: list(object({ ...PATH_FIELDS, ...CONTENTS_FIELDS, stat: STAT }, ["stat"])),
    directories: list({ oneOf: [{ type: "string" }, object(PATH_FIELDS, ["pathBase64"])] }),
  },
  ["revision", "files", "directories"],
);

const LIST = {
  operationId: "listDirectory",
  summary: "List a directory, a page at a time, or read all below it at one revision",
  params: TREE_PATH,
  querystring: object({
    recursive: flag("Stream every file and directory below it, instead of a page."),
    after: text("The last name of the previous page."),
    limit: wholeNumber(`The most names to give: ${DEFAULT_PAGE_NAMES} unless set.`, 1, MAX_PAGE_NAMES),
    ...STALE_QUERY,
    waitMs: WAIT_MS,
  }),
  headers: headers({ "if-none-match": IF_NONE_MATCH }),
  response: answers(
    {
      200: {
        ...json("A page of names, or with `recursive`, the subtree.", { oneOf: [PAGE, SUBTREE] }),
        headers: {
          ETag: text("It stops matching when a name comes or goes, or with `recursive`, at any change below."),
        },
      },
      304: NOT_MODIFIED,
    },
    404,
    409,
    413,
  ),
};

const MAKE = {
  operationId: "makeDirectory",
  summary: "Make a directory, and those above it; it may exist already",
  params: TREE_PATH,
  headers: headers(KEY_HEADER),
  response: answers({ 200: json("It exists.", CHANGED) }, 409, 413, 422),
};

const REMOVE = {
  operationId: "removeDirectory",
  summary: "Remove a directory with all below it; it need not exist",
  params: TREE_PATH,
  headers: headers(KEY_HEADER),
  response: answers({ 200: json("It is gone.", CHANGED) }, 409, 422),
};

interface ListQuery {
  readonly recursive?: boolean;
  readonly after?: string;
  readonly limit?: number;
  readonly stale?: boolean;
  readonly waitMs?: number;
}

export function addDirectoryRoutes(app: FastifyInstance, services: Pick<Services, "client" | "open" | "walks">): void {
  const { client } = services;
  const subtrees = new Subtrees(services);

  app.get<{ Querystring: ListQuery }>(ROUTE, { schema: LIST }, async (request, reply) => {
    const { recursive, after, limit } = request.query;
    refuseStaleWait(request.query);
    if (recursive && (after ?? limit) !== undefined) {
      throw new InvalidArgumentError('"recursive" reads everything, so it takes neither "after" nor "limit"');
    }
    const path = pathOf(request);
    return recursive ? subtrees.answer(path, request.query, reply) : sendPage(services, path, request.query, reply);
  });

  app.put(ROUTE, { schema: MAKE }, async (request) => {
    const { revision } = await commit(client, request, {
      operations: [{ op: "makeDirectory", path: pathOf(request) }],
    });
    return { revision };
  });

  app.delete(ROUTE, { schema: REMOVE }, async (request) => {
    // An empty path is far more often an unset variable than a wish to lose everything.
    if (/^\/+$/.test(encodedPathOf(request))) {
      throw new InvalidArgumentError("the path is empty; to remove the whole tree, DELETE /v1/directories/%2F");
    }
    const { revision } = await commit(client, request, {
      operations: [{ op: "removeDirectory", path: pathOf(request) }],
    });
    return { revision };
  });
}
