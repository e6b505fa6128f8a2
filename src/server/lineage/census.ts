import { type Cancel, every } from "../../platform/clock.js";
import type { peer } from "../../protocol/generated/messages.js";
import { everyone } from "../../raft/configuration.js";
import { type Member, type NodeId, nodeId } from "../../raft/types.js";
import type { Uses } from "../parts.js";

/** All in election timeouts. A silent member is waited for this long at a start. */
const VETTING = 2;
/** A new successor waits this long at most for former members that answer to elect a leader. */
const SUCCESSION_PATIENCE = 10;
const SUCCESSION_PERIOD = 1 / 4;
const PERIOD = 4;

type Parts = Uses<"self" | "config" | "clock" | "replica" | "peers" | "standing">;

/**
 * Asks who is at each address that this server has on record: at a start, before it votes, and then until each member
 * has answered. The hellos carry all that either side knows of the other's past.
 */
export class Census {
  readonly #parts: Parts;
  /** By member, or else by address: those being asked, with whether to ask again afterwards. */
  readonly #asking = new Map<string, boolean>();
  /** The members that need no more asking. */
  readonly #settled = new Set<NodeId>();
  /** The members that keep this server from voting, until they answer or fail. */
  readonly #awaited = new Set<NodeId>();
  readonly #timers: Cancel[] = [];
  /** Set while a new successor waits to see whether its ancestor still works. */
  #succession: { until: number; readonly latest: number; hasMetLeader: boolean } | undefined;
  #isClosed = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Call before the replica's first turn. */
  start(): void {
    const { replica, clock } = this.#parts;
    for (const { node } of this.#members) this.#awaited.add(node);
    const isUndecided = replica.lineage.ancestors.some((each) => !each.succeededAt && each.addresses?.length !== 0);
    if (isUndecided) this.#awaitAncestors();
    this.#updateVetting();
    this.#timers.push(
      clock.inBackground(this.#inMs(VETTING), () => this.#awaitNobody()),
      every(clock, this.#inMs(PERIOD), () => this.#askAgain()),
    );
    // A moment later, when this server's own port is likely to be open.
    this.#timers.push(clock.inBackground(0, () => this.askEveryone()));
  }

  /** Includes the other side of every verdict, and the former members. */
  askEveryone(): void {
    const { standing, replica } = this.#parts;
    this.#settled.clear();
    const members = this.#members;
    for (const member of members) this.#askAbout(member);
    const relatives = [
      ...replica.lineage.ancestors.flatMap(({ addresses = [] }) => addresses),
      ...standing.verdicts.filter(({ ancestor }) => ancestor === replica.clusterId).map(({ address }) => address),
    ];
    for (const addresses of new Set(relatives)) {
      if (!members.some((member) => member.addresses === addresses)) void this.#ask(addresses, undefined);
    }
  }

  /** Looks for a successor that has been heard of: at the address of `node`, or else at every member's. */
  lookFor(clusterId: string, node: NodeId | undefined): void {
    const isKnown = this.#parts.standing.verdicts.some(({ successor }) => successor === clusterId);
    for (const member of isKnown ? [] : this.#members)
      if ((node ?? member.node) === member.node) this.#askAbout(member);
  }

  close(): void {
    this.#isClosed = true;
    for (const cancel of this.#timers) cancel();
  }

  #askAbout({ node, addresses }: Member): void {
    this.#settled.delete(node);
    void this.#ask(addresses, node);
  }

  /** Itself too, where it may find the server that it was cloned from. A server that is alone has nobody to mislead. */
  get #members(): readonly Member[] {
    const { replica, self } = this.#parts;
    const members = everyone(replica.configuration);
    return members.some(({ node }) => node !== self) ? members : [];
  }

  #inMs(electionTimeouts: number): number {
    return electionTimeouts * this.#parts.config.replica.electionTimeoutMs;
  }

  #updateVetting(): void {
    this.#parts.replica.past.setVetting(this.#awaited.size > 0 || this.#succession !== undefined);
  }

  #awaitNobody(): void {
    this.#awaited.clear();
    this.#updateVetting();
  }

  #awaitAncestors(): void {
    const { clock } = this.#parts;
    const [until, latest] = [clock.now() + this.#inMs(VETTING), clock.now() + this.#inMs(SUCCESSION_PATIENCE)];
    const succession = { until, latest, hasMetLeader: false };
    this.#succession = succession;
    const cancel = every(clock, this.#inMs(SUCCESSION_PERIOD), () => {
      if (clock.now() < Math.min(succession.until, latest)) return this.askEveryone();
      cancel();
      this.#succession = undefined;
      this.#updateVetting();
    });
    this.#timers.push(cancel);
  }

  /** A server that a verdict has stopped goes on asking, since a person may choose otherwise. */
  #askAgain(): void {
    const { replica, standing } = this.#parts;
    if (replica.past.isStopped && standing.verdicts.length > 0) this.askEveryone();
    else if (replica.isMember) {
      // With no leader to do the calling, a successor may have appeared at any of the addresses.
      if (!replica.leaderId) this.#settled.clear();
      for (const member of this.#members) if (!this.#settled.has(member.node)) this.#askAbout(member);
    }
  }

  /** `node` is the member that should be there, if any. */
  async #ask(addresses: string, node: NodeId | undefined): Promise<void> {
    const { peers } = this.#parts;
    const key = node ?? addresses;
    const isUnderWay = this.#asking.has(key);
    this.#asking.set(key, isUnderWay);
    if (isUnderWay || this.#isClosed) return;
    const where = (node && peers.addressesOf(node)) || addresses;
    const answer = await peers.askWhoIsAt(where, { census: true }, this.#inMs(VETTING));
    const hasNews = this.#asking.get(key);
    this.#asking.delete(key);
    if (this.#isClosed) return;
    if (answer && node) this.#consider({ node, addresses }, answer);
    if (answer) this.#considerSuccession(answer);
    if (this.#awaited.delete(key)) this.#updateVetting();
    if (hasNews && answer) await this.#ask(addresses, node);
  }

  #consider({ node, addresses }: Member, answer: peer.Hello): void {
    const { self, replica, standing, peers } = this.#parts;
    standing.foundAt(addresses, answer);
    if (nodeId(answer.serverId, answer.storageId) !== node || answer.clusterId !== replica.clusterId) return;
    const { past } = answer;
    this.#settled.add(node);
    if (!past || past.isStopped) return;
    if (node !== self) peers.twins.noteRun(node, past.run);
    else if (past.run !== standing.run) standing.foundTwinAt(addresses);
    // A leader knows the committed lives of its members, and has looked for a twin of one before it answered.
    const isItsMember = past.configurationId === replica.configuration.index;
    if (answer.leading && past.isLed && !answer.refusal && isItsMember) this.#awaitNobody();
  }

  /** A former member that answers may be about to get a leader, which will then call. */
  #considerSuccession(answer: peer.Hello): void {
    const succession = this.#succession;
    if (!succession || succession.hasMetLeader || answer.past?.isStopped) return;
    if (!this.#parts.standing.ancestorIn(answer)) return;
    succession.until = this.#parts.clock.now() + this.#inMs(VETTING);
    succession.hasMetLeader = answer.leading;
  }
}
