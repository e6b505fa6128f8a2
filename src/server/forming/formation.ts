import { Buffer } from "node:buffer";
import type { Cancel } from "../../platform/clock.js";
import type { peer } from "../../protocol/generated/messages.js";
import { MAX_MEMBERS } from "../../protocol/limits.js";
import { type Member, serverIdOf } from "../../raft/types.js";
import type { Replica } from "../../replica/replica.js";
import type { Standing } from "../lineage/standing.js";
import { Refusal } from "../peers/greeting.js";
import type { PeerNetwork } from "../peers/peer-network.js";
import type { PeerHost } from "../peers/refusals.js";
import { type Folders, MAX_DAMAGED_FOLDERS } from "./folders.js";
import { answersIn, type Caller, foundersIn, isCaller, type Roll, whatIsAwaited } from "./roll-call.js";

/** All in election timeouts. Every member of a cluster calls each of its voters at least this often. */
const LISTENING = 4;
/** How long an answer to a roll call counts. */
const MEMORY = 10;
const PERIOD = 1 / 2;

interface FormationHost extends Omit<PeerHost, "replica" | "standing"> {
  readonly replica: Replica;
  readonly peers: PeerNetwork;
  readonly standing: Standing;
  readonly folders: Folders;
  random(): number;
  /** A leader with a majority will readmit this server, once it has set its damaged folder aside. */
  onOffer(): void;
}

function drawClusterId(random: () => number): string {
  const digits = Buffer.from(Array.from({ length: 16 }, () => random() * 256)).toString("hex");
  return digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/**
 * What a server with `initialMembers` does while it is in no cluster. It calls the roll of the listed addresses, again
 * and again. Only the server at the first address founds. Its first entry names the storage of every listed server, and
 * each of those copies it, so the cluster never has a majority of one.
 */
export class Formation {
  readonly #host: FormationHost;
  readonly #caller: Caller;
  readonly #startedAt: number;
  #awaited = "the servers in initialMembers to answer";
  /** A member of an existing cluster. It is not forgotten, since recovering from it takes stopping it. */
  #calledBy: string | undefined;
  /** By server id, the run that last called the roll here. It is replaced when one changes. */
  #askers: Readonly<Record<string, number>> = {};
  #cancel: Cancel;
  #isClosed = false;

  constructor(host: FormationHost, listed: readonly string[]) {
    const { self, config, clock, standing } = host;
    this.#host = host;
    this.#caller = { self, run: standing.run, addresses: config.addresses, listed };
    this.#startedAt = clock.now();
    this.#cancel = clock.inBackground(0, () => void this.#callRoll());
  }

  get folders(): Folders {
    return this.#host.folders;
  }

  /** Why this server is in no cluster, if it is not. */
  get problem(): string | undefined {
    const { replica, config } = this.#host;
    return replica.clusterId ? undefined : (this.damage ?? `server ${config.serverId} is waiting for ${this.#awaited}`);
  }

  /** While it is set, the server can take no part in a cluster. */
  get damage(): string | undefined {
    const { damage, damaged, immovable } = this.folders;
    if (!damage) return undefined;
    if (immovable)
      return `${damage}. It cannot be set aside (${immovable}); stop the server, move its data away, and start it`;
    if (this.#isWornOut) {
      return `${damage}. The disk keeps failing: ${damaged.length} damaged folders are set aside already (${damaged.join(", ")}), so this server will not be rebuilt again. Check the disk, and then move those out of storagePath`;
    }
    return `${damage}. It is left as it is until a leader with a majority offers to readmit this server. If there is no leader, start the voters that are down, or see "Recover from a lost majority" in the manual. If this server is not a member at this address, stop it, move the folder aside, start it, and add it with \`logcabin members add\``;
  }

  get warning(): string | undefined {
    const { damaged } = this.folders;
    if (damaged.length === 0 || this.#isWornOut) return undefined;
    return `its storage was damaged, and is kept in ${damaged.join(", ")}; check the disk, and then move that out of storagePath`;
  }

  /** Takes in a caller's hello, and returns this server's part of the answer. */
  answer(hello: peer.Hello): peer.Forming.$Properties {
    const { self, config, clock, replica } = this.#host;
    const { clusterId, configuration, past } = replica;
    // A cluster that has only its first entry has never had a leader.
    if (hello.clusterId && hello.past?.lastIndex !== 1) this.#calledBy = hello.addresses;
    if (hello.rollCall) this.#noteAsker(hello);
    const isSameUuid = !config.clusterUUID || !hello.clusterUuid || config.clusterUUID === hello.clusterUuid;
    const isOwnCluster = isSameUuid && (clusterId || hello.clusterId) === hello.clusterId;
    const rejoins = isOwnCluster && !past.isStopped && !this.#isWornOut && !this.folders.immovable;
    const isDamaged = this.damage !== undefined;
    if (rejoins && isDamaged && hello.offeredTo === self) clock.next(this.#host.onOffer);
    if (!hello.rollCall) return { rejoins, isDamaged };
    const founders = configuration.index === 1 && past.durableIndex > 0 ? [...configuration.members] : [];
    return { isDamaged, founders, listed: [...this.#caller.listed], obstacle: this.#obstacle };
  }

  close(): void {
    this.#isClosed = true;
    this.#cancel();
  }

  get #isWornOut(): boolean {
    return this.folders.damage !== undefined && this.folders.damaged.length >= MAX_DAMAGED_FOLDERS;
  }

  get #isBlank(): boolean {
    return !this.#isClosed && !this.#host.replica.clusterId && !this.folders.damage;
  }

  /** Why a cluster may exist, although this server's own storage is empty. */
  get #obstacle(): string | undefined {
    const { clock, config } = this.#host;
    const [kept] = this.folders.withData;
    if (kept) {
      return `${kept} holds a server's data. Restore or recover the cluster; or, for a new and empty one, move that out of storagePath`;
    }
    if (this.#calledBy !== undefined) {
      return `${this.#calledBy} has called for a cluster that exists. Recover from that server; or, for a new and empty cluster, stop it and then restart this one`;
    }
    const hasListened = clock.now() - this.#startedAt > this.#inMs(LISTENING) + config.replica.backoffMs;
    return hasListened ? undefined : "the server has just started, and is listening for a cluster that exists";
  }

  #inMs(electionTimeouts: number): number {
    return electionTimeouts * this.#host.config.replica.electionTimeoutMs;
  }

  #noteAsker({ serverId, past }: peer.Hello): void {
    if (!past || this.#askers[serverId] === past.run) return;
    const others = Object.keys(this.#askers).length < 2 * MAX_MEMBERS ? this.#askers : {};
    this.#askers = { ...others, [serverId]: past.run };
  }

  async #ask(address: string): Promise<Roll[number]> {
    const answer = await this.#host.peers.ask(address, { rollCall: true }).catch((error: Error) => {
      return (error instanceof Refusal && error.answer) || error.message;
    });
    return { address, answer };
  }

  async #callRoll(): Promise<void> {
    const { clock } = this.#host;
    if (!this.#isBlank) return;
    const [askers, startedAt] = [this.#askers, clock.now()];
    const roll = await Promise.all(this.#caller.listed.map((address) => this.#ask(address)));
    if (!this.#isBlank) return;
    // A founder that has started afresh meanwhile was told that this server is blank, and these answers may be older.
    if (askers === this.#askers) this.#joinFounders(roll);
    if (this.#isBlank) this.#judge(roll, clock.now() - startedAt < this.#inMs(MEMORY));
    this.#cancel = clock.inBackground(this.#inMs(PERIOD), () => void this.#callRoll());
  }

  #joinFounders(roll: Roll): void {
    const { self } = this.#host;
    const answers = answersIn(roll).map(({ answer }) => answer);
    // It has lived in that cluster, and its folder has been put back to when it was blank.
    if (answers.some(({ past }) => past?.records?.some(({ node }) => node === self))) return;
    const answer = answers.find(
      ({ forming, refusal }) => !refusal && forming?.founders?.some(({ node }) => node === self),
    );
    const founders = answer?.forming?.founders?.map(({ node, addresses }) => ({ node, addresses }) as Member);
    if (answer && founders) this.#begin(answer.clusterId, founders);
  }

  #judge(roll: Roll, isFresh: boolean): void {
    const { logs, random } = this.#host;
    const awaited = whatIsAwaited(roll, this.#caller);
    if (!awaited && isFresh && !this.#obstacle && isCaller(roll[0]?.answer, this.#caller)) {
      this.#begin(drawClusterId(random), foundersIn(roll));
      return;
    }
    this.#awaited = awaited ?? `${roll[0]?.address} to found the cluster`;
    const problem = this.problem ?? "";
    logs.warnSometimes("server", problem, problem);
  }

  #begin(clusterId: string, founders: readonly Member[]): void {
    const { replica, logs, peers } = this.#host;
    replica.past.begin(clusterId, founders);
    peers.refusals.forget();
    const ids = founders.map(({ node }) => serverIdOf(node)).join(", ");
    logs.of.server.info(`formed the new cluster ${clusterId} from initialMembers, of the servers ${ids}`);
  }
}
