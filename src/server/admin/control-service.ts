// Service 3, which logcabinctl calls: one server's log, statistics and snapshots.
import Long from "long";
import { client, control } from "../../protocol/generated/messages.js";
import { ControlOp, RpcStatus, Service, SnapshotCommand } from "../../protocol/services.js";
import { EMPTY, encode, isPresent, toNumber, toWireId } from "../../protocol/values.js";
import { describeIdleRules, formatLogPolicy, LogPolicyError, parseLogPolicy } from "../../text/log-policy.js";
import { decoding, type Route } from "../calls/router.js";
import { LogFileError } from "../logging/log-output.js";
import { collectStats, logStats, NANOSECONDS_PER_MS, type StatsParts } from "../monitoring/stats.js";
import type { Uses } from "../parts.js";

type Parts = StatsParts & Uses<"logs">;

const MAX_FILENAME_LENGTH = 4096;

function text(value: string): Buffer {
  return encode(control.Text, { text: value });
}

async function changeLogFile(change: () => Promise<void>): Promise<Buffer> {
  try {
    await change();
    return EMPTY;
  } catch (error) {
    if (error instanceof LogFileError) return text(error.message);
    throw error;
  }
}

function setPolicy({ logs }: Parts, policy: string): Buffer | undefined {
  try {
    logs.policy = parseLogPolicy(policy);
    for (const warning of describeIdleRules(logs.policy)) logs.of.server.warn(warning);
    return EMPTY;
  } catch (error) {
    if (error instanceof LogPolicyError) return undefined;
    throw error;
  }
}

function controlSnapshot({ replica }: Parts, command: number): Buffer {
  const { start, stop, restart } = SnapshotCommand;
  if (command !== start && command !== stop && command !== restart) return text(`unknown snapshot command ${command}`);
  if (command !== start) replica.abortSnapshot();
  if (command !== stop) replica.startSnapshot();
  return EMPTY;
}

function inhibit({ replica }: Parts, request: control.Inhibition): Buffer {
  const nanoseconds = isPresent(request, "nanoseconds") ? toNumber(request.nanoseconds) : Number.POSITIVE_INFINITY;
  replica.inhibitSnapshots(nanoseconds / NANOSECONDS_PER_MS);
  if (nanoseconds > 0) replica.abortSnapshot();
  return EMPTY;
}

function inhibitionLeft({ replica, clock }: Parts): Buffer {
  const leftMs = Math.max(0, replica.status().snapshotsInhibitedUntil - clock.now());
  return encode(control.Inhibition, { nanoseconds: Long.fromNumber(leftMs * NANOSECONDS_PER_MS) });
}

export function controlRoutes(parts: Parts): Route[] {
  const { config, logs } = parts;
  /** `answer` returns undefined for an invalid request. */
  const route = <Request>(
    opcode: number,
    type: { decode(bytes: Uint8Array): Request },
    answer: (request: Request) => Buffer | Promise<Buffer> | undefined,
  ): Route => ({
    service: Service.control,
    opcode,
    name: "control",
    needs: "administer",
    handle: decoding(type, (request, call) =>
      call.caller.whenWritable(() => {
        const reply = answer(request);
        if (reply instanceof Promise) void reply.then((body) => call.reply(body));
        else if (reply) call.reply(reply);
        else call.reject(RpcStatus.invalidRequest);
      }),
    ),
  });
  const info = { serverId: toWireId(config.serverId), addresses: config.addresses, processId: process.pid };
  return [
    route(ControlOp.getLogFilename, client.Empty, () => text(logs.output.filename ?? "")),
    route(ControlOp.setLogFilename, control.Text, ({ text: name }) =>
      name.length > MAX_FILENAME_LENGTH
        ? text("the file name is too long")
        : changeLogFile(() => logs.output.moveTo(name)),
    ),
    route(ControlOp.getLogPolicy, client.Empty, () => text(formatLogPolicy(logs.policy))),
    route(ControlOp.setLogPolicy, control.Text, (request) => setPolicy(parts, request.text)),
    route(ControlOp.reopenLog, client.Empty, () => changeLogFile(() => logs.output.reopen())),
    route(ControlOp.getServerInfo, client.Empty, () => encode(control.ServerInfo, info)),
    route(ControlOp.dumpStats, client.Empty, () => {
      logStats(parts);
      return EMPTY;
    }),
    route(ControlOp.getStats, client.Empty, () => encode(control.StatsReply, { stats: collectStats(parts) })),
    route(ControlOp.snapshot, control.SnapshotCommand, ({ command }) => controlSnapshot(parts, command)),
    route(ControlOp.getInhibition, client.Empty, () => inhibitionLeft(parts)),
    route(ControlOp.setInhibition, control.Inhibition, (request) => inhibit(parts, request)),
  ];
}
