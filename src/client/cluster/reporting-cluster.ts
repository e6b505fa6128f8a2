import type { Platform } from "../../rpc/platform.js";
import type { ClientOptions } from "../types.js";
import { KnownCluster } from "./known-cluster.js";

/** Also tells the user when an outage has been noticed, and when it is over. */
export class ReportingCluster extends KnownCluster {
  readonly #options: ClientOptions;
  #isOut = false;

  constructor(seeds: string | readonly string[], options: ClientOptions, platform: Platform) {
    super(seeds, options, platform);
    this.#options = options;
  }

  reportOutage(explanation: string): void {
    this.#isOut = true;
    this.#options.onUnreachable?.(explanation);
  }

  override reached(): void {
    // Tell the user a moment later, so that any calls made from `onReachable` find the connection ready.
    if (this.#isOut) this.platform.clock.next(() => this.#options.onReachable?.());
    this.#isOut = false;
  }
}
