// What `logcabin du` tells.
import type { FastifyInstance } from "fastify";
import { InvalidArgumentError } from "../../client/errors.js";
import { pathToBytes } from "../../client/paths.js";
import { measureUsage, type Usage } from "../../client/recipes/usage.js";
import { jsonPath } from "../../json/output.js";
import type { Services } from "../services.js";
import { answers, json, list, object, PATH_FIELDS, REVISION, STALE_QUERY, text, wholeNumber } from "./schemas.js";

const MAX_CHILDREN = 100;

const COUNTS = {
  type: { type: "string", enum: ["file", "directory"] },
  bytes: wholeNumber("As counted against the tree's limit."),
  valueBytes: wholeNumber("The files' contents alone."),
  files: wholeNumber("How many files it is, or has below it."),
  directories: wholeNumber("How many directories are below it."),
  leasedFiles: wholeNumber("How many of the files have a lease."),
};
const USAGE = object({ ...PATH_FIELDS, ...COUNTS }, Object.keys(COUNTS));
const REPORT = object(
  {
    revision: REVISION,
    maxTreeBytes: wholeNumber("The tree's limit. Servers up to release 0.2.0 do not say."),
    total: USAGE,
    children: { ...list(USAGE), description: `The largest ${MAX_CHILDREN}, largest first.` },
    omitted: wholeNumber("How many smaller children are left out."),
  },
  ["revision", "total", "children", "omitted"],
);

const MEASURE = {
  operationId: "getUsage",
  summary: "What takes the room below a path, at one revision; it reads every name there",
  querystring: object({ path: text("An absolute path: `/` unless set."), ...STALE_QUERY }),
  response: answers({ 200: json("The sums.", REPORT) }, 404, 409, 410, 413),
};

function usageJson({ path, ...counts }: Usage): object {
  return { ...jsonPath(path), ...counts };
}

export function addUsageRoute(app: FastifyInstance, { open, walks }: Pick<Services, "open" | "walks">): void {
  app.get<{ Querystring: { path?: string; stale?: boolean } }>(
    "/v1/usage",
    { schema: MEASURE },
    async ({ query }, reply) => {
      const { path = "/", stale } = query;
      if (!path.startsWith("/")) throw new InvalidArgumentError('the query parameter "path" must begin with a slash');
      const options = { stale, namesOnly: true, signal: open.recursiveReads.begin(reply.raw) };
      const { revision, limit, total, children, omitted } = await walks.run(pathToBytes(path), options, (walk) =>
        measureUsage(walk, path, MAX_CHILDREN),
      );
      return { revision, maxTreeBytes: limit, total: usageJson(total), children: children.map(usageJson), omitted };
    },
  );
}
