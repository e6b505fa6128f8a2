// What `readTree` gives, streamed as one JSON document.
import type { FastifyReply } from "fastify";
import type { Client } from "../../client/client.js";
import type { TreeWalk } from "../../client/subtree-types.js";
import { jsonField, jsonPath, pathInList } from "../../json/output.js";
import { KIB, MAX_VIEWS_PER_CONNECTION } from "../../protocol/limits.js";
import { formatBytes, toPrintableJson } from "../../text/printable.js";
import { SAFE_HEADERS } from "../http/app.js";
import { LongAnswers, untilTaken } from "../http/long-answers.js";
import { isExpected } from "../http/problems.js";
import { tooBusy } from "../http/traffic.js";
import { MAX_HELD_DIRECTORY_BYTES } from "../limits.js";

const CHUNK_CHARACTERS = 64 * KIB;
const HEADERS = { ...SAFE_HEADERS, "content-type": "application/json; charset=utf-8" };

export class Subtrees {
  readonly #client: Client;
  readonly #readers: LongAnswers;
  /** A walk mixes directories with files, and the document has them last, so their paths wait in memory. */
  #heldBytes = 0;

  constructor(client: Client, stopping: AbortSignal) {
    this.#client = client;
    this.#readers = new LongAnswers(MAX_VIEWS_PER_CONNECTION, "recursive reads", stopping);
  }

  /** A failure after the first chunk cuts the connection, so that a part never passes for the whole. */
  async send(path: Buffer, stale: boolean | undefined, reply: FastifyReply): Promise<void> {
    const response = reply.raw;
    const signal = this.#readers.begin(response);
    const walk = this.#client.walkTree(path, { signal, stale });
    const begin = (): void => {
      if (!response.headersSent) reply.hijack().raw.writeHead(200, HEADERS);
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
    } finally {
      walk.close();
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
          yield separator +
            toPrintableJson({ ...jsonPath(entry.path), ...jsonField("contents", entry.contents), stat: entry.stat });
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
