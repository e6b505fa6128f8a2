import fs from "node:fs";
import path from "node:path";
import { MIB } from "../../protocol/limits.js";
import type { ReplicaSettings } from "../../replica/ports.js";
import { type Address, AddressError, isWildcard, parseAddresses } from "../../rpc/address.js";
import type { TlsFiles } from "../../rpc/tls/credentials.js";
import { describeIdleRules, LogPolicyError } from "../../text/log-policy.js";
import { isSetByKubernetes } from "../../text/variables.js";
import { type Assignment, parseConfigFile, type StrayLine, unquote } from "./config-file.js";
import {
  ConfigError,
  DEFAULTS,
  environmentName,
  findKey,
  IGNORED_KEYS,
  type Key,
  KNOWN_KEYS,
  PARSERS,
  type Values,
} from "./keys.js";
import { securityRemedy } from "./security-names.js";
import { mistypedFor, nearest } from "./unknown-names.js";

const DEFAULT_CONFIG_FILE = "logcabin.conf";
const MAX_FILE_BYTES = MIB;
const CLIENT_VARIABLE = /^LOGCABIN_(CLUSTER|CLIENT_(CA|CERT|KEY|CRL)|FENCING_TOKEN|LOCK_CONDITION)$/;

/** What a shell or another file format would interpret, and this one takes literally. */
const LITERAL_TRAPS: readonly (readonly [RegExp, string])[] = [
  [/^~/, '"~" does not mean the home folder'],
  [/\$[{(a-z_]|%\w+%/i, "variables are not expanded"],
  [/;|\s\/\//, 'only "#" starts a comment'],
];
const SECURITY_KEYS: readonly Key[] = ["tlsCaFile", "tlsCertFile", "tlsKeyFile", "tlsCrlFile", "auditLogFile"];
const TEXT_KEYS: readonly Key[] = ["storagePath", "clusterUUID", ...SECURITY_KEYS];

export interface Config extends Pick<Values, keyof typeof DEFAULTS | "serverId"> {
  readonly listen: readonly Address[];
  /** What peers and clients are told. */
  readonly addresses: string;
  /** Absolute. */
  readonly folder: string;
  readonly httpAddress: Address | undefined;
  /** Set when the process has too few file descriptors for the usual number. */
  readonly maxHttpConnections?: number;
  readonly tls: TlsFiles | undefined;
  /** Absolute. */
  readonly auditLogFile?: string | undefined;
  readonly replica: ReplicaSettings;
  readonly notices: readonly string[];
  readonly warnings: readonly string[];
}

type Environment = Readonly<Record<string, string | undefined>>;

function refuseIfAboutSecurity(name: string, complaint: string, spell: (key: string) => string = String): void {
  const remedy = securityRemedy(name, spell);
  if (remedy) throw new ConfigError(`${complaint}: ${remedy}`);
}

/** Refuses a line with no "=" that looks like a security setting, such as "tls: on". */
function refuseStraySecurity(line: string, origin: string): void {
  refuseIfAboutSecurity(line.split(/[\s:]/, 1)[0] ?? "", `${origin}: ${JSON.stringify(line.slice(0, 80))} has no "="`);
}

function fromEnvironment(environment: Environment, warnings: string[]): Assignment[] {
  const names = KNOWN_KEYS.map(environmentName);
  const assignments: Assignment[] = [];
  for (const [variable, value = ""] of Object.entries(environment)) {
    if (!/^LOGCABIN_/i.test(variable)) continue;
    const name = KNOWN_KEYS[names.indexOf(variable)];
    if (value.trim() === "") {
      if (TEXT_KEYS.includes(name as Key)) warnings.push(`environment variable ${variable} is empty, so it is ignored`);
    } else if (name) assignments.push({ name, value: value.trim(), origin: `environment variable ${variable}` });
    else if (!CLIENT_VARIABLE.test(variable) && !isSetByKubernetes(variable, value)) {
      refuseIfAboutSecurity(variable, `unknown environment variable ${variable}`, environmentName);
      if (!variable.startsWith("LOGCABIN_")) continue;
      const meant = mistypedFor(variable, names);
      const hint = meant ? `did you mean ${meant}?` : `the nearest known one is ${nearest(variable, names)}`;
      warnings.push(`ignoring the unknown variable ${variable}; ${hint}`);
    }
  }
  return assignments;
}

function parseValue(key: Key, { value, origin }: Assignment): Values[Key] | undefined {
  const text = unquote(value, origin);
  if (text === "" && key === "storagePath") throw new ConfigError(`${origin}: ${key} is empty; name a folder`);
  try {
    return text === "" ? undefined : PARSERS[key](text);
  } catch (error) {
    if (!(error instanceof ConfigError || error instanceof AddressError || error instanceof LogPolicyError))
      throw error;
    throw new ConfigError(`${origin}: bad ${key}: ${error.message}`);
  }
}

function literalWarnings(key: Key, { value, origin }: Assignment): string[] {
  const text = unquote(value, origin);
  const traps = TEXT_KEYS.includes(key) ? LITERAL_TRAPS.filter(([pattern]) => pattern.test(text)) : [];
  return traps.map(([, trap]) => `${origin}: ${key} is taken literally, as ${JSON.stringify(text)}: ${trap}`);
}

function replicaSettings(values: Partial<Values> & typeof DEFAULTS): ReplicaSettings {
  const electionTimeoutMs = values.electionTimeoutMilliseconds;
  return {
    electionTimeoutMs,
    heartbeatPeriodMs: values.heartbeatPeriodMilliseconds ?? electionTimeoutMs / 2,
    backoffMs: values.rpcFailureBackoffMilliseconds ?? electionTimeoutMs / 2,
    maxEntriesPerAppend: values.maxLogEntriesPerRequest,
    snapshotMinLogBytes: values.snapshotMinLogSize,
    snapshotRatio: values.snapshotRatio,
    maxAppendBytes: MIB,
    maxInFlightBytes: 4 * MIB,
    maxCachedBytes: 16 * MIB,
    maxUnappliedBytes: 8 * MIB,
    maxWaitingBytes: 128 * MIB,
  };
}

/** `source` names the file in messages. The environment overrides it. */
export function buildConfig(
  fromFile: readonly (Assignment | StrayLine)[],
  source: string,
  environment: Environment,
): Config {
  const warnings: string[] = [];
  const latest = new Map<string, Assignment>();
  for (const assignment of [...fromFile, ...fromEnvironment(environment, warnings)]) {
    if ("stray" in assignment) {
      refuseStraySecurity(assignment.stray, assignment.origin);
      const line = JSON.stringify(assignment.stray.slice(0, 80));
      warnings.push(`${assignment.origin}: ${line} is ignored, since it has no "=" and continues no value`);
      continue;
    }
    const known = findKey(assignment.name);
    // Nothing reads the value of an unknown or ignored key, so a security setting that continues it would be lost.
    const unread = known && known in PARSERS ? [] : assignment.value.split("\n").slice(1);
    for (const line of unread) {
      refuseStraySecurity(line, `after ${assignment.origin}`);
      warnings.push(`after ${assignment.origin}: ${JSON.stringify(line.slice(0, 80))} is ignored, since it has no "="`);
    }
    if (known) {
      latest.set(known, assignment);
      continue;
    }
    // Running on the default instead of a mistyped key could do harm.
    const meant = mistypedFor(assignment.name, KNOWN_KEYS);
    const unknown = `${assignment.origin}: unknown key ${JSON.stringify(assignment.name.slice(0, 80))}`;
    if (meant) throw new ConfigError(`${unknown}; did you mean ${meant}?`);
    refuseIfAboutSecurity(assignment.name, unknown);
    warnings.push(`${unknown} is ignored; the nearest known key is ${nearest(assignment.name, KNOWN_KEYS)}`);
  }

  const given: Partial<Values> = {};
  for (const [key, assignment] of latest) {
    const value = key in PARSERS ? parseValue(key as Key, assignment) : undefined;
    if (value !== undefined) Object.assign(given, { [key]: value });
    else if (SECURITY_KEYS.includes(key as Key)) warnings.push(`${assignment.origin}: ${key} is empty, so it is off`);
    if (typeof value === "string") warnings.push(...literalWarnings(key as Key, assignment));
  }
  const values = { ...DEFAULTS, ...given };
  const need = <Name extends Key>(key: Name, reason = "is required"): Values[Name] => {
    const value = given[key];
    if (value !== undefined) return value as Values[Name];
    throw new ConfigError(`${source}: ${key} ${reason}; add a line "${key} = ..." or set ${environmentName(key)}`);
  };

  const serverId = need("serverId");
  const listenAddresses = need("listenAddresses");
  const addresses = values.advertiseAddresses ?? listenAddresses;
  if (parseAddresses(addresses).some(({ host }) => isWildcard(host))) {
    warnings.push(`other hosts cannot reach this server at ${addresses}; set advertiseAddresses to where they can`);
  }
  warnings.push(...describeIdleRules(values.logPolicy));
  const replica = replicaSettings(values);
  if (replica.heartbeatPeriodMs >= replica.electionTimeoutMs) {
    const { origin } = latest.get("heartbeatPeriodMilliseconds") ?? { origin: source };
    const limit = `electionTimeoutMilliseconds (${replica.electionTimeoutMs})`;
    throw new ConfigError(`${origin}: heartbeatPeriodMilliseconds must be less than ${limit}`);
  }
  const tlsFile = (key: `tls${"Ca" | "Cert" | "Key"}File`): string => path.resolve(need(key, "is needed for TLS"));
  const usesTls = values.tlsCaFile ?? values.tlsCertFile ?? values.tlsKeyFile ?? values.tlsCrlFile;
  const crl = values.tlsCrlFile && path.resolve(values.tlsCrlFile);
  const ignored = IGNORED_KEYS.filter((key) => latest.has(key));
  return {
    ...values,
    serverId,
    addresses,
    replica,
    warnings,
    listen: parseAddresses(listenAddresses),
    folder: path.resolve(values.storagePath, `server${serverId}`),
    httpAddress: values.httpAddress,
    tls: usesTls
      ? { ca: tlsFile("tlsCaFile"), cert: tlsFile("tlsCertFile"), key: tlsFile("tlsKeyFile"), crl }
      : undefined,
    auditLogFile: values.auditLogFile && path.resolve(values.auditLogFile),
    notices: ignored.length > 0 ? [`these LogCabin keys have no meaning here: ${ignored.join(", ")}`] : [],
  };
}

/** With no `file` named, the default one may be absent as long as the environment configures the server. */
export function loadConfig(file: string | undefined, environment: Environment): Config {
  const name = file ?? DEFAULT_CONFIG_FILE;
  if (!file && !fs.existsSync(name) && KNOWN_KEYS.some((key) => environment[environmentName(key)])) {
    return buildConfig([], "the environment", environment);
  }
  let bytes: Buffer;
  try {
    if (fs.statSync(name).size > MAX_FILE_BYTES) throw new Error("it is larger than 1 MiB");
    bytes = fs.readFileSync(name);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const problem = code === "ENOENT" ? "there is no such file" : message;
    throw new ConfigError(
      `cannot read the configuration file ${path.resolve(name)}: ${problem}; name one with --config`,
    );
  }
  return buildConfig(parseConfigFile(bytes, name), name, environment);
}
