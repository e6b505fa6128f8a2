// Service 3.
import Long from "long";
import { client, control } from "../../protocol/generated/messages.js";
import { ControlOp, RpcStatus, Service, SnapshotCommand } from "../../protocol/services.js";
import { EMPTY, encode, isPresent, toNumber, toWireId } from "../../protocol/values.js";
import { formatLogPolicy, LogPolicyError, parseLogPolicy } from "../../text/log-policy.js";
import type { Context } from "../context.js";
import { LogFileError } from "../log-output.js";
import { collectStats, logStats, NANOSECONDS_PER_MS } from "../monitoring/stats.js";
import { decoding } from "./replies.js";
import type { Route } from "./router.js";

const MAX_FILENAME_LENGTH = 4096;

function text(value: string): Buffer {
  return encode(control.Text, { text: value });
}

function changeLogFile(change: () => void): Buffer {
  try {
    change();
    return EMPTY;
  } catch (error) {
    if (error instanceof LogFileError) return text(error.message);
    throw error;
  }
}

function setPolicy({ logs }: Context, policy: string): Buffer | undefined {
  try {
    logs.policy = parseLogPolicy(policy);
    return EMPTY;
  } catch (error) {
    if (error instanceof LogPolicyError) return undefined;
    throw error;
  }
}

function controlSnapshot({ replica }: Context, command: number): Buffer {
  const { start, stop, restart } = SnapshotCommand;
  if (command !== start && command !== stop && command !== restart) return text(`unknown snapshot command ${command}`);
  if (command !== start) replica.snapshotter.abort();
  if (command !== stop) replica.snapshotter.request();
  replica.wake();
  return EMPTY;
}

function inhibit({ replica }: Context, request: control.Inhibition): Buffer {
  const nanoseconds = isPresent(request, "nanoseconds") ? toNumber(request.nanoseconds) : Number.POSITIVE_INFINITY;
  const { snapshotter } = replica;
  snapshotter.inhibitedUntil =
    nanoseconds > 0 ? performance.now() + nanoseconds / NANOSECONDS_PER_MS : Number.NEGATIVE_INFINITY;
  if (nanoseconds > 0) snapshotter.abort();
  replica.wake();
  return EMPTY;
}

function inhibitionLeft({ replica }: Context): Buffer {
  const leftMs = Math.max(0, replica.snapshotter.inhibitedUntil - performance.now());
  return encode(control.Inhibition, { nanoseconds: Long.fromNumber(leftMs * NANOSECONDS_PER_MS) });
}

export function controlRoutes(context: Context): Route[] {
  const { config, logs } = context;
  /** `answer` returns undefined for an invalid request. */
  const route = <Request>(
    opcode: number,
    type: { decode(bytes: Uint8Array): Request },
    answer: (request: Request) => Buffer | undefined,
  ): Route => ({
    service: Service.control,
    opcode,
    name: "control",
    needs: "administer",
    handle: decoding(type, (request, call) =>
      call.caller.whenWritable(() => {
        const reply = answer(request);
        if (reply) call.reply(reply);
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
    route(ControlOp.setLogPolicy, control.Text, (request) => setPolicy(context, request.text)),
    route(ControlOp.reopenLog, client.Empty, () => changeLogFile(() => logs.output.reopen())),
    route(ControlOp.getServerInfo, client.Empty, () => encode(control.ServerInfo, info)),
    route(ControlOp.dumpStats, client.Empty, () => {
      logStats(context);
      return EMPTY;
    }),
    route(ControlOp.getStats, client.Empty, () => encode(control.StatsReply, { stats: collectStats(context) })),
    route(ControlOp.snapshot, control.SnapshotCommand, ({ command }) => controlSnapshot(context, command)),
    route(ControlOp.getInhibition, client.Empty, () => inhibitionLeft(context)),
    route(ControlOp.setInhibition, control.Inhibition, (request) => inhibit(context, request)),
  ];
}
