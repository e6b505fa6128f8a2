import { peer } from "../../protocol/generated/messages.js";
import { MAX_PEER_PAYLOAD_BYTES } from "../../protocol/limits.js";
import { RpcStatus } from "../../protocol/services.js";
import { encode, parseServerId, tryDecode } from "../../protocol/values.js";
import { everyone, voters } from "../../raft/configuration.js";
import type { Message, MessageBody } from "../../raft/messages.js";
import { type NodeId, nodeId, serverIdOf, storageIdOf } from "../../raft/types.js";
import type { Transport } from "../../replica/ports.js";
import type { Replica } from "../../replica/replica.js";
import { parseAddressesOrNone } from "../../rpc/address.js";
import { type Call, type Caller, MAX_UNSENT_BYTES } from "../../rpc/caller.js";
import { Names } from "../../rpc/names.js";
import type { Platform } from "../../rpc/platform.js";
import { SUPPORTED_VERSION } from "../../state/state.js";
import type { Config } from "../config/config.js";
import type { Logs } from "../logs.js";
import { type Greeted, greet } from "./greeting.js";
import { Link } from "./link.js";
import { Moves } from "./moves.js";
import { decodeMessage, encodeMessage } from "./peer-codec.js";

/** These go back on the connection that the peer dialled. So does a read request, as the leader has dialled already. */
const ANSWERS: ReadonlySet<MessageBody["type"]> = new Set([
  "voteReply",
  "accepted",
  "rejected",
  "chunkReply",
  "readRequest",
]);
const MAX_HELLO_BYTES = 8192;
const NEW_NAME_PATIENCE_MS = 30_000;
/** A refusal is forgotten after this long. While its cause lasts, the peer calls again much sooner and renews it. */
const PROBLEM_MEMORY_MS = 5000;

type Purpose = Pick<peer.Hello.$Properties, "recipient" | "soughtNode">;

/** Raft's transport. Requests go out on connections that this server dials, and answers on the caller's. */
export class PeerNetwork implements Transport {
  /** The leader's commit index, from its latest append. A follower that is catching up has committed less. */
  leaderCommitIndex = 0;
  readonly moves: Moves;
  readonly #self: NodeId;
  readonly #config: Config;
  readonly #logs: Logs;
  readonly #replica: () => Replica;
  readonly #platform: Platform;
  readonly #names: Names;
  readonly #links = new Map<NodeId, Link>();
  readonly #callers = new Map<NodeId, Caller>();
  readonly #callerIds = new WeakMap<Caller, NodeId>();
  #impostorUntil = 0;
  #refused: { readonly why: string; readonly at: number } | undefined;

  constructor(self: NodeId, config: Config, logs: Logs, platform: Platform, replica: () => Replica) {
    this.#self = self;
    this.#config = config;
    this.#logs = logs;
    this.#platform = platform;
    this.#replica = replica;
    this.#names = new Names(platform);
    this.moves = new Moves({
      recorded: (node) => replica().addressesOf(node),
      answersAt: (node, addresses) => this.answersAt(node, addresses),
      onMove: (node, { from, to }) => {
        const id = serverIdOf(node);
        logs.of.peers.warn(`server ${id} has moved from ${from} to ${to}; run \`logcabin members relocate ${to}\``);
        this.#links.get(node)?.endBackoff();
      },
    });
  }

  /** Why this server is turning away the peers that call it, if it is. */
  get problem(): string | undefined {
    return this.#refused && this.#platform.clock.now() - this.#refused.at < PROBLEM_MEMORY_MS
      ? this.#refused.why
      : undefined;
  }

  /**
   * Whether a working cluster counts this server as a member, although its storage belongs to another cluster, as after
   * a bootstrap by mistake. The working cluster's clients come here too, and must not be served the wrong tree.
   */
  get isImpostor(): boolean {
    return this.#impostorUntil > 0 && this.#platform.clock.now() < this.#impostorUntil;
  }

  /** Where to dial a member: the addresses in the membership, and its new ones first if it has moved. */
  addressesOf(node: NodeId): string | undefined {
    return this.moves.addressesOf(node);
  }

  /**
   * Looks up the members' names ahead of time. A follower first dials when its leader fails, and must not wait then.
   */
  followMembership(): void {
    const others = everyone(this.#replica().configuration).filter(({ node }) => node !== this.#self);
    this.#names.prepare(others.flatMap(({ addresses }) => parseAddressesOrNone(addresses)));
    this.moves.followMembership();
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
    caller.sendNotice(encodeMessage(message));
    caller.messages.flush();
  }

  /**
   * Asks who answers at some addresses. It waits long only for a newcomer's look-up, as a member's name may be dead.
   */
  async identify(addresses: string, isNewcomer: boolean): Promise<peer.Hello> {
    const { connection, answer } = await this.#greet(addresses, {}, isNewcomer ? NEW_NAME_PATIENCE_MS : undefined);
    connection.close();
    return answer;
  }

  async answersAt(node: NodeId, addresses: string): Promise<boolean> {
    const answer = await this.identify(addresses, false).catch(() => undefined);
    return answer !== undefined && nodeId(answer.serverId, answer.storageId) === node;
  }

  receiveHello(call: Call): void {
    const hello = call.body.length <= MAX_HELLO_BYTES ? tryDecode(peer.Hello, call.body) : undefined;
    if (!hello || parseServerId(hello.serverId) !== hello.serverId || this.#callerIds.has(call.caller)) {
      call.reject(RpcStatus.invalidRequest);
      return;
    }
    const refusal = this.#findRefusal(hello);
    if (refusal) this.#noteRefusal(hello, refusal);
    else if (hello.recipient) this.#admit(hello, call.caller);
    const soughtAddresses = refusal ? undefined : this.moves.whereabouts(hello.soughtNode as NodeId);
    call.reply(encode(peer.Hello, { ...this.#introduction(), refusal, soughtAddresses }));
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
    // This server is empty, and a leader is adding it. Any refusals so far were of calls meant for its former storage.
    if (!this.#replica().clusterId) this.#forgetRefusals();
    this.#replica().receive(from, message);
  }

  close(): void {
    for (const link of this.#links.values()) link.close();
  }

  #introduction(): peer.Hello.$Properties {
    return {
      serverId: this.#config.serverId,
      storageId: storageIdOf(this.#self),
      clusterId: this.#replica().clusterId,
      clusterUuid: this.#config.clusterUUID,
      supportedVersion: SUPPORTED_VERSION,
      leading: this.#replica().isLeader,
      addresses: this.#config.addresses,
    };
  }

  #greet(addresses: string, purpose: Purpose, lookUpPatienceMs?: number): Promise<Greeted> {
    return greet(addresses, {
      platform: this.#platform,
      names: this.#names,
      // A link need not wait for a look-up. Its hello names the recipient, so the wrong server would refuse it.
      triesLastKnownFirst: purpose.recipient !== undefined,
      lookUpPatienceMs: lookUpPatienceMs ?? this.#config.replica.electionTimeoutMs / 2,
      hello: { ...this.#introduction(), ...purpose },
      connectTimeoutMs: this.#config.tcpConnectTimeoutMilliseconds,
      heartbeatMs: this.#config.tcpHeartbeatTimeoutMilliseconds,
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
      return `server ${serverId} answers at the address of server ${serverIdOf(hello.recipient)}; if members have moved, \`logcabin status\` says what to run; if not, check serverId and listenAddresses`;
    }
    return `server ${serverId} is a member with other storage than it has now: its disk was wiped or replaced, or two servers have this id. It counts toward no vote or commit until it is admitted again, by \`logcabin members add ${this.#config.addresses}\` (with --observer if it is one) or by \`logcabin-reconfigure set\` with every voter`;
  }

  #noteRefusal(hello: peer.Hello, why: string): void {
    // Just after a wiped server is readmitted, the leader still calls its former identity. That is no problem.
    const replica = this.#replica();
    const sameCluster = hello.clusterId === replica.clusterId;
    if (replica.leaderId && sameCluster) return;
    // This server has rightly taken over the address of a member that is down.
    const isAtHome = replica.addressesOf(this.#self) === this.#config.addresses;
    if (sameCluster && isAtHome && hello.recipient && serverIdOf(hello.recipient) !== this.#config.serverId) return;
    // If this server has a leader and the caller is not one, the caller is the one at fault: a leftover of a lost
    // cluster.
    if (hello.recipient && (hello.leading || !replica.leaderId))
      this.#refused = { why, at: this.#platform.clock.now() };
    const claimed = !sameCluster && hello.leading && serverIdOf(hello.recipient) === this.#config.serverId;
    if (claimed && (!isAtHome || voters(replica.configuration).length === 1)) {
      this.#impostorUntil = this.#platform.clock.now() + PROBLEM_MEMORY_MS;
    }
    this.#logs.warnSometimes("peers", "refused a peer", `refused server ${hello.serverId}, because ${why}`);
  }

  #forgetRefusals(): void {
    this.#refused = undefined;
    this.#impostorUntil = 0;
  }

  #admit({ serverId, storageId, addresses }: peer.Hello, caller: Caller): void {
    const node = nodeId(serverId, storageId);
    this.#callers.get(node)?.messages.close();
    this.#callers.set(node, caller);
    this.#callerIds.set(caller, node);
    this.#links.get(node)?.endBackoff();
    this.#forgetRefusals();
    caller.messages.maxPayloadBytes = MAX_PEER_PAYLOAD_BYTES;
    if (parseAddressesOrNone(addresses).length > 0) this.moves.noteCall(node, addresses);
    caller.onSlowFrame = () => this.#replica().callerSending(node);
    caller.whenClosed(() => {
      if (this.#callers.get(node) !== caller) return;
      this.#callers.delete(node);
      this.moves.noteHangUp(node);
      this.#replica().callerLost(node);
    });
  }

  /** The vote of a member that has moved may be needed. Each attempt asks one of the reachable voters where it is. */
  async #askAfter(node: NodeId, attempt: number): Promise<void> {
    const informants = voters(this.#replica().configuration).filter((each) => this.#links.get(each.node)?.isUp);
    const informant = informants[attempt % informants.length];
    if (!informant) return;
    const { connection, answer } = await this.#greet(this.addressesOf(informant.node) ?? "", { soughtNode: node });
    connection.close();
    if (parseAddressesOrNone(answer.soughtAddresses).length > 0) this.moves.noteHearsay(node, answer.soughtAddresses);
  }

  #addLink(node: NodeId): Link {
    const replica = this.#replica();
    for (const [other, link] of this.#links) {
      if (replica.addressesOf(other) !== undefined) continue;
      link.close();
      this.#links.delete(other);
    }
    const name = (): string => `server ${serverIdOf(node)} at ${replica.addressesOf(node) ?? "its old address"}`;
    let failures = 0;
    const link: Link = new Link({
      clock: this.#platform.clock,
      backoffMs: this.#config.replica.backoffMs,
      dial: () => this.#greet(this.addressesOf(node) ?? "", { recipient: node }),
      onMessage: (bytes, connection) => {
        const message = decodeMessage(bytes);
        if (message) replica.receive(node, message);
        else connection.close("it sent a malformed message");
      },
      onUp: () => this.#logs.of.peers[link.problem ? "info" : "debug"](`connected to ${name()}`),
      onDown: (reason) => {
        this.#logs.warnSometimes("peers", `${node} ${reason}`, `cannot reach ${name()}: ${reason}`);
        // The address can change with no change to the log: a leader forgets the ones that it was staging.
        this.moves.followMembership();
        replica.linkFailed(node);
        if (!replica.leaderId) this.#askAfter(node, failures++).catch(() => {});
      },
    });
    this.#links.set(node, link);
    return link;
  }
}
