// Checks the objects that callers pass. A key that would be ignored is refused if the caller may have meant something by
// it. Other keys are let through, because a program may pass a larger object of its own.
import { distance } from "fastest-levenshtein";
import { InvalidArgumentError } from "./errors.js";
import type { CallOptions } from "./types.js";

type Check = readonly [wanted: string, holds: (value: unknown) => boolean];

const CALL = ["timeoutMs", "signal"];
const TREE = [...CALL, "condition", "conditions"];
const READ = [...TREE, "stale"];

/** The keys that each kind of options takes. */
const OPTIONS = {
  client: [
    ...["timeoutMs", "workingDirectory", "clusterUuid", "tls", "readFrom"],
    ...["connectTimeoutMs", "heartbeatTimeoutMs", "onUnreachable", "onReachable"],
  ],
  call: CALL,
  tree: TREE,
  read: READ,
  mirror: [...CALL, "stale"],
  transaction: [...READ, "idempotencyKey"],
  membership: [...CALL, "observers"],
  change: [...TREE, "idempotencyKey"],
  write: [...TREE, "idempotencyKey", "parents", "lease", "noLease"],
  update: [...TREE, "parents"],
  walk: [...READ, "maxDepth", "namesOnly"],
  page: [...READ, "after", "limit"],
  watch: [...TREE, "recursive", "afterRevision"],
  lock: [...CALL, "ttlMs", "lease", "removeDirectory", "label"],
  grant: [...CALL, "renew", "label"],
  register: [...CALL, "ttlMs", "label"],
  leaseList: [...CALL, "labels"],
  leasePage: [...CALL, "after"],
} as const;

/** The same for the parts of a transaction. */
const PARTS = {
  condition: ["path", "contents", "exists", "modified"],
  operation: ["op", "path"],
  listOperation: ["op", "path", "after", "limit"],
  writeOperation: ["op", "path", "contents", "lease", "noLease", "parents"],
} as const;

type OptionsKind = keyof typeof OPTIONS;

/** Every option of every call, and the keys of `tls` and of a condition, which a caller may put one level too high. */
export const ANY_OPTION = [...new Set([...Object.values(OPTIONS).flat(), "ca", "cert", "key", "exists", "modified"])]
  // Programs' own objects often have these, and calls that grant no lease have always let them through.
  .filter((key) => key !== "label" && key !== "labels");
const ANY_KEY = [...ANY_OPTION, "contents", "operations"];
/** A stray `key` is let through, as it is rarely a TLS key. One that is comes with `cert`, which is refused. */
const TOO_COMMON = "key";

const isTime = (value: unknown): boolean => typeof value === "number" && value >= 0;
const TIME: Check = ["a number of at least 0", isTime];
const TIME_OR_DIGITS: Check = [TIME[0], (value) => isTime(value) || (typeof value === "string" && /^\d+$/.test(value))];
const FLAG: Check = ["true or false", (value) => typeof value === "boolean"];
const FUNCTION: Check = ["a function", (value) => typeof value === "function"];

const CHECKS: Readonly<Record<string, Check>> = {
  timeoutMs: TIME,
  connectTimeoutMs: TIME_OR_DIGITS,
  heartbeatTimeoutMs: TIME_OR_DIGITS,
  signal: ["an AbortSignal", (value) => typeof (value as AbortSignal).addEventListener === "function"],
  condition: ["one condition; several go in conditions", (value) => typeof value === "object" && !Array.isArray(value)],
  conditions: ["an array", Array.isArray],
  tls: [
    "{ ca, cert, key }, or a function that returns that",
    (value) => value === false || typeof value === "object" || typeof value === "function",
  ],
  readFrom: ['"leader" or "any"', (value) => value === "leader" || value === "any"],
  observers: ["an array", Array.isArray],
  stale: FLAG,
  parents: FLAG,
  noLease: FLAG,
  recursive: FLAG,
  namesOnly: FLAG,
  renew: FLAG,
  labels: FLAG,
  label: ["text", (value) => typeof value === "string" && !/\p{Surrogate}/u.test(value)],
  removeDirectory: FLAG,
  // A lone surrogate would be sent as U+FFFD, and two keys could then pass for one.
  idempotencyKey: ["text that is not empty", (value) => typeof value === "string" && /^\P{Surrogate}+$/u.test(value)],
  clusterUuid: ["a string", (value) => typeof value === "string"],
  onUnreachable: FUNCTION,
  onReachable: FUNCTION,
};

/** The key without its case, punctuation or unit of time, for comparing. */
function stem(key: string): string {
  const plain = key.slice(0, 64).toLowerCase().replace(/[_-]/g, "");
  return plain.replace(/(?<=(timeout|ttl))(in)?(ms|millis|milliseconds|s|secs?|seconds)$/, "");
}

function isNearMiss(given: string, known: string, mostEdits: number): boolean {
  const [a, b] = [stem(given), stem(known)];
  const allowedEdits = b.length <= 4 ? 0 : b.length <= 7 ? 1 : mostEdits;
  const isSwap = a.length === b.length && b.length > 4 && [...a].sort().join() === [...b].sort().join();
  return distance(a, b) <= (isSwap ? 2 : allowedEdits);
}

/** As `after` and `fromRevision` are for `afterRevision`, or `leaseId` is for `lease`. */
function isOtherNameFor(given: string, known: string): boolean {
  const name = stem(given);
  if (known === "afterRevision") return /^(after|since)$|revision$/.test(name);
  return (known === "lease" && name === "leaseid") || (known === "signal" && name === "abortsignal");
}

function findObjection(key: string, taken: readonly string[], elsewhere: readonly string[]): string | undefined {
  const meant = taken.find(
    (known) => isNearMiss(key, known, known === "contents" ? 1 : 2) || isOtherNameFor(key, known),
  );
  if (meant) return `did you mean ${meant}?`;
  const other = key === TOO_COMMON ? undefined : elsewhere.find((known) => isNearMiss(key, known, 1));
  if (other === undefined) return undefined;
  const remedy = other === "ttlMs" && taken.includes("lease") ? "; for a file that expires, pass a lease" : "";
  return `the keys here are ${taken.join(", ")}${remedy}`;
}

const MAX_HARMLESS_KEYS = 1000;
/** For each list of keys, the others that were found to be unrelated, so that no call measures them again. */
const harmless = new Map<readonly string[], Set<string>>();

function refuseStray(key: string, taken: readonly string[], elsewhere: readonly string[], subject: string): void {
  const seen = harmless.get(taken) ?? new Set();
  if (seen.has(key)) return;
  const objection = findObjection(key, taken, elsewhere);
  if (objection) throw new InvalidArgumentError(`${JSON.stringify(key)} has no meaning in ${subject}; ${objection}`);
  if (seen.size < MAX_HARMLESS_KEYS) harmless.set(taken, seen.add(key));
}

export function checkKeys(
  given: unknown,
  taken: readonly string[],
  elsewhere: readonly string[],
  subject: string,
  implied: readonly string[] = [],
): void {
  if (typeof given !== "object" || given === null || Array.isArray(given)) {
    throw new InvalidArgumentError(`${subject} must be an object`);
  }
  for (const key in given) {
    const value = (given as Record<string, unknown>)[key];
    if (value === undefined || value === null || (value === true && implied.includes(key))) continue;
    if (!taken.includes(key)) {
      refuseStray(key, taken, elsewhere, subject);
    } else if (CHECKS[key] && !CHECKS[key][1](value)) {
      const found = typeof value === "object" ? "" : `, not the ${typeof value} ${String(value).slice(0, 80)}`;
      throw new InvalidArgumentError(`${key} must be ${CHECKS[key][0]}${found}`);
    }
  }
}

/** As Node's own functions take it in place of options. Text is always UTF-8 here. */
export function isUtf8Name(options: unknown): boolean {
  return options === "utf8" || options === "utf-8";
}

/** For a call that gives contents. Its caller would get bytes, and take them for text. */
export function refuseEncoding(options: unknown): void {
  if (!isUtf8Name(options)) return;
  throw new InvalidArgumentError(
    `this call gives contents as bytes, and takes no encoding; leave out "${options}", and use readText or the bytes' toString()`,
  );
}

/** `implied` lists the flags of other calls that ask for what this one always does. */
export function checkOptions(options: unknown, kind: OptionsKind, implied?: readonly string[]): void {
  if (options === undefined || isUtf8Name(options)) return;
  if (kind !== "client" && "aborted" in Object(options) && "addEventListener" in Object(options)) {
    throw new InvalidArgumentError("a signal goes inside the options, as { signal }");
  }
  checkKeys(
    options,
    OPTIONS[kind],
    ANY_OPTION,
    kind === "client" ? "a client's options" : "this call's options",
    implied,
  );
}

/**
 * Checks the options for giving up a lock or a lease. It is lenient, because a refusal would leave the thing held. The
 * options that took the lock are accepted. So is a signal's name, which is what `release` gets when it is passed
 * straight to `process.on`.
 */
export function releaseOptions(options: unknown): CallOptions | undefined {
  if (typeof options !== "object" || options === null) return undefined;
  checkOptions(options, "lock");
  return options;
}

const TLS = ["ca", "cert", "key", "passphrase", "crl"];
/** Node's other TLS options, and other libraries' names for ours. */
const FOREIGN_TLS = [
  ...["servername", "checkServerIdentity", "pfx", "secureContext", "secureProtocol", "secureOptions", "session"],
  ...["ciphers", "ecdhCurve", "sigalgs", "ALPNProtocols", "pskCallback", "allowPartialTrustChain", "password"],
  ...["clientCertEngine", "privateKeyEngine", "privateKeyIdentifier", "caFile", "certFile", "keyFile", "crlFile"],
  ...["rejectUnauthorized", "minVersion", "maxVersion", "insecure", "insecureSkipVerify"],
];

/** Some of Node's TLS options ask for what this library always does, so they are harmless. */
function isAlwaysMet([key, value]: [string, unknown]): boolean {
  if (key === "rejectUnauthorized") return value === true;
  return key === "minVersion" || (key === "maxVersion" && value === "TLSv1.3");
}

export function checkTlsKeys(tls: unknown): void {
  const isObject = typeof tls === "object" && tls !== null && !Array.isArray(tls);
  const asked = isObject ? Object.fromEntries(Object.entries(tls).filter((entry) => !isAlwaysMet(entry))) : tls;
  checkKeys(asked, TLS, FOREIGN_TLS, "tls");
}

export function checkPart(part: object, kind: keyof typeof PARTS): void {
  checkKeys(part, PARTS[kind], ANY_KEY, kind === "condition" ? "a condition" : "this operation");
}
