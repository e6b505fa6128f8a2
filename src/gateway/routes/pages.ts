// A page of a directory's names. Its ETag is the revision at which a name last came or went.
import type { IncomingHttpHeaders } from "node:http";
import type { FastifyReply } from "fastify";
import type { Client } from "../../client/client.js";
import { canonicalPath, parentOf, pathToText } from "../../client/paths.js";
import type { Change } from "../../client/types.js";
import { nameJson } from "../../json/output.js";
import type { Services } from "../services.js";
import { etagOf, isUnchanged } from "./preconditions.js";
import { isNotModified, type Subject, sendNotModified, waitForChange } from "./waits.js";

interface PageQuery {
  readonly after?: string;
  readonly limit?: number;
  readonly stale?: boolean;
  readonly waitMs?: number;
}

/** Weak, because the answer also gives the revision of the read. */
function pageTagOf(modified: number): string {
  return `W/${etagOf(modified)}`;
}

function namesIn(client: Client, path: Buffer, headers: IncomingHttpHeaders): Subject {
  const directory = canonicalPath(pathToText(path));
  const matters = (change: Change): boolean =>
    change.type.endsWith("Directory") || change.path === directory || parentOf(change.path) === directory;
  const look: Subject["look"] = async (signal) => {
    const { revision, results } = await client.transaction({ operations: [{ op: "stat", path }] }, { signal });
    const stat = results[0]?.stat;
    const etag = stat && pageTagOf(stat.modified);
    return { revision, etag, isUnchanged: stat?.type !== "file" && isUnchanged(etag, headers) };
  };
  return { path, recursive: true, matters, look };
}

export async function sendPage(
  { client, open }: Pick<Services, "client" | "open">,
  path: Buffer,
  { after, limit, stale, waitMs }: PageQuery,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const { headers } = reply.request;
  if (waitMs) {
    const sighting = await waitForChange(client, namesIn(client, path, headers), waitMs, open.waits.begin(reply.raw));
    if (isNotModified(sighting)) return sendNotModified(reply, sighting);
  }
  const operations = [
    { op: "list", path, after, limit },
    { op: "stat", path },
  ] as const;
  const { revision, results } = await client.transaction({ operations }, { stale });
  const { names = [], more = false } = results[0] ?? {};
  const etag = pageTagOf(results[1]?.stat?.modified ?? 0);
  if (!waitMs && isUnchanged(etag, headers)) return sendNotModified(reply, { etag, revision });
  return reply.header("etag", etag).send({ revision, names: names.map(nameJson), more });
}
