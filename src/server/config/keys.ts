import { DEFAULT_MAX_TREE_BYTES, MAX_MEMBERS, MIN_LEASE_TTL_MS } from "../../protocol/limits.js";
import { parseServerId } from "../../protocol/values.js";
import { type Address, isWildcard, parseAddresses, parseServerAddresses } from "../../rpc/address.js";
import { FIRST_VERSION } from "../../state/state.js";
import { parseLogPolicy } from "../../text/log-policy.js";
import { Failure } from "../../tree/failure.js";
import { formatPath, parsePath } from "../../tree/path.js";

export class ConfigError extends Error {}

const MAX_TIMER_MS = 2 ** 30;
const MAX_HELD_VERSION = 1000;
const MAX_ZNODE_DIRECTORY_DEPTH = 16;

function whole(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = Number(text);
    // LogCabin's files turn a feature off with the largest uint64.
    if (/^\+?\d+$/.test(text) && value >= least && (value <= most || most === Number.MAX_SAFE_INTEGER)) return value;
    const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
    throw new ConfigError(`${JSON.stringify(text)} is not a whole number ${range}, in digits alone`);
  };
}

function serverId(text: string): string {
  const id = parseServerId(text);
  if (!id) throw new ConfigError(`${JSON.stringify(text)} is not a whole number from 1 to 18446744073709551615`);
  return id;
}

/** Keeps the addresses as written, because clients are given them. */
function addressList(text: string): string {
  parseServerAddresses(text);
  const parts = text.split(",").map((part) => part.trim());
  return parts.filter(Boolean).join(",");
}

function memberList(text: string): readonly Address[] {
  const parts = text.split(",").filter((part) => part.trim());
  const members = parts.length > 0 ? parts.flatMap(parseServerAddresses) : parseAddresses(text);
  const wildcard = members.find(({ host }) => isWildcard(host));
  if (wildcard) throw new ConfigError(`${wildcard.host} names no host; give the address at which the others reach it`);
  if (members.length > MAX_MEMBERS) throw new ConfigError(`a cluster has at most ${MAX_MEMBERS} members`);
  return members;
}

function oneAddress(text: string): Address {
  const [address, ...others] = parseAddresses(text);
  if (!address || others.length > 0 || !/:\d+$/.test(text)) throw new ConfigError("give exactly one host:port");
  return address;
}

function oneLine(text: string): string {
  if (text.includes("\n")) throw new ConfigError("it must be one line");
  if (/\p{Cc}/u.test(text) || text.length > 1024) throw new ConfigError("it has control codes or over 1024 characters");
  return text;
}

/** In its one spelling, with a character for each byte. */
function znodeDirectory(text: string): string {
  const path = parsePath(Buffer.from(oneLine(text)));
  if (path instanceof Failure) throw new ConfigError(path.message);
  if (path.length === 0 || path.length > MAX_ZNODE_DIRECTORY_DEPTH)
    throw new ConfigError(
      `name a directory below the root, at most ${MAX_ZNODE_DIRECTORY_DEPTH} deep, such as /znodes`,
    );
  return formatPath(path);
}

function onOrOff(text: string): boolean {
  if (text !== "on" && text !== "off") throw new ConfigError(`write on or off, not ${JSON.stringify(text)}`);
  return text === "on";
}

function digestId(text: string): string {
  if (!/^[!-9;-~]+:[A-Za-z0-9+/]{27}=$/.test(text))
    throw new ConfigError("write a user, a colon, and the SHA-1 of user:password in base64, as in a digest ACL");
  return text;
}

/** How to read each key. */
export const PARSERS = {
  serverId,
  listenAddresses: addressList,
  advertiseAddresses: addressList,
  initialMembers: memberList,
  storagePath: oneLine,
  clusterUUID: oneLine,
  logPolicy: parseLogPolicy,
  httpAddress: oneAddress,
  zookeeperAddress: oneAddress,
  zookeeperDirectory: znodeDirectory,
  zookeeperContainerMilliseconds: whole(10, MAX_TIMER_MS),
  zookeeperMinSessionMilliseconds: whole(MIN_LEASE_TTL_MS, MAX_TIMER_MS),
  zookeeperMaxSessionMilliseconds: whole(MIN_LEASE_TTL_MS, MAX_TIMER_MS),
  zookeeperTls: onOrOff,
  zookeeperSuperDigest: digestId,
  tlsCaFile: oneLine,
  tlsCertFile: oneLine,
  tlsKeyFile: oneLine,
  tlsCrlFile: oneLine,
  auditLogFile: oneLine,
  statsDumpIntervalMilliseconds: whole(0, MAX_TIMER_MS),
  tcpConnectTimeoutMilliseconds: whole(1, MAX_TIMER_MS),
  tcpHeartbeatTimeoutMilliseconds: whole(0, MAX_TIMER_MS),
  electionTimeoutMilliseconds: whole(2, MAX_TIMER_MS / 16),
  heartbeatPeriodMilliseconds: whole(1, MAX_TIMER_MS),
  rpcFailureBackoffMilliseconds: whole(0, MAX_TIMER_MS),
  maxLogEntriesPerRequest: whole(1),
  snapshotMinLogSize: whole(0),
  snapshotRatio: whole(0),
  selfCheckIntervalMilliseconds: whole(100, MAX_TIMER_MS),
  maxTreeBytes: whole(1, 2 ** 48),
  maxConnections: whole(1),
  holdStateMachineVersion: whole(FIRST_VERSION, MAX_HELD_VERSION),
} as const;

export type Key = keyof typeof PARSERS;
export type Values = { readonly [Name in Key]: ReturnType<(typeof PARSERS)[Name]> };

export const DEFAULTS = {
  storagePath: "storage",
  clusterUUID: "",
  logPolicy: parseLogPolicy("NOTICE"),
  statsDumpIntervalMilliseconds: 60_000,
  tcpConnectTimeoutMilliseconds: 1000,
  tcpHeartbeatTimeoutMilliseconds: 500,
  electionTimeoutMilliseconds: 500,
  maxLogEntriesPerRequest: 5000,
  snapshotMinLogSize: 64 * 1024 * 1024,
  snapshotRatio: 4,
  selfCheckIntervalMilliseconds: 600_000,
  maxTreeBytes: DEFAULT_MAX_TREE_BYTES,
  maxConnections: 20_000,
} satisfies Partial<Values>;

/** LogCabin's keys that mean nothing here. */
export const IGNORED_KEYS: readonly string[] = [
  "maxThreads",
  "raftDebug",
  "storageModule",
  "storageChecksum",
  "storageOpenSegments",
  "storageSegmentBytes",
  "storageDebug",
  "snapshotWatchdogMilliseconds",
  "disableStateMachineUpdates",
  "stateMachineUpdaterBackoffMilliseconds",
  "stateMachineUnknownRequestMessageBackoffMilliseconds",
];

export const KNOWN_KEYS: readonly string[] = [...Object.keys(PARSERS), ...IGNORED_KEYS];

export function findKey(name: string): string | undefined {
  return KNOWN_KEYS.find((key) => key.toLowerCase() === name.toLowerCase());
}

export function environmentName(key: string): string {
  return `LOGCABIN_${key.replace(/([a-z])([A-Z])/g, "$1_$2").toUpperCase()}`;
}
