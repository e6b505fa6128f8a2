import type { ByteStream } from "../platform/byte-stream.js";
import { type Clock, SYSTEM_CLOCK } from "../platform/clock.js";
import { lookUp } from "../platform/look-up.js";
import { describeThisProcess } from "../platform/process-label.js";
import type { Endpoint } from "./address.js";
import { type DialOptions, dial } from "./dial.js";

/** All that a client or a server takes from its machine, apart from the disk. The simulator passes its own. */
export interface Platform {
  readonly clock: Clock;
  /** Uniform in [0, 1). */
  random(): number;
  lookUp(host: string): Promise<string[]>;
  dial(endpoint: Endpoint, options: DialOptions): Promise<ByteStream>;
  /** Names the program, the host and the pid to people. */
  describeProcess(): string;
}

export const SYSTEM_PLATFORM: Platform = {
  clock: SYSTEM_CLOCK,
  random: Math.random,
  lookUp,
  dial,
  describeProcess: describeThisProcess,
};
