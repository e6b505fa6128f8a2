import { InvalidArgumentError } from "../client/errors.js";
import { ANY_OPTION, checkKeys, checkOptions } from "../client/options.js";
import type { ClientOptions } from "../client/types.js";
import { MAX_MEMBERS } from "../protocol/limits.js";
import { findKey, KNOWN_KEYS } from "../server/config/keys.js";
import type { Settings } from "./local-cluster.js";

export interface TestClusterOptions {
  /** 3 unless set. */
  readonly size?: number | undefined;
  /** Keys for every server's configuration file. */
  readonly settings?: Settings | undefined;
  /** Defaults for the cluster's clients, such as `tls`. */
  readonly clientOptions?: ClientOptions | undefined;
}

const OWN_KEYS = ["size", "settings", "clientOptions"];
/** Keys that belong one level down, and other tools' names for ours. */
const MISPLACED_KEYS = [
  ...[...ANY_OPTION, ...KNOWN_KEYS],
  ...["servers", "nodes", "members", "replicas", "count", "clusterSize", "config", "client", "port", "folder"],
];

/** As in the client, a key that would be ignored is refused if the caller may have meant something by it. */
export function checkClusterOptions(options: TestClusterOptions): void {
  checkKeys(options, OWN_KEYS, MISPLACED_KEYS, "a test cluster's options");
  const { size = 3, settings, clientOptions } = options;
  if (!Number.isInteger(size) || size < 1 || size > MAX_MEMBERS) {
    throw new InvalidArgumentError(`size must be from 1 to ${MAX_MEMBERS}, not ${size}`);
  }
  checkOptions(clientOptions, "client");
  if (!settings) return;
  // A server takes its keys in any case.
  const isObject = typeof settings === "object" && !Array.isArray(settings);
  const unknown = isObject ? Object.fromEntries(Object.entries(settings).filter(([key]) => !findKey(key))) : settings;
  checkKeys(unknown, KNOWN_KEYS, [], "settings");
}
