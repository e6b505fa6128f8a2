// The options that the three client programs share.
import { type Command, InvalidArgumentError, Option } from "commander";
import { Client, defaultCluster } from "../client/client.js";
import type { ClientOptions } from "../client/types.js";
import { lookUpInChildProcesses } from "../platform/look-up.js";
import { allows, type LogLevel, type LogPolicy, parseLogPolicy } from "../text/log-policy.js";
import { followTlsFiles } from "./follow-tls-files.js";
import { parseTime } from "./option-values.js";
import { tell, UsageError } from "./run-program.js";

export interface ConnectionOptions {
  readonly cluster?: string;
  readonly clusterUuid?: string;
  readonly timeout?: number;
  readonly quiet?: true;
  readonly verbose?: true;
  readonly verbosity?: LogPolicy;
  readonly tlsCa?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsCrl?: string;
}

export function parsePolicyOption(text: string): LogPolicy {
  try {
    return parseLogPolicy(text);
  } catch (error) {
    throw new InvalidArgumentError(`${(error as Error).message}.`);
  }
}

export const CLUSTER_OPTION: Option = new Option(
  "-c, --cluster <addresses>",
  "comma-separated host[:port] of servers (default: $LOGCABIN_CLUSTER, else 127.0.0.1:5254 to 5256)",
);

export function addConnectionOptions(program: Command): Command {
  lookUpInChildProcesses();
  const pem = (name: string, description: string): Option =>
    new Option(`--tls-${name} <file>`, description).env(`LOGCABIN_CLIENT_${name.toUpperCase()}`);
  return program
    .option("-t, --timeout <time>", "give up on a call after this long, as in 10s (default: 0, never)", parseTime)
    .option("-q, --quiet", "print no notices or progress")
    .option("-v, --verbose", "say more on stderr")
    .option(
      "--verbosity <policy>",
      "what to say on stderr: SILENT, ERROR, WARNING, NOTICE or VERBOSE",
      parsePolicyOption,
    )
    .option("--cluster-uuid <uuid>", "use only servers with this clusterUUID")
    .addOption(pem("ca", "the certificate authority, for mutual TLS"))
    .addOption(pem("cert", "this client's certificate"))
    .addOption(pem("key", "this client's key"))
    .addOption(pem("crl", "a revocation list, for the servers' certificates"));
}

/** Writes to stderr if the verbosity allows. A program's one component is named "client". */
export function say(options: ConnectionOptions, level: LogLevel, text: string): void {
  const fallback = options.verbose ? "VERBOSE" : options.quiet ? "WARNING" : "NOTICE";
  if (allows([...(options.verbosity ?? []), { pattern: "", level: fallback }], "client", level)) tell(text);
}

export function toClientOptions(options: ConnectionOptions): ClientOptions {
  const { tlsCa: ca, tlsCert: cert, tlsKey: key, tlsCrl: crl } = options;
  if ((ca || cert || key || crl) && !(ca && cert && key))
    throw new UsageError("TLS needs --tls-ca, --tls-cert and --tls-key");
  const warn = (text: string): void => say(options, "WARNING", text);
  return {
    timeoutMs: Math.ceil(options.timeout ?? 0),
    clusterUuid: options.clusterUuid,
    tls: ca && cert && key ? followTlsFiles({ ca, cert, key, crl: crl || undefined }, warn) : undefined,
    onUnreachable: (explanation) => warn(`${explanation}\nStill trying; --timeout sets a limit.`),
  };
}

export function clusterOf(options: ConnectionOptions): string {
  return options.cluster ?? defaultCluster();
}

export async function withClient<Result>(
  options: ConnectionOptions & { readonly dir?: string },
  work: (client: Client) => Promise<Result>,
): Promise<Result> {
  const client = new Client(clusterOf(options), { ...toClientOptions(options), workingDirectory: options.dir });
  say(options, "VERBOSE", `using the cluster at ${clusterOf(options)}`);
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}
