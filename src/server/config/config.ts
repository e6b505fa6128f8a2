import fs from "node:fs";
import path from "node:path";
import { MIB } from "../../protocol/limits.js";
import type { ReplicaSettings } from "../../replica/ports.js";
import { type Address, AddressError, isWildcard, parseAddresses } from "../../rpc/address.js";
import type { TlsFiles } from "../../rpc/tls/credentials.js";
import { describeIdleRules, LogPolicyError } from "../../text/log-policy.js";
import { isSetByKubernetes } from "../../text/variables.js";
import { type Assignment, furtherLines, isHeading, parseConfigFile, type StrayLine, unquote } from "./config-file.js";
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
import { spell } from "./own-entry.js";
import { securityRemedy, TLS_KEYS } from "./security-names.js";
import { adviceFor, isNearlyKnown } from "./unknown-names.js";

const DEFAULT_CONFIG_FILE = "logcabin.conf";
const MAX_FILE_BYTES = MIB;
const MAX_BLAMED_LINES = 100;
const CLIENT_VARIABLE = /^LOGCABIN_(CLUSTER|CLIENT_(CA|CERT|KEY|CRL)|FENCING_TOKEN|LOCK_CONDITION)$/;

/** What a shell or another file format would interpret, and this one takes literally. */
const LITERAL_TRAPS: readonly (readonly [RegExp, string])[] = [
  [/^~/, '"~" does not mean the home folder'],
  [/\$[{(a-z_]|%\w+%/i, "variables are not expanded"],
  [/;|\s\/\//, 'only "#" starts a comment'],
];
const SECURITY_KEYS: readonly Key[] = [...TLS_KEYS, "auditLogFile"];
const TEXT_KEYS: readonly Key[] = ["storagePath", "clusterUUID", ...SECURITY_KEYS];

export interface ZooKeeperSettings {
  readonly address: Address;
  /** A character for each byte. */
  readonly directory: string;
  readonly containerMs: number;
  readonly minSessionMs: number;
  readonly maxSessionMs: number;
  readonly needsCertificates: boolean;
  readonly superDigest?: string | undefined;
}

export interface Config extends Pick<Values, keyof typeof DEFAULTS | "serverId"> {
  readonly listen: readonly Address[];
  /** What peers and clients are told. */
  readonly addresses: string;
  /** Each as `host:port`, in lower case. */
  readonly initialMembers?: readonly string[] | undefined;
  /** Absolute. */
  readonly folder: string;
  readonly httpAddress: Address | undefined;
  /** Set when the process has too few file descriptors for the usual number. */
  readonly maxHttpConnections?: number;
  readonly zookeeper?: ZooKeeperSettings | undefined;
  readonly tls: TlsFiles | undefined;
  /** Absolute. */
  readonly auditLogFile?: string | undefined;
  readonly replica: ReplicaSettings;
  readonly notices: readonly string[];
  readonly warnings: readonly string[];
}

/** What a file and the environment say, before the keys are put together. */
export interface Settings {
  readonly source: string;
  readonly given: Partial<Values>;
  readonly latest: ReadonlyMap<string, Assignment>;
  readonly warnings: readonly string[];
}

type Environment = Readonly<Record<string, string | undefined>>;

function refuseIfAboutSecurity(name: string, complaint: string, spell: (key: string) => string = String): void {
  const remedy = securityRemedy(name, spell);
  if (remedy) throw new ConfigError(`${complaint}: ${remedy}`);
}

function withAdvice(text: string, advice: string | undefined): string {
  return advice ? `${text}; ${advice}` : text;
}

function quoteLine({ stray, origin }: StrayLine): string {
  return `${origin}: ${JSON.stringify(stray.slice(0, 80))}`;
}

/** For YAML's "name: value", and for another format's comment. Any other first word may be that of a sentence. */
function adviceForLine({ stray }: StrayLine): string | undefined {
  const [start] = /^([^\s:]+(?=:\s)|;|\/\/)/.exec(stray) ?? [];
  return start && adviceFor(start);
}

/** The warning for a line with no "=". Throws if it looks like a security setting, such as "tls: on". */
function judgeStray(line: StrayLine): string {
  const [name = ""] = isHeading(line.stray) ? [line.stray] : line.stray.split(/[\s:]/, 1);
  refuseIfAboutSecurity(name, `${quoteLine(line)} has no "="`);
  if (isHeading(line.stray)) return `${quoteLine(line)} is ignored; there are no sections`;
  return withAdvice(`${quoteLine(line)} is ignored, since it has no "=" and continues no value`, adviceForLine(line));
}

/** The warning for an unknown key. Throws if running on the default instead could do harm. */
function judgeUnknown({ name, origin }: Assignment): string {
  const unknown = `${origin}: unknown key ${JSON.stringify(name.slice(0, 80))}`;
  const advice = adviceFor(name);
  if (advice && isNearlyKnown(name)) throw new ConfigError(`${unknown}; ${advice}`);
  refuseIfAboutSecurity(name, unknown);
  if (isNearlyKnown(name)) throw new ConfigError(`${unknown}; correct it or remove it`);
  return withAdvice(`${unknown} is ignored`, advice);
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
      const advice = adviceFor(variable, environmentName);
      if (!advice && !variable.startsWith("LOGCABIN_")) continue;
      warnings.push(withAdvice(`ignoring the unknown variable ${variable}`, advice));
    }
  }
  return assignments;
}

function parseWhole(key: Key, { value, origin }: Assignment): Values[Key] | undefined {
  const text = unquote(value, origin);
  if (text === "" && key === "storagePath") throw new ConfigError(`${origin}: ${key} is empty; name a folder`);
  try {
    return text === "" ? undefined : PARSERS[key](text);
  } catch (error) {
    if (!(error instanceof ConfigError || error instanceof AddressError || error instanceof LogPolicyError))
      throw error;
    throw new ConfigError(`${origin}: bad ${key}: ${error.message}`, { cause: error });
  }
}

/** A line in another file format is taken for more of the value above it. So blame the first line that spoils a value. */
function blameLine(key: Key, assignment: Assignment): ConfigError | undefined {
  let value = assignment.value.split("\n", 1)[0] ?? "";
  const failure = (): Error | undefined => {
    try {
      parseWhole(key, { ...assignment, value });
      return undefined;
    } catch (error) {
      return error as Error;
    }
  };
  if (failure()) return undefined;
  for (const line of furtherLines(assignment).slice(0, MAX_BLAMED_LINES)) {
    value += `\n${line.stray}`;
    const error = failure();
    if (!error) continue;
    const cause = error.cause instanceof Error ? ` (${error.cause.message})` : "";
    const advice = adviceForLine(line) ?? "correct it or remove it";
    return new ConfigError(`${quoteLine(line)} has no "=", so it continues ${key} and spoils it${cause}; ${advice}`);
  }
  return undefined;
}

function parseValue(key: Key, assignment: Assignment): Values[Key] | undefined {
  try {
    return parseWhole(key, assignment);
  } catch (error) {
    throw blameLine(key, assignment) ?? error;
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
    selfCheckPeriodMs: values.selfCheckIntervalMilliseconds,
    heldVersion: values.holdStateMachineVersion,
    maxAppendBytes: MIB,
    maxInFlightBytes: 4 * MIB,
    lineagePeriodMs: 120 * electionTimeoutMs,
    maxCachedBytes: 16 * MIB,
    maxUnappliedBytes: 8 * MIB,
    maxWaitingBytes: 128 * MIB,
  };
}

/** `source` names the file in messages. The environment overrides it. */
export function readSettings(
  fromFile: readonly (Assignment | StrayLine)[],
  source: string,
  environment: Environment,
): Settings {
  const warnings: string[] = [];
  const latest = new Map<string, Assignment>();
  for (const assignment of [...fromFile, ...fromEnvironment(environment, warnings)]) {
    if ("stray" in assignment) {
      warnings.push(judgeStray(assignment));
      continue;
    }
    const known = findKey(assignment.name);
    // Nothing reads the value of an unknown or ignored key, so a security setting that continues it would be lost.
    if (!(known && known in PARSERS)) for (const line of furtherLines(assignment)) warnings.push(judgeStray(line));
    if (known) latest.set(known, assignment);
    else warnings.push(judgeUnknown(assignment));
  }

  const given: Partial<Values> = {};
  for (const [key, assignment] of latest) {
    const value = key in PARSERS ? parseValue(key as Key, assignment) : undefined;
    if (value !== undefined) Object.assign(given, { [key]: value });
    else if (SECURITY_KEYS.includes(key as Key)) warnings.push(`${assignment.origin}: ${key} is empty, so it is off`);
    if (typeof value === "string") warnings.push(...literalWarnings(key as Key, assignment));
  }
  return { source, given, latest, warnings };
}

export function configFrom({ source, given, latest, warnings: earlier }: Settings): Config {
  const warnings = [...earlier];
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
  if (values.zookeeperTls && !usesTls) need("tlsCaFile", "is needed for zookeeperTls = on");
  const {
    zookeeperMinSessionMilliseconds: minSessionMs = 500,
    zookeeperMaxSessionMilliseconds: maxSessionMs = 600_000,
  } = values;
  if (minSessionMs > maxSessionMs)
    throw new ConfigError(
      `${source}: zookeeperMinSessionMilliseconds (${minSessionMs}) must not be above zookeeperMaxSessionMilliseconds (${maxSessionMs})`,
    );
  const idle = values.zookeeperAddress ? [] : Object.keys(given).filter((key) => key.startsWith("zookeeper"));
  if (idle.length > 0) warnings.push(`without zookeeperAddress, these have no effect: ${idle.join(", ")}`);
  const ignored = IGNORED_KEYS.filter((key) => latest.has(key));
  return {
    ...values,
    serverId,
    addresses,
    replica,
    warnings,
    listen: parseAddresses(listenAddresses),
    initialMembers: values.initialMembers?.map(spell),
    folder: path.resolve(values.storagePath, `server${serverId}`),
    httpAddress: values.httpAddress,
    zookeeper: values.zookeeperAddress && {
      address: values.zookeeperAddress,
      directory: values.zookeeperDirectory ?? "/znodes",
      containerMs: values.zookeeperContainerMilliseconds ?? 60_000,
      minSessionMs,
      maxSessionMs,
      needsCertificates: values.zookeeperTls ?? !!usesTls,
      superDigest: values.zookeeperSuperDigest,
    },
    tls: usesTls
      ? { ca: tlsFile("tlsCaFile"), cert: tlsFile("tlsCertFile"), key: tlsFile("tlsKeyFile"), crl }
      : undefined,
    auditLogFile: values.auditLogFile && path.resolve(values.auditLogFile),
    notices: ignored.length > 0 ? [`these LogCabin keys have no meaning here: ${ignored.join(", ")}`] : [],
  };
}

/** With no `file` named, the default one may be absent as long as the environment configures the server. */
export function loadSettings(file: string | undefined, environment: Environment): Settings {
  const name = file ?? DEFAULT_CONFIG_FILE;
  if (!file && !fs.existsSync(name) && KNOWN_KEYS.some((key) => environment[environmentName(key)])) {
    return readSettings([], "the environment", environment);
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
  return readSettings(parseConfigFile(bytes, name), name, environment);
}
