#!/usr/bin/env node
import { Command } from "commander";
import Long from "long";
import { callServer, GET_STATS, type ServerCall } from "../client/cluster/server-calls.js";
import { control } from "../protocol/generated/messages.js";
import { ControlOp, Service, SnapshotCommand } from "../protocol/services.js";
import { encode, toNumber, toServerId } from "../protocol/values.js";
import { formatLogPolicy, type LogPolicy } from "../text/log-policy.js";
import { printable, toPrintableJson } from "../text/printable.js";
import { runClientProgram, warn } from "./client-program.js";
import {
  addConnectionOptions,
  type ConnectionOptions,
  parsePolicyOption,
  toClientOptions,
} from "./connection-options.js";
import { fullName } from "./flag-checks.js";
import { print, printJson } from "./io.js";
import { formatDuration, parseTime } from "./option-values.js";
import { configure, UsageError } from "./run-program.js";

const WEEK_MS = parseTime("1 week");

const program = addConnectionOptions(
  configure(new Command("logcabinctl"))
    .description("Inspects and controls one server.")
    .option("-s, --server <addresses>", "host[:port] of the server", "localhost:5254")
    .option("--json", "print data as JSON"),
);

function options(): ConnectionOptions & { readonly server: string; readonly json?: true } {
  return program.opts();
}

function call<Result>(request: Omit<ServerCall<Result>, "service">): Promise<Result> {
  return callServer(options().server, { ...request, service: Service.control }, toClientOptions(options()));
}

/** For calls whose reply is empty, or an error text. */
async function callOrThrow(opcode: number, body?: Buffer): Promise<void> {
  const error = await call({ opcode, body, interpret: (reply) => control.Text.decode(reply).text });
  if (error) throw new UsageError(error);
}

async function printText(opcode: number, name: string): Promise<void> {
  const text = await call({ opcode, interpret: (reply) => control.Text.decode(reply).text });
  await (options().json ? printJson({ [name]: text }) : print(printable(text), "\n"));
}

/** Protobuf's text format, as LogCabin prints it. */
function* textLines(message: object, indent: string): Generator<string, void> {
  for (const [field, values] of Object.entries(message)) {
    const name = indent + field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    for (const value of [values].flat()) {
      if (typeof value === "object") yield* [`${name} {\n`, ...textLines(value, `${indent}  `), `${indent}}\n`];
      else if (field === "state") yield `${name}: ${["UNKNOWN", "FOLLOWER", "CANDIDATE", "LEADER"][value]}\n`;
      else yield `${name}: ${field === "addresses" ? toPrintableJson(value) : value}\n`;
    }
  }
}

function printMessage(message: object): Promise<void> {
  return options().json ? printJson(message) : print(...textLines(message, ""));
}

function inhibit(milliseconds: number): Promise<void> {
  const nanoseconds = Long.fromNumber(Math.ceil(milliseconds * 1e6), true);
  return callOrThrow(ControlOp.setInhibition, encode(control.Inhibition, { nanoseconds }));
}

function group(parent: Command, name: string, description: string): Command {
  return parent.command(name).description(description);
}

group(group(program, "info", "who the server is"), "get", "print its id, addresses and process id").action(async () => {
  const interpret = (reply: Buffer): control.ServerInfo => control.ServerInfo.decode(reply);
  const { serverId, addresses, processId } = await call({ opcode: ControlOp.getServerInfo, interpret });
  await printMessage({ serverId: toServerId(serverId), addresses, processId: toNumber(processId) });
});

const stats = group(program, "stats", "its statistics");
group(stats, "get", "print them").action(async () => printMessage(await call(GET_STATS)));
group(stats, "dump", "write them to its log").action(() => callOrThrow(ControlOp.dumpStats));

const debug = group(program, "debug", "its log");
const filename = group(debug, "filename", "the file that it logs to");
group(filename, "get", "print it").action(() => printText(ControlOp.getLogFilename, "filename"));
group(filename, "set", "log to another file in the same folder")
  .argument("<path>")
  .action((text: string) => callOrThrow(ControlOp.setLogFilename, encode(control.Text, { text })));
const policy = group(debug, "policy", "what it logs");
group(policy, "get", "print it").action(() => printText(ControlOp.getLogPolicy, "policy"));
group(policy, "set", "change it")
  .argument("<policy>", "comma-separated LEVEL or PATTERN@LEVEL", parsePolicyOption)
  .action((rules: LogPolicy) =>
    callOrThrow(ControlOp.setLogPolicy, encode(control.Text, { text: formatLogPolicy(rules) })),
  );
group(debug, "rotate", "reopen the log file").action(() => callOrThrow(ControlOp.reopenLog));

const snapshot = group(program, "snapshot", "its snapshots");
const descriptions = { start: "begin one now", stop: "abort the one under way", restart: "abort it and begin another" };
for (const name of ["start", "stop", "restart"] as const) {
  const body = encode(control.SnapshotCommand, { command: SnapshotCommand[name] });
  group(snapshot, name, descriptions[name]).action(() => callOrThrow(ControlOp.snapshot, body));
}
const inhibition = group(snapshot, "inhibit", "keep it from starting snapshots by itself");
group(inhibition, "get", "print the time left").action(async () => {
  const interpret = (reply: Buffer): bigint => BigInt(String(control.Inhibition.decode(reply).nanoseconds));
  const nanoseconds = await call({ opcode: ControlOp.getInhibition, interpret });
  await (options().json ? printJson({ seconds: Number(nanoseconds) / 1e9 }) : print(formatDuration(nanoseconds), "\n"));
});
group(inhibition, "set", "abort any snapshot, and start none for a time")
  .argument("[time...]", "as in 2 hours (default: one week)")
  .action((words: string[]) => inhibit(words.length > 0 ? parseTime(words.join(" ")) : WEEK_MS));
group(inhibition, "clear", "allow them again").action(() => inhibit(0));

program.hook("preAction", (_, command) => {
  if (options().json && command.name() !== "get") warn(program, `--json has no effect on ${fullName(command)}`);
});
await runClientProgram(program);
