import type { SecureContext } from "node:tls";
import { peer } from "../../protocol/generated/messages.js";
import { MAX_PEER_PAYLOAD_BYTES } from "../../protocol/limits.js";
import { RpcStatus } from "../../protocol/services.js";
import { encode, parseServerId, tryDecode } from "../../protocol/values.js";
import { voters } from "../../raft/configuration.js";
import type { Message, MessageBody } from "../../raft/messages.js";
import { type NodeId, nodeId, serverIdOf, storageIdOf } from "../../raft/types.js";
import type { Transport } from "../../replica/ports.js";
import type { Replica } from "../../replica/replica.js";
import { type Call, type Caller, MAX_UNSENT_BYTES } from "../../rpc/caller.js";
import { SUPPORTED_VERSION } from "../../state/state.js";
import type { Config } from "../config/config.js";
import type { Logs } from "../logs.js";
import { type Greeted, greet } from "./greeting.js";
import { Link } from "./link.js";
import { decodeMessage, encodeMessage } from "./peer-codec.js";

const ANSWERS: ReadonlySet<MessageBody["type"]> = new Set(["voteReply", "accepted", "rejected", "chunkReply"]);
const MAX_HELLO_BYTES = 8192;
/** A refused peer calls again much sooner than this for as long as the cause lasts. */
const PROBLEM_MEMORY_MS = 5000;

/** Raft's transport. Requests go out on connections that this server dials, and answers on the caller's. */
export class PeerNetwork implements Transport {
  secureContext: SecureContext | undefined;
  /** As the latest append said. A follower that is catching up has committed less. */
  leaderCommitIndex = 0;
  readonly #self: NodeId;
  readonly #config: Config;
  readonly #logs: Logs;
  readonly #replica: () => Replica;
  readonly #links = new Map<NodeId, Link>();
  readonly #callers = new Map<NodeId, Caller>();
  readonly #callerIds = new WeakMap<Caller, NodeId>();
  #impostorUntil = 0;
  #refused: { readonly why: string; readonly at: number } | undefined;

  constructor(self: NodeId, config: Config, logs: Logs, replica: () => Replica) {
    this.#self = self;
    this.#config = config;
    this.#logs = logs;
    this.#replica = replica;
  }

  /** Why this server is turning away the peers that call it, if it is. */
  get problem(): string | undefined {
    return this.#refused && performance.now() - this.#refused.at < PROBLEM_MEMORY_MS ? this.#refused.why : undefined;
  }

  /**
   * A working cluster takes this server for its member, while it runs from storage that was bootstrapped by mistake or
   * made elsewhere. That cluster's clients come here too, and must not be served the wrong tree.
   */
  get isImpostor(): boolean {
    return this.#impostorUntil > 0 && performance.now() < this.#impostorUntil;
  }

  linkProblem(node: NodeId): string | undefined {
    return this.#links.get(node)?.problem;
  }

  send(to: NodeId, message: Message): void {
    if (!ANSWERS.has(message.body.type)) {
      (this.#links.get(to) ?? this.#addLink(to)).send(encodeMessage(message));
      return;
    }
    const caller = this.#callers.get(to);
    if (!caller || caller.messages.unsentBytes > MAX_UNSENT_BYTES) return;
    caller.send(0, 0, RpcStatus.ok, encodeMessage(message));
    caller.messages.flush();
  }

  /** Asks who answers at some addresses. */
  async identify(addresses: string): Promise<peer.Hello> {
    const { connection, answer } = await this.#greet(addresses, undefined);
    connection.close();
    return answer;
  }

  receiveHello(call: Call): void {
    const hello = call.body.length <= MAX_HELLO_BYTES ? tryDecode(peer.Hello, call.body) : undefined;
    if (!hello || parseServerId(hello.serverId) !== hello.serverId || this.#callerIds.has(call.caller)) {
      call.reject(RpcStatus.invalidRequest);
      return;
    }
    const refusal = this.#findRefusal(hello);
    if (refusal) this.#noteRefusal(hello, refusal);
    else if (hello.recipient) this.#admit(nodeId(hello.serverId, hello.storageId), call.caller);
    call.reply(encode(peer.Hello, { ...this.#introduction(), refusal }));
  }

  receiveMessage(call: Call): void {
    const from = this.#callerIds.get(call.caller);
    const message = from && decodeMessage(call.body);
    if (!message) {
      call.reject(RpcStatus.invalidRequest);
      return;
    }
    call.release();
    if (message.body.type === "append") this.leaderCommitIndex = message.body.commitIndex;
    this.#replica().receive(from, message);
  }

  close(): void {
    for (const link of this.#links.values()) link.close();
  }

  #introduction(): peer.Hello.$Properties {
    return {
      serverId: this.#config.serverId,
      storageId: storageIdOf(this.#self),
      clusterId: this.#replica().raft.core.hardState.clusterId,
      clusterUuid: this.#config.clusterUUID,
      supportedVersion: SUPPORTED_VERSION,
      leading: this.#replica().raft.leader !== undefined,
    };
  }

  #greet(addresses: string, recipient: NodeId | undefined): Promise<Greeted> {
    return greet(addresses, {
      hello: { ...this.#introduction(), recipient },
      connectTimeoutMs: this.#config.tcpConnectTimeoutMilliseconds,
      heartbeatMs: this.#config.tcpHeartbeatTimeoutMilliseconds,
      secureContext: this.secureContext,
    });
  }

  #findRefusal(hello: peer.Hello): string | undefined {
    const { serverId, clusterId, clusterUuid } = this.#introduction();
    if (clusterUuid && hello.clusterUuid && clusterUuid !== hello.clusterUuid) {
      return `server ${serverId} has clusterUUID ${JSON.stringify(clusterUuid)}, not ${JSON.stringify(hello.clusterUuid)}; correct the address or the configuration`;
    }
    if (clusterId && hello.clusterId && clusterId !== hello.clusterId) {
      return `server ${serverId} holds the data of another cluster (${clusterId}, not ${hello.clusterId}): it was bootstrapped separately, or given the wrong folder. Bootstrap only one server; to join this one, stop it, move its storage away and start it without --bootstrap`;
    }
    if (!hello.recipient || hello.recipient === this.#self) return undefined;
    if (serverIdOf(hello.recipient) !== serverId) {
      return `server ${serverId} answers at the address of server ${serverIdOf(hello.recipient)}; check serverId and listenAddresses`;
    }
    return `server ${serverId} is a member with other storage than it has now: its disk was wiped or replaced, or two servers have this id. It counts toward no vote or commit until it is admitted again, by \`logcabin members add ${this.#config.addresses}\` or by \`logcabin-reconfigure set\` with every member`;
  }

  #noteRefusal(hello: peer.Hello, why: string): void {
    // Just after a server is readmitted, the leader still bids farewell to its former self.
    const { raft } = this.#replica();
    const sameCluster = hello.clusterId === raft.core.hardState.clusterId;
    if (raft.leaderId && sameCluster) return;
    // A leftover of a lost cluster, still campaigning, is no fault of a server that has a leader.
    if (hello.recipient && (hello.leading || !raft.leaderId)) this.#refused = { why, at: performance.now() };
    const claimed = !sameCluster && hello.leading && serverIdOf(hello.recipient) === this.#config.serverId;
    const misplaced = raft.addressesOf(this.#self) !== this.#config.addresses;
    if (claimed && (misplaced || voters(raft.core.log.configuration).length === 1)) {
      this.#impostorUntil = performance.now() + PROBLEM_MEMORY_MS;
    }
    this.#logs.warnSometimes("peers", "refused a peer", `refused server ${hello.serverId}, because ${why}`);
  }

  #admit(node: NodeId, caller: Caller): void {
    this.#callers.get(node)?.messages.close();
    this.#callers.set(node, caller);
    this.#callerIds.set(caller, node);
    this.#links.get(node)?.endBackoff();
    this.#refused = undefined;
    this.#impostorUntil = 0;
    caller.messages.maxPayloadBytes = MAX_PEER_PAYLOAD_BYTES;
    caller.onSlowFrame = () => this.#replica().callerSending(node);
    caller.whenClosed(() => {
      if (this.#callers.get(node) !== caller) return;
      this.#callers.delete(node);
      this.#replica().callerLost(node);
    });
  }

  #addLink(node: NodeId): Link {
    const replica = this.#replica();
    for (const [other, link] of this.#links) {
      if (replica.raft.addressesOf(other) !== undefined) continue;
      link.close();
      this.#links.delete(other);
    }
    const name = (): string => `server ${serverIdOf(node)} at ${replica.raft.addressesOf(node) ?? "its old address"}`;
    const link: Link = new Link({
      backoffMs: this.#config.replica.backoffMs,
      dial: () => this.#greet(replica.raft.addressesOf(node) ?? "", node),
      onMessage: (bytes, connection) => {
        const message = decodeMessage(bytes);
        if (message) replica.receive(node, message);
        else connection.close("it sent a malformed message");
      },
      onUp: () => this.#logs.of.peers[link.problem ? "info" : "debug"](`connected to ${name()}`),
      onDown: (reason) => {
        this.#logs.warnSometimes("peers", `${node} ${reason}`, `cannot reach ${name()}: ${reason}`);
        replica.linkFailed(node);
      },
    });
    this.#links.set(node, link);
    return link;
  }
}
