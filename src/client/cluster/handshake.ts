// What a client asks a server before it sends it any of the user's calls.
import { client, extended } from "../../protocol/generated/messages.js";
import { ClientOp, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { EMPTY, encode, tryDecode } from "../../protocol/values.js";
import type { Endpoint } from "../../rpc/address.js";
import { Connection } from "../../rpc/connection.js";
import { type DialOptions, UntrustedError } from "../../rpc/dial.js";
import { onAbort } from "../signals.js";
import type { KnownCluster, Trial } from "./known-cluster.js";
import { CLASSIC_CLUSTER, type KnownServer } from "./known-server.js";
import { IN_OUTCOME } from "./revisions.js";

const READ_ROOT = encode(client.Query, { tree: { read: { path: Buffer.from("/") } } });
const FOLLOW_MEMBERS = encode(extended.StatusRequest, { followMembers: true });
/** A server that is tried again and again is asked for its status no more often than this. */
const STATUS_PERIOD_MS = 200;

/** Who may answer: the leader, any member that is in touch with it, any member at all, or any one server about itself. */
export type Target = "leader" | "member" | "staleMember" | "server";

/** Whether a server can serve the client. */
export interface Standing extends Trial {
  /** Undefined from a server that can serve the client. */
  readonly refusal: client.ServiceError | undefined;
  /** Whether it has agreed to answer reads itself. A server of an older release leaves them all to the leader. */
  readonly readsHere: boolean;
  /** Measured only when any member would do. */
  readonly roundTripMs: number;
}

/** Dials, and checks the `clusterUUID`. The signal closes the connection only until this settles. */
export async function connect(cluster: KnownCluster, endpoint: Endpoint, signal: AbortSignal): Promise<Connection> {
  const { platform, dialling } = cluster;
  const { connectTimeoutMs, credentials } = dialling;
  const tls = credentials && (await credentials.current());
  const vet: DialOptions["vet"] = (presented) =>
    tls?.trust.lists.length ? tls.trust.judge(presented).objection : undefined;
  const socket = await platform.dial(endpoint, { connectTimeoutMs, secureContext: tls?.secureContext, vet, signal });
  const connection = new Connection(socket, dialling.heartbeatMs, platform.clock);
  const stopListening = onAbort(signal, () => connection.close());
  try {
    signal.throwIfAborted();
    const request = encode(client.Recipient, { clusterUuid: dialling.clusterUuid });
    const { status, body } = await connection.request(Service.client, ClientOp.verifyRecipient, request);
    const reply = status === RpcStatus.ok ? tryDecode(client.Recipient, body) : undefined;
    if (!reply?.ok) throw new UntrustedError(reply?.error || "it is not a LogCabin server");
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  } finally {
    stopListening();
  }
}

/** Undefined from a C++ server. */
export async function askStatus(connection: Connection): Promise<extended.ServerStatus | undefined> {
  const { status, body } = await connection.request(Service.extended, ExtendedOp.status, EMPTY);
  return status === RpcStatus.ok ? extended.ServerStatus.decode(body) : undefined;
}

/** Trying a command could leave its outcome in doubt. */
async function tryRead(cluster: KnownCluster, server: KnownServer, leastRevision: number): Promise<Standing> {
  const { timeline } = cluster;
  const { connection } = server;
  const extendedRead = await connection.request(Service.extended, ExtendedOp.query, EMPTY);
  const isClassic = extendedRead.status === RpcStatus.invalidService;
  const read = isClassic ? await connection.request(Service.client, ClientOp.query, READ_ROOT) : extendedRead;
  const error = read.status === RpcStatus.serviceError ? tryDecode(client.ServiceError, read.body) : undefined;
  const isLeader = error?.errorCode !== client.ServiceError.Code.NOT_LEADER || error.stillLeader;
  const revision = (extendedRead.status === RpcStatus.ok && IN_OUTCOME(read.body)) || undefined;
  server.reached(revision ?? 0);
  return {
    server,
    revision,
    // Even a stale read is answered from before `leastRevision` only once a leader has vouched that there is no more.
    fellShortOf: revision !== undefined && revision < leastRevision ? timeline : undefined,
    refusal: isLeader ? undefined : error,
    readsHere: false,
    roundTripMs: 0,
  };
}

/** Finds out whether the server leads, in one round trip. */
export async function askStanding(cluster: KnownCluster, server: KnownServer): Promise<Standing> {
  const now = cluster.platform.clock.now();
  const isDue = !server.clusterId || now - server.askedAt >= STATUS_PERIOD_MS;
  const [, standing] = await Promise.all([
    isDue && server.askStatus(now),
    tryRead(cluster, server, cluster.revisionSeen),
  ]);
  return standing;
}

export function encodeReadHere(target: Target, leastRevision: number): Buffer {
  return encode(extended.ReadHere, target === "staleMember" ? { stale: true, leastRevision } : {});
}

/**
 * Asks the server to answer reads itself, and tries one. The faster of the first two calls gives the round trip time.
 */
export async function askToReadHere(cluster: KnownCluster, server: KnownServer, target: Target): Promise<Standing> {
  const { clock } = cluster.platform;
  const startedAt = clock.now();
  await server.askStatus(startedAt);
  const halfwayAt = clock.now();
  const { timeline } = cluster;
  const leastRevision = server.clusterId === cluster.id ? cluster.revisionSeen : 0;
  const request = encodeReadHere(target, leastRevision);
  const reply = await server.connection.request(Service.extended, ExtendedOp.readHere, request);
  const roundTripMs = Math.min(halfwayAt - startedAt, clock.now() - halfwayAt);
  const standing = await tryRead(cluster, server, timeline === cluster.timeline ? leastRevision : 0);
  return { ...standing, readsHere: reply.status === RpcStatus.ok, roundTripMs };
}

/** Has the server give its members, now and whenever they change. A C++ server cannot announce changes. */
export function followMembers(cluster: KnownCluster, server: KnownServer): void {
  if (server.clusterId !== CLASSIC_CLUSTER) {
    server.askStatus(cluster.platform.clock.now(), FOLLOW_MEMBERS).catch(() => {});
    return;
  }
  const onReply = (status: number, body: Buffer): void => {
    const members = status === RpcStatus.ok ? tryDecode(client.Configuration, body)?.servers : undefined;
    if (members?.length) cluster.learnMembers(members);
  };
  server.connection.call(Service.client, ClientOp.getConfiguration, EMPTY, { onReply, onLost() {} });
}
