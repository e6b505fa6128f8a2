import { client, extended } from "../../protocol/generated/messages.js";
import { ClientOp, ExtendedOp, Service } from "../../protocol/services.js";
import { EMPTY, encode, parseServerId, toNumber, toServerId, toWireId } from "../../protocol/values.js";
import { wholeNumber } from "../arguments.js";
import type { Channel } from "../cluster/channel.js";
import { limitsOf, SimpleRequest } from "../cluster/request.js";
import { toServerInfo } from "../cluster/server-calls.js";
import { InvalidArgumentError, MembershipError, UnsupportedError } from "../errors.js";
import type { CallOptions, Membership, MembershipOptions, ServerInfo } from "../types.js";

const GET_MEMBERS = { service: Service.client, opcode: ClientOp.getConfiguration, writes: false };
const SET_VOTERS = { service: Service.client, opcode: ClientOp.setConfiguration, writes: true };
const SET_MEMBERS = { service: Service.extended, opcode: ExtendedOp.setMembers, writes: true };
const TRANSFER = { service: Service.extended, opcode: ExtendedOp.transfer, writes: true };

function wireId(id: string): ReturnType<typeof toWireId> {
  const canonical = parseServerId(String(id));
  if (canonical) return toWireId(canonical);
  throw new InvalidArgumentError(`${JSON.stringify(String(id))} is not a server id, which is a whole number above 0`);
}

function describe(servers: readonly ServerInfo[]): string {
  return servers
    .map(({ id, addresses }) => `server ${id} at ${addresses}`)
    .sort()
    .join(", ");
}

function toWire({ id, addresses }: ServerInfo): client.Server.$Properties {
  return { serverId: wireId(id), addresses };
}

export function getMembership(channel: Channel, options: CallOptions | undefined): Promise<Membership> {
  const interpret = (body: Buffer): Membership => {
    const { id, servers, observers } = client.Configuration.decode(body);
    return { id: toNumber(id), servers: servers.map(toServerInfo), observers: observers.map(toServerInfo) };
  };
  return channel.call(GET_MEMBERS, EMPTY, interpret, limitsOf(options));
}

export async function setMembership(
  channel: Channel,
  oldId: number,
  servers: readonly ServerInfo[],
  options: MembershipOptions,
): Promise<void> {
  const { observers, signal } = options;
  const body = encode(client.Configuration, {
    id: wholeNumber(oldId, "oldId"),
    servers: servers.map(toWire),
    observers: observers?.map(toWire),
  });
  const bindings = [{ timeline: channel.cluster.timeline, subject: `membership ${oldId}`, Kind: MembershipError }];
  // Copying the log to a new server takes as long as it takes, so the client's default timeout does not apply.
  const limits = { timeoutMs: options.timeoutMs ?? 0, signal, bindings };
  const interpret = (reply: Buffer): client.SetConfigurationReply => client.SetConfigurationReply.decode(reply);
  const request = new SimpleRequest(channel, observers ? SET_MEMBERS : SET_VOTERS, limits, body, interpret);
  channel.submit(request);
  const { ok, configurationChanged, configurationBad, unsupported } = await request.promise;
  if (ok) return;
  if (unsupported) throw new UnsupportedError(`the cluster cannot have observers yet: ${unsupported}`);
  // An earlier attempt, whose reply was lost with its leader, may be what changed the configuration.
  if (request.inDoubt && configurationChanged) {
    const now = await getMembership(channel, options).catch(() => undefined);
    const hasVoters = now && now.id !== oldId && describe(now.servers) === describe(servers);
    if (hasVoters && describe(now.observers) === describe(observers ?? now.observers)) return;
  }
  const unusable = `${describe((configurationBad?.badServers ?? []).map(toServerInfo))}: unreachable or too slow`;
  const reason = configurationChanged?.error || configurationBad?.error || unusable;
  throw new MembershipError(`cannot change the membership: ${reason}`, { mayHaveBeenApplied: request.inDoubt });
}

export function transferLeadership(
  channel: Channel,
  serverId: string | undefined,
  options: CallOptions | undefined,
): Promise<string> {
  const target = serverId === undefined ? undefined : wireId(serverId);
  const body = (repeated: boolean): Buffer => encode(extended.Transfer, { serverId: target, repeated });
  const interpret = (reply: Buffer): string => {
    const { serverId: successor, error } = extended.Transfer.decode(reply);
    if (error) throw new MembershipError(error);
    return toServerId(successor);
  };
  return channel.call(TRANSFER, body, interpret, limitsOf(options));
}
