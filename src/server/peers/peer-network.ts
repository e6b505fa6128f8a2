import { within } from "../../platform/clock.js";
import { peer } from "../../protocol/generated/messages.js";
import { KIB, MAX_PEER_PAYLOAD_BYTES } from "../../protocol/limits.js";
import { RpcStatus } from "../../protocol/services.js";
import { encode, parseServerId, tryDecode } from "../../protocol/values.js";
import { everyone, voters } from "../../raft/configuration.js";
import type { Message, MessageBody } from "../../raft/messages.js";
import { type NodeId, nodeId, serverIdOf, storageIdOf } from "../../raft/types.js";
import type { Transport } from "../../replica/ports.js";
import { parseAddressesOrNone } from "../../rpc/address.js";
import { type Call, type Caller, MAX_UNSENT_BYTES } from "../../rpc/caller.js";
import { Names } from "../../rpc/names.js";
import type { Platform } from "../../rpc/platform.js";
import { SUPPORTED_VERSION } from "../../state/state.js";
import { shellQuote } from "../../text/printable.js";
import { type Greeted, greet, Refusal } from "./greeting.js";
import { Link } from "./link.js";
import { Moves } from "./moves.js";
import { decodeMessage, encodeMessage } from "./peer-codec.js";
import { type PeerHost, Refusals } from "./refusals.js";
import { Twins } from "./twins.js";

/** These go back on the connection that the peer dialled. So does a read request, as the leader has dialled already. */
const ANSWERS: ReadonlySet<MessageBody["type"]> = new Set([
  "voteReply",
  "accepted",
  "rejected",
  "chunkReply",
  "readRequest",
]);
const MAX_HELLO_BYTES = 32 * KIB;
const OUTLIVED = "its folder is a copy, or was rolled back";
/** A leader is in no hurry to find a member, which is more likely dead than moved. */
const FAILURES_PER_INQUIRY = 8;
const NEW_NAME_PATIENCE_MS = 30_000;

type Purpose = Pick<peer.Hello.$Properties, "recipient" | "soughtNode" | "census" | "past" | "rollCall" | "offeredTo">;

interface NetworkHost extends PeerHost {
  /** A server of a cluster that succeeds this one has called, or has answered for this member. */
  onSuccessor(hello: peer.Hello, node?: NodeId): void;
  /** The server at this member's address has refused a call that was meant for it. */
  onRefused(node: NodeId, answer: peer.Hello): void;
  /** Undefined without `initialMembers`. */
  formation(): { readonly damage: string | undefined; answer(hello: peer.Hello): peer.Forming.$Properties } | undefined;
}

/** Raft's transport. Requests go out on connections that this server dials, and answers on the caller's. */
export class PeerNetwork implements Transport {
  /** The leader's commit index, from its latest append. A follower that is catching up has committed less. */
  leaderCommitIndex = 0;
  readonly moves: Moves;
  readonly refusals: Refusals;
  readonly twins: Twins;
  readonly #host: NetworkHost;
  readonly #platform: Platform;
  readonly #names: Names;
  readonly #links = new Map<NodeId, Link>();
  readonly #callers = new Map<NodeId, Caller>();
  readonly #callerIds = new WeakMap<Caller, NodeId>();

  constructor(host: NetworkHost, platform: Platform) {
    const { replica, logs, config, clock } = host;
    this.#host = host;
    this.#platform = platform;
    this.refusals = new Refusals(host);
    this.twins = new Twins({
      replica,
      addressesOf: (node) => this.addressesOf(node),
      whoIsAt: (addresses, lives) => {
        const asking = this.askWhoIsAt(addresses, { past: host.standing().tell(lives) });
        return within(clock, config.replica.electionTimeoutMs, asking, "").catch(() => undefined);
      },
    });
    this.#names = new Names(platform);
    this.moves = new Moves({
      recorded: (node) => replica().addressesOf(node),
      answersAt: (node, addresses) => this.answersAt(node, addresses),
      onMove: (node, { from, to }) => {
        const id = serverIdOf(node);
        logs.of.peers.warn(
          `server ${id} has moved from ${from} to ${to}; run \`logcabin members relocate ${shellQuote(to)}\``,
        );
        this.#links.get(node)?.endBackoff();
      },
    });
  }

  /** Where to dial a member: the addresses in the membership, and its new ones first if it has moved. */
  addressesOf(node: NodeId): string | undefined {
    return this.moves.addressesOf(node);
  }

  /**
   * Looks up the members' names ahead of time. A follower first dials when its leader fails, and must not wait then.
   */
  followMembership(): void {
    const others = everyone(this.#host.replica().configuration).filter(({ node }) => node !== this.#host.self);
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
  identify(addresses: string, isNewcomer: boolean): Promise<peer.Hello> {
    return this.ask(addresses, {}, isNewcomer ? NEW_NAME_PATIENCE_MS : undefined);
  }

  /** Exchanges hellos, and hangs up. */
  async ask(addresses: string, purpose: Purpose, lookUpPatienceMs?: number): Promise<peer.Hello> {
    const { connection, answer } = await this.#greet(addresses, purpose, lookUpPatienceMs);
    connection.close();
    return answer;
  }

  /** What the server there says of itself, even if it refuses this one. Undefined if none answers. */
  askWhoIsAt(addresses: string, purpose: Purpose, lookUpPatienceMs?: number): Promise<peer.Hello | undefined> {
    return this.ask(addresses, purpose, lookUpPatienceMs).catch((error: unknown) =>
      error instanceof Refusal ? error.answer : undefined,
    );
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
    const standing = this.#host.standing();
    standing.hear(hello);
    if (standing.descentIn(hello)) this.#host.onSuccessor(hello);
    const isOtherMember =
      (hello.recipient || hello.census) && nodeId(hello.serverId, hello.storageId) !== this.#host.self;
    const search = isOtherMember ? this.twins.find(hello) : undefined;
    if (search) void search.then((twinAddresses) => this.#answerHello(call, hello, twinAddresses));
    else this.#answerHello(call, hello, undefined);
  }

  receiveMessage(call: Call): void {
    const from = this.#callerIds.get(call.caller);
    const message = from && decodeMessage(call.body);
    if (!message) {
      call.reject(RpcStatus.invalidRequest);
      return;
    }
    call.release();
    if (this.#host.replica().past.isOutlived(from, message)) {
      // Its next hello is answered with the record, by which it judges itself.
      call.caller.messages.close();
      return;
    }
    if (message.body.type === "append") this.leaderCommitIndex = message.body.commitIndex;
    // This server is empty, and a leader is adding it. Any refusals so far were of calls meant for its former storage.
    if (!this.#host.replica().clusterId) this.refusals.forget();
    this.#host.replica().receive(from, message);
  }

  /** Each peer that calls or is called again then hears how this server stands. */
  hangUp(): void {
    for (const link of this.#links.values()) link.hangUp("this server has stopped serving");
    for (const caller of this.#callers.values()) caller.messages.close();
  }

  close(): void {
    for (const link of this.#links.values()) link.close();
  }

  #answerHello(call: Call, hello: peer.Hello, twinAddresses: string | undefined): void {
    if (call.caller.closed) return;
    const twin = twinAddresses && `server ${hello.serverId} is running at ${twinAddresses} too, from the same storage`;
    const formation = this.#host.formation();
    const refusal = formation?.damage ?? this.refusals.check(hello) ?? twin;
    const forming = formation?.answer(hello);
    if (!refusal && hello.recipient) this.#admit(hello, call.caller);
    const soughtAddresses = refusal ? undefined : this.moves.whereabouts(hello.soughtNode as NodeId);
    call.reply(encode(peer.Hello, { ...this.#introduction(), refusal, soughtAddresses, twinAddresses, forming }));
  }

  #introduction(): peer.Hello.$Properties {
    return {
      serverId: this.#host.config.serverId,
      storageId: storageIdOf(this.#host.self),
      clusterId: this.#host.replica().clusterId,
      clusterUuid: this.#host.config.clusterUUID,
      supportedVersion: SUPPORTED_VERSION,
      leading: this.#host.replica().isLeader,
      addresses: this.#host.config.addresses,
      past: this.#host.standing().tell(),
    };
  }

  async #greet(addresses: string, purpose: Purpose, lookUpPatienceMs?: number): Promise<Greeted> {
    const greeting = greet(addresses, {
      platform: this.#platform,
      names: this.#names,
      // A link need not wait for a look-up. Its hello names the recipient, so the wrong server would refuse it.
      triesLastKnownFirst: purpose.recipient !== undefined,
      lookUpPatienceMs: lookUpPatienceMs ?? this.#host.config.replica.electionTimeoutMs / 2,
      hello: () => ({ ...this.#introduction(), ...purpose }),
      connectTimeoutMs: this.#host.config.tcpConnectTimeoutMilliseconds,
      heartbeatMs: this.#host.config.tcpHeartbeatTimeoutMilliseconds,
    });
    const standing = this.#host.standing();
    try {
      const greeted = await greeting;
      standing.hear(greeted.answer);
      return greeted;
    } catch (error) {
      const answer = error instanceof Refusal ? error.answer : undefined;
      if (answer) standing.hear(answer);
      if (answer?.twinAddresses) standing.foundTwinAt(answer.twinAddresses);
      if (answer && purpose.recipient && standing.descentIn(answer)) this.#host.onSuccessor(answer, purpose.recipient);
      if (answer && purpose.recipient) this.#host.onRefused(purpose.recipient, answer);
      throw error;
    }
  }

  #admit({ serverId, storageId, addresses }: peer.Hello, caller: Caller): void {
    const node = nodeId(serverId, storageId);
    this.#callers.get(node)?.messages.close();
    this.#callers.set(node, caller);
    this.#callerIds.set(caller, node);
    this.#links.get(node)?.endBackoff();
    this.refusals.forget();
    caller.isPeer = true;
    caller.messages.maxPayloadBytes = MAX_PEER_PAYLOAD_BYTES;
    if (parseAddressesOrNone(addresses).length > 0) this.moves.noteCall(node, addresses);
    caller.onSlowFrame = () => this.#host.replica().callerSending(node);
    caller.whenClosed(() => {
      if (this.#callers.get(node) !== caller) return;
      this.#callers.delete(node);
      this.moves.noteHangUp(node);
      this.#host.replica().callerLost(node);
    });
  }

  /** A member that has moved may not know to call this server. Each attempt asks a reachable voter where it is. */
  async #askAfter(node: NodeId, attempt: number): Promise<void> {
    const informants = voters(this.#host.replica().configuration).filter((each) => this.#links.get(each.node)?.isUp);
    const informant = informants[attempt % informants.length];
    if (!informant) return;
    const answer = await this.ask(this.addressesOf(informant.node) ?? "", { soughtNode: node });
    if (parseAddressesOrNone(answer.soughtAddresses).length > 0) this.moves.noteHearsay(node, answer.soughtAddresses);
  }

  #addLink(node: NodeId): Link {
    const replica = this.#host.replica();
    for (const [other, link] of this.#links) {
      if (replica.addressesOf(other) !== undefined) continue;
      link.close();
      this.#links.delete(other);
    }
    const name = (): string => `server ${serverIdOf(node)} at ${replica.addressesOf(node) ?? "its old address"}`;
    let [failures, inquiries] = [0, 0];
    const link: Link = new Link({
      clock: this.#platform.clock,
      backoffMs: this.#host.config.replica.backoffMs,
      dial: () => this.#greet(this.addressesOf(node) ?? "", { recipient: node }),
      onMessage: (bytes, connection) => {
        const message = decodeMessage(bytes);
        if (!message) connection.close("it sent a malformed message");
        else if (replica.past.isOutlived(node, message)) connection.close(OUTLIVED);
        else replica.receive(node, message);
      },
      onUp: () => this.#host.logs.of.peers[link.problem ? "info" : "debug"](`connected to ${name()}`),
      onDown: (reason) => {
        this.#host.logs.warnSometimes("peers", `${node} ${reason}`, `cannot reach ${name()}: ${reason}`);
        // The address can change with no change to the log: a leader forgets the ones that it was staging.
        this.moves.followMembership();
        replica.linkFailed(node);
        const isDue = !replica.leaderId || (replica.isLeader && ++failures % FAILURES_PER_INQUIRY === 0);
        if (isDue) this.#askAfter(node, inquiries++).catch(() => {});
      },
    });
    this.#links.set(node, link);
    return link;
  }
}
