// What `readTree` gives, streamed as one JSON document.
import type { FastifyReply } from "fastify";
import { HistoryLostError } from "../../client/errors.js";
import type { TreeWalk } from "../../client/subtree-types.js";
import { pathInList } from "../../json/output.js";
import { formatBytes, toPrintableJson } from "../../text/printable.js";
import { SAFE_HEADERS } from "../http/app.js";
import { untilTaken, withReason } from "../http/long-answers.js";
import { isExpected } from "../http/problems.js";
import { tooBusy } from "../http/traffic.js";
import { MAX_HELD_DIRECTORY_BYTES } from "../limits.js";
import type { Services } from "../services.js";
import { heldTags } from "./preconditions.js";
import { compareSubtree, subtreeTagOf } from "./subtree-tags.js";
import { isNotModified, type Sighting, sendNotModified, waitForChange } from "./waits.js";
import { CHUNK_CHARACTERS, fileJson } from "./walks.js";

const HEADERS = { ...SAFE_HEADERS, "content-type": "application/json; charset=utf-8" };

type Parts = Pick<Services, "client" | "open" | "walks">;

export class Subtrees {
  readonly #parts: Parts;
  /** A walk mixes directories with files, and the document has them last, so their paths wait in memory. */
  #heldBytes = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async answer(
    path: Buffer,
    { stale, waitMs = 0 }: { readonly stale?: boolean; readonly waitMs?: number },
    reply: FastifyReply,
  ): Promise<void> {
    const { client, open, walks } = this.#parts;
    const signal = (waitMs > 0 ? open.waits : open.recursiveReads).begin(reply.raw);
    const held = heldTags(reply.request.headers);
    if (held.length > 0) {
      const look = (): Promise<Sighting> =>
        walks
          .run(path, { signal, stale, namesOnly: true }, (walk) => compareSubtree(walk, client, held))
          .catch((error: unknown) =>
            // A failover took the view away. Nothing has been sent yet, so the walk can begin again.
            error instanceof HistoryLostError ? look() : Promise.reject(error),
          );
      const sighting = await waitForChange(client, { path, recursive: true, look }, waitMs, signal);
      if (isNotModified(sighting)) return sendNotModified(reply, sighting);
    }
    await walks.run(path, { signal, stale }, (walk) => this.#send(walk, reply, signal)).catch(withReason);
  }

  /** A failure after the first chunk cuts the connection, so that a part never passes for the whole. */
  async #send(walk: TreeWalk, reply: FastifyReply, signal: AbortSignal): Promise<void> {
    const response = reply.raw;
    const etag = await subtreeTagOf(walk, this.#parts.client);
    const begin = (): void => {
      if (!response.headersSent) reply.hijack().raw.writeHead(200, { ...HEADERS, etag });
    };
    try {
      let chunk = "";
      for await (const piece of this.#pieces(walk)) {
        chunk += piece;
        if (chunk.length < CHUNK_CHARACTERS) continue;
        begin();
        if (!response.write(chunk)) await untilTaken(response, signal);
        chunk = "";
      }
      begin();
      response.end(chunk);
    } catch (error) {
      if (response.headersSent) response.destroy();
      if (!response.headersSent || !isExpected(error)) throw error;
    }
  }

  async *#pieces(walk: TreeWalk): AsyncGenerator<string, void> {
    const directories: string[] = [];
    try {
      yield `{"revision":${(await walk.top()).revision},"files":[`;
      let separator = "";
      for await (const entry of walk) {
        if (entry.type === "directory") {
          this.#hold(directories, toPrintableJson(pathInList(entry.path)));
        } else {
          yield separator + fileJson(entry);
          separator = ",\n";
        }
      }
      yield '],"directories":[';
      for (const [at, directory] of directories.entries()) yield at === 0 ? directory : `,\n${directory}`;
      yield "]}\n";
    } finally {
      for (const { length } of directories) this.#heldBytes -= length;
    }
  }

  #hold(directories: string[], directory: string): void {
    if (this.#heldBytes + directory.length > MAX_HELD_DIRECTORY_BYTES) {
      throw tooBusy(`${formatBytes(MAX_HELD_DIRECTORY_BYTES)} of directories' paths in recursive reads`);
    }
    this.#heldBytes += directory.length;
    directories.push(directory);
  }
}
