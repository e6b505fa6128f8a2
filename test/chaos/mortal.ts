import { ClientParts } from "../../src/client/calls/client-parts.js";
import { Tree } from "../../src/client/tree.js";
import type { ByteStream } from "../../src/platform/byte-stream.js";
import { type Platform, SYSTEM_PLATFORM } from "../../src/rpc/platform.js";

/** Longer than any lease of the workloads. */
const BURIAL_MS = 5000;

/** A client that can die: it falls silent, and revokes and closes nothing. */
export class Mortal {
  readonly parts: ClientParts;
  readonly tree: Tree;
  readonly #streams: ByteStream[] = [];
  #isDead = false;

  constructor(addresses: string) {
    const dial: Platform["dial"] = async (endpoint, options) => {
      if (this.#isDead) throw new Error("this client has died");
      const stream = await SYSTEM_PLATFORM.dial(endpoint, options);
      this.#streams.push(stream);
      if (!this.#isDead) return stream;
      stream.destroy();
      throw new Error("this client has died");
    };
    this.parts = new ClientParts(addresses, {}, { ...SYSTEM_PLATFORM, dial });
    this.tree = new Tree(this.parts, "/");
  }

  /** Its leases' signals stay live until they lapse by themselves, which must be before the cluster expires them. */
  die(): void {
    this.#isDead = true;
    for (const stream of this.#streams) stream.destroy();
    setTimeout(() => void this.parts.close(), BURIAL_MS).unref();
  }
}
