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

/** What a server says of itself. */
export interface Standing {
  /** Empty while it is in no cluster. */
  readonly clusterId: string;
  /** Undefined from a C++ server. */
  readonly status: extended.ServerStatus | undefined;
  /** Undefined from the leader. */
  readonly refusal: client.ServiceError | undefined;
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

/** Asks whether the server leads with a read, so that no command is left in doubt on one that does not. */
export async function askStanding(connection: Connection, earlier: Standing | undefined): Promise<Standing> {
  const [status, extendedRead] = await Promise.all([
    // Once a running server is in a cluster, it stays in it.
    earlier?.clusterId ? earlier.status : askStatus(connection),
    connection.request(Service.extended, ExtendedOp.query, EMPTY),
  ]);
  const isClassic = extendedRead.status === RpcStatus.invalidService;
  const read = isClassic ? await connection.request(Service.client, ClientOp.query, READ_ROOT) : extendedRead;
  const error = read.status === RpcStatus.serviceError ? tryDecode(client.ServiceError, read.body) : undefined;
  const isLeader = error?.errorCode !== client.ServiceError.Code.NOT_LEADER || error.stillLeader;
  return { clusterId: status?.clusterId ?? CLASSIC_CLUSTER, status, refusal: isLeader ? undefined : error };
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
