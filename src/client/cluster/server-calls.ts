// Calls that one server answers about itself.
import Long from "long";
import { client, control, extended } from "../../protocol/generated/messages.js";
import { ClientOp, ControlOp, ExtendedOp, Service } from "../../protocol/services.js";
import { EMPTY, encode, toServerId } from "../../protocol/values.js";
import { type Platform, SYSTEM_PLATFORM } from "../../rpc/platform.js";
import { onAbort } from "../signals.js";
import type { CallOptions, ClientOptions, ServerInfo, ServerStats } from "../types.js";
import { Channel } from "./channel.js";
import { KnownCluster } from "./known-cluster.js";
import { limitsOf } from "./request.js";

export interface ServerCall<Result> {
  readonly service: number;
  readonly opcode: number;
  readonly body?: Uint8Array;
  interpret(body: Buffer): Result;
}

interface Surroundings {
  readonly platform: Platform;
  /** Fails the call, if it is still waiting. */
  readonly closing?: AbortSignal;
}

export async function callServer<Result>(
  addresses: string,
  { service, opcode, body = EMPTY, interpret }: ServerCall<Result>,
  clientOptions: ClientOptions,
  options?: CallOptions,
  { platform, closing }: Surroundings = { platform: SYSTEM_PLATFORM },
): Promise<Result> {
  const { onUnreachable } = clientOptions;
  const channel = new Channel(new KnownCluster(addresses, clientOptions, platform), {
    target: "server",
    onUnreachable,
  });
  const stopListening = closing && onAbort(closing, () => channel.close());
  try {
    return await channel.call({ service, opcode, writes: false }, body, interpret, limitsOf(options));
  } finally {
    stopListening?.();
    channel.close();
  }
}

export function toServerInfo({ serverId, addresses }: client.Server.$Properties): ServerInfo {
  return { id: toServerId(serverId), addresses };
}

export const GET_INFO: ServerCall<ServerInfo> = {
  service: Service.client,
  opcode: ClientOp.getServerInfo,
  interpret: (body) => toServerInfo(client.ServerInfoReply.decode(body).server),
};

/** Tells a server where other members now are. The result says which it did not find there, and is empty if it found all. */
export function relocateCall(places: extended.Relocate.Place.$Properties[]): ServerCall<string> {
  return {
    service: Service.extended,
    opcode: ExtendedOp.relocate,
    body: encode(extended.Relocate, { places }),
    interpret: (body) => extended.RelocateReply.decode(body).error,
  };
}

export const GET_STATUS: ServerCall<extended.ServerStatus> = {
  service: Service.extended,
  opcode: ExtendedOp.status,
  interpret: (body) => extended.ServerStatus.decode(body),
};

export const GET_CLIENTS: ServerCall<extended.ClientList> = {
  service: Service.extended,
  opcode: ExtendedOp.getClients,
  interpret: (body) => extended.ClientList.decode(body),
};

/** Fields that can pass 2^53. */
const EXACT_FIELD = /(Id|For|At|Until|Time)$/;

function toStats(message: object): ServerStats {
  const convert = (name: string, value: unknown): ServerStats[string] => {
    if (Long.isLong(value)) return EXACT_FIELD.test(name) ? value.toString() : value.toNumber();
    if (Array.isArray(value)) return value.map(toStats);
    return typeof value === "object" && value !== null ? toStats(value) : (value as number | string | boolean);
  };
  return Object.fromEntries(Object.entries(message).map(([name, value]) => [name, convert(name, value)]));
}

export const GET_STATS: ServerCall<ServerStats> = {
  service: Service.control,
  opcode: ControlOp.getStats,
  interpret: (body) => toStats(control.StatsReply.decode(body).stats ?? {}),
};
