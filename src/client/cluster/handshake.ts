// What a client asks a server before it sends it any of the user's calls.
import { client, extended } from "../../protocol/generated/messages.js";
import { ClientOp, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { EMPTY, encode, tryDecode } from "../../protocol/values.js";
import type { Endpoint } from "../../rpc/address.js";
import { Connection } from "../../rpc/connection.js";
import { type DialOptions, UntrustedError } from "../../rpc/dial.js";
import { onAbort } from "../signals.js";
import { CLASSIC_CLUSTER, type KnownCluster } from "./known-cluster.js";

const READ_ROOT = encode(client.Query, { tree: { read: { path: Buffer.from("/") } } });
const FOLLOW_MEMBERS = encode(extended.StatusRequest, { followMembers: true });

/** Who may answer: the leader, any member that is in touch with it, any member at all, or any one server about itself. */
export type Target = "leader" | "member" | "staleMember" | "server";

/** What a server says of itself. */
export interface Standing {
  /** Empty while it is in no cluster. */
  readonly clusterId: string;
  /** Undefined from a C++ server. */
  readonly status: extended.ServerStatus | undefined;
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

/** Finds out whether the server leads by trying a read. Trying a command could leave its outcome in doubt. */
export async function askStanding(
  connection: Connection,
  earlier: Pick<Standing, "clusterId" | "status"> | undefined,
): Promise<Standing> {
  const [status, extendedRead] = await Promise.all([
    // Once a running server is in a cluster, it stays in it.
    earlier?.clusterId ? earlier.status : askStatus(connection),
    connection.request(Service.extended, ExtendedOp.query, EMPTY),
  ]);
  const isClassic = extendedRead.status === RpcStatus.invalidService;
  const read = isClassic ? await connection.request(Service.client, ClientOp.query, READ_ROOT) : extendedRead;
  const error = read.status === RpcStatus.serviceError ? tryDecode(client.ServiceError, read.body) : undefined;
  const isLeader = error?.errorCode !== client.ServiceError.Code.NOT_LEADER || error.stillLeader;
  return {
    clusterId: status?.clusterId ?? CLASSIC_CLUSTER,
    status,
    refusal: isLeader ? undefined : error,
    readsHere: false,
    roundTripMs: 0,
  };
}

export function encodeReadHere(target: Target, leastRevision: number): Buffer {
  return encode(extended.ReadHere, target === "staleMember" ? { stale: true, leastRevision } : {});
}

/**
 * Asks the server to answer reads itself, and tries one. The faster of the first two calls gives the round trip time.
 */
export async function askToReadHere(
  cluster: KnownCluster,
  connection: Connection,
  target: Target,
  onStatus: (status: extended.ServerStatus) => void,
): Promise<Standing> {
  const { clock } = cluster.platform;
  const startedAt = clock.now();
  const status = await askStatus(connection);
  const halfwayAt = clock.now();
  if (status) onStatus(status);
  const clusterId = status?.clusterId ?? CLASSIC_CLUSTER;
  const request = encodeReadHere(target, clusterId === cluster.id ? cluster.revisionSeen : 0);
  const reply = await connection.request(Service.extended, ExtendedOp.readHere, request);
  const roundTripMs = Math.min(halfwayAt - startedAt, clock.now() - halfwayAt);
  const standing = await askStanding(connection, { clusterId, status });
  return { ...standing, readsHere: reply.status === RpcStatus.ok, roundTripMs };
}

/** Keeps the list of members as fresh as the leader's own. A server that cannot announce changes is asked just once. */
export function followMembers(cluster: KnownCluster, connection: Connection): void {
  const isClassic = cluster.id === CLASSIC_CLUSTER;
  const learn = (body: Buffer): void => {
    const members = isClassic
      ? tryDecode(client.Configuration, body)?.servers
      : tryDecode(extended.ServerStatus, body)?.members;
    if (members?.length) cluster.learnMembers(members);
  };
  const listener = { onReply: (status: number, body: Buffer) => status === RpcStatus.ok && learn(body), onLost() {} };
  connection.onNotice = learn;
  if (isClassic) connection.call(Service.client, ClientOp.getConfiguration, EMPTY, listener);
  else connection.call(Service.extended, ExtendedOp.status, FOLLOW_MEMBERS, listener);
}
