import { once } from "node:events";
import { createSecureContext } from "node:tls";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Gateway, GatewayOptions } from "../../gateway/gateway.js";
import { KIB, MIB } from "../../protocol/limits.js";
import { type Address, formatAddress, parseAddresses } from "../../rpc/address.js";
import { readLines } from "../../text/lines.js";
import { clusterOf, say, toClientOptions } from "../connection-options.js";
import { interruptibly, print, printJson, readInput } from "../io.js";
import { describeError, tell, UsageError } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";

export const DEFAULT_GATEWAY_ADDRESS: Address = { host: "127.0.0.1", port: 8254 };
const MAX_TOKEN_FILE_BYTES = 4 * KIB;
const SHORT_TOKEN_LENGTH = 16;

interface CommandOptions extends GlobalOptions {
  readonly listen: Address;
  readonly tokenFile?: string;
  readonly allowHost?: string[];
  readonly readOnly?: true;
  readonly readFrom?: "leader" | "any";
  readonly httpsCert?: string;
  readonly httpsKey?: string;
}

/** As any address, but with the gateway's default port, and with port 0 for any that is free. */
function parseListen(text: string): Address {
  const [, host = "", port = DEFAULT_GATEWAY_ADDRESS.port] = /^([^,]*?)(?::(\d+))?$/.exec(text) ?? [];
  try {
    const [address] = parseAddresses(host);
    if (address && Number(port) <= 65_535 && !/:\d+$/.test(host)) return { host: address.host, port: Number(port) };
  } catch {
    // The parser's own message would suggest a server's port, so the one below is used instead.
  }
  throw new InvalidArgumentError("Write one host:port, as in 127.0.0.1:8254 or [::1]:8254.");
}

function addHosts(text: string, earlier: string[] = []): string[] {
  const names = text.split(",").map((name) => name.trim());
  if (names.every((name) => /^(?:[\w.-]+|\[[0-9a-f:.]+\])$/i.test(name))) return [...earlier, ...names];
  throw new InvalidArgumentError("Write a name with no scheme or port, as in config.example.com.");
}

async function readToken(file: string): Promise<string> {
  const lines = [...readLines(await readInput(file, MAX_TOKEN_FILE_BYTES))].map(({ text }) => text.trim());
  const [token, ...more] = lines.filter(Boolean);
  if (token !== undefined && more.length === 0 && /^[!-~]+$/.test(token)) return token;
  const remedy = "make one with: openssl rand -hex 32";
  throw new UsageError(`${file} must hold one token, of ASCII characters without spaces, and nothing else; ${remedy}`);
}

async function readHttpsFiles({ httpsCert, httpsKey }: CommandOptions): Promise<GatewayOptions["https"]> {
  if (httpsCert === undefined && httpsKey === undefined) return undefined;
  if (httpsCert === undefined || httpsKey === undefined)
    throw new UsageError("HTTPS needs --https-cert and --https-key");
  const files = { cert: await readInput(httpsCert, MIB), key: await readInput(httpsKey, MIB) };
  try {
    // An empty file would pass for none at all.
    if (files.cert.length === 0 || files.key.length === 0) throw new Error("a file is empty");
    createSecureContext(files);
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string };
    throw new UsageError(`${httpsCert} and ${httpsKey} are not a PEM certificate and its key: ${reason ?? message}`);
  }
  return files;
}

/** The HTTP framework is loaded here, so that the other commands never pay for it. */
export async function openGateway(options: Omit<GatewayOptions, "onBug">): Promise<Gateway> {
  const { startGateway } = await import("../../gateway/gateway.js");
  try {
    return await startGateway({ ...options, onBug: (error) => tell(`gateway: ${describeError(error)}`) });
  } catch (cause) {
    const { syscall, code } = cause as NodeJS.ErrnoException;
    if (syscall !== "listen" && syscall !== "getaddrinfo") throw cause;
    const problem = code === "EADDRINUSE" ? "the port is in use" : (cause as Error).message;
    throw new UsageError(`cannot listen on ${formatAddress(options)}: ${problem}; choose another with --listen`, {
      cause,
    });
  }
}

async function gateway(options: CommandOptions): Promise<void> {
  const token = options.tokenFile === undefined ? undefined : await readToken(options.tokenFile);
  const https = await readHttpsFiles(options);
  const clientOptions = {
    ...toClientOptions(options),
    timeoutMs: options.timeout === undefined ? undefined : Math.ceil(options.timeout),
    readFrom: options.readFrom,
    onUnreachable: (explanation: string): void => say(options, "WARNING", explanation),
    onReachable: (): void => say(options, "NOTICE", "a leader answers again"),
  };
  const { listen, readOnly, allowHost: allowedHosts } = options;
  await interruptibly(async (signal) => {
    const interrupted = once(signal, "abort");
    const cluster = clusterOf(options);
    const running = await openGateway({ ...listen, cluster, clientOptions, token, https, readOnly, allowedHosts });
    if (!running.isLocal && !https) {
      const remedy = "give --https-cert and --https-key, or put an HTTPS proxy in front";
      say(
        options,
        "WARNING",
        `warning: without HTTPS, the token and all data cross the network in the clear; ${remedy}`,
      );
    }
    if (token !== undefined && token.length < SHORT_TOKEN_LENGTH) {
      say(options, "WARNING", `warning: a token of under ${SHORT_TOKEN_LENGTH} characters can be guessed`);
    }
    if (options.json) await printJson({ url: running.url });
    else await print(`The gateway and its console are at ${running.url}\n`);
    await interrupted;
    await running.stop();
  });
}

export function addGatewayCommand(program: Command): void {
  program
    .command("gateway")
    .description("serve the HTTP API and the browser console; here --timeout is 5s unless set")
    .addOption(
      new Option("--listen <host:port>", "where to listen; any but a loopback address needs --token-file")
        .argParser(parseListen)
        .default(DEFAULT_GATEWAY_ADDRESS, formatAddress(DEFAULT_GATEWAY_ADDRESS)),
    )
    .option("--token-file <file>", "holds the token that callers must send, as Authorization: Bearer TOKEN")
    .option("--read-only", "refuse every change")
    .addOption(
      new Option("--read-from <who>", "who serves reads and watches; the leader unless set").choices(["leader", "any"]),
    )
    .option("--https-cert <file>", "serve HTTPS with this PEM certificate")
    .option("--https-key <file>", "the certificate's PEM key")
    .option("--allow-host <names>", "host names to answer to, such as a proxy's; may be repeated", addHosts)
    .action(action(gateway));
}
