// The text of server-sent events.
import type { ServerResponse } from "node:http";
import { WrongTypeError } from "../../client/errors.js";
import type { TreeWalk } from "../../client/subtree-types.js";
import type { WatchEvent } from "../../client/types.js";
import { eventJson } from "../../json/output.js";
import { toPrintableJson } from "../../text/printable.js";
import { SAFE_HEADERS } from "../http/app.js";
import { isExpected, problemOf } from "../http/problems.js";
import { formatEventId, type Position } from "./event-ids.js";
import { CHUNK_CHARACTERS, fileJson } from "./walks.js";

const HEADERS = {
  ...SAFE_HEADERS,
  "content-type": "text/event-stream; charset=utf-8",
  // Tells nginx and its like to pass events on at once.
  "x-accel-buffering": "no",
};
/** A field, which goes in front of a stream's first event. */
export const RETRY = "retry: 500\n";

export function beginStream(response: ServerResponse): ServerResponse {
  return response.writeHead(200, HEADERS);
}

export function changesEvent(position: Position, event: WatchEvent): string {
  return `id: ${formatEventId(position)}\ndata: ${toPrintableJson(eventJson(event))}\n\n`;
}

/**
 * Firefox and others forget an id that comes with no data. Readers that were written before this event must pass over
 * it: so it has a `status` that is no problem, no changes, and no space for those that look for "data: ".
 */
export function positionEvent(position: Position): string {
  const data = JSON.stringify({ status: 200, revision: position.revision, changes: [] });
  return `id: ${formatEventId(position)}\nevent:position\ndata:${data}\n\n`;
}

export function problemEvent(error: unknown): string {
  return isExpected(error) ? `event: problem\ndata: ${toPrintableJson(problemOf(error))}\n\n` : "";
}

/** A stream that ends at once, which asks the reader to try again. */
export function putOff(response: ServerResponse, after: Position, error: unknown): void {
  beginStream(response).end(`${RETRY}id: ${formatEventId(after)}\n\n${problemEvent(error)}`);
}

/** The revision that a walk is at, and its files. A path below a file has none, but may yet, so it can be watched. */
export async function stateOf(walk: TreeWalk): Promise<{ revision: number; entries: TreeWalk | [] }> {
  try {
    return { revision: (await walk.top()).revision, entries: walk };
  } catch (error) {
    if (error instanceof WrongTypeError && error.revision !== undefined)
      return { revision: error.revision, entries: [] };
    throw error;
  }
}

/** In chunks. The id comes last, so that no reader resumes from a state that it got only a part of. */
export async function* stateEvent(position: Position, entries: TreeWalk | []): AsyncGenerator<string, void> {
  let chunk = `${RETRY}event: state\ndata: {"revision":${position.revision},"files":[`;
  let separator = "";
  for await (const entry of entries) {
    if (entry.type !== "file") continue;
    chunk += separator + fileJson(entry);
    separator = ",";
    if (chunk.length < CHUNK_CHARACTERS) continue;
    yield chunk;
    chunk = "";
  }
  yield `${chunk}]}\nid: ${formatEventId(position)}\n\n`;
}
