import type { FastifyInstance } from "fastify";
import { InvalidArgumentError } from "../../client/errors.js";
import { nameJson } from "../../json/output.js";
import { DEFAULT_PAGE_NAMES, MAX_PAGE_NAMES } from "../../protocol/limits.js";
import { encodedPathOf, pathOf } from "../http/target.js";
import type { Services } from "../services.js";
import { commit } from "./changes.js";
import { answers, CHANGED, flag, json, NAMES, object, REVISION, TREE_PATH, text, wholeNumber } from "./schemas.js";

const ROUTE = "/v1/directories/:path";

const PAGE = object({ revision: REVISION, names: NAMES, more: flag("Whether another page follows.") }, [
  "revision",
  "names",
  "more",
]);

const LIST = {
  operationId: "listDirectory",
  summary: "List a directory, a page at a time",
  params: TREE_PATH,
  querystring: object({
    after: text("The last name of the previous page."),
    limit: wholeNumber(`The most names to give: ${DEFAULT_PAGE_NAMES} unless set.`, 1, MAX_PAGE_NAMES),
  }),
  response: answers({ 200: json("A page of names.", PAGE) }, 404, 409),
};

const MAKE = {
  operationId: "makeDirectory",
  summary: "Make a directory, and those above it; it may exist already",
  params: TREE_PATH,
  response: answers({ 200: json("It exists.", CHANGED) }, 409, 413),
};

const REMOVE = {
  operationId: "removeDirectory",
  summary: "Remove a directory with all below it; it need not exist",
  params: TREE_PATH,
  response: answers({ 200: json("It is gone.", CHANGED) }, 409),
};

interface ListQuery {
  readonly after?: string;
  readonly limit?: number;
}

export function addDirectoryRoutes(app: FastifyInstance, { client }: Pick<Services, "client">): void {
  app.get<{ Querystring: ListQuery }>(ROUTE, { schema: LIST }, async (request) => {
    const { after, limit } = request.query;
    const { revision, names, more } = await client.listPage(pathOf(request), { after, limit });
    return { revision, names: names.map(nameJson), more };
  });

  app.put(ROUTE, { schema: MAKE }, async (request) => {
    const { revision } = await commit(client, { operations: [{ op: "makeDirectory", path: pathOf(request) }] });
    return { revision };
  });

  app.delete(ROUTE, { schema: REMOVE }, async (request) => {
    // An empty path is far more often an unset variable than a wish to lose everything.
    if (/^\/+$/.test(encodedPathOf(request))) {
      throw new InvalidArgumentError("the path is empty; to remove the whole tree, DELETE /v1/directories/%2F");
    }
    const { revision } = await commit(client, { operations: [{ op: "removeDirectory", path: pathOf(request) }] });
    return { revision };
  });
}
