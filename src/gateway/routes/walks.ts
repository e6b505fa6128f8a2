// Walks of subtrees, for recursive reads and for the state that begins a stream.
import type { Client } from "../../client/client.js";
import type { TreeFile, TreeWalk, WalkOptions } from "../../client/subtree-types.js";
import { jsonField, jsonPath } from "../../json/output.js";
import { KIB } from "../../protocol/limits.js";
import { toPrintableJson } from "../../text/printable.js";
import { Turns } from "../http/turns.js";
import { MAX_WALKS } from "../limits.js";

export const CHUNK_CHARACTERS: number = 64 * KIB;

/** One change can wake thousands of waits, and a server keeps only so many views for the gateway. So they take turns. */
export class Walks {
  readonly #client: Client;
  readonly #turns = new Turns(MAX_WALKS);

  constructor(client: Client) {
    this.#client = client;
  }

  run<Result>(
    path: Buffer,
    options: WalkOptions & { readonly signal: AbortSignal },
    use: (walk: TreeWalk) => Promise<Result>,
  ): Promise<Result> {
    return this.#turns.run(options.signal, () => {
      const walk = this.#client.walkTree(path, options);
      return use(walk).finally(() => walk.close());
    });
  }
}

export function fileJson({ path, contents, stat }: TreeFile): string {
  return toPrintableJson({ ...jsonPath(path), ...jsonField("contents", contents), stat });
}
