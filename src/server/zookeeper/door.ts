import { type Cancel, every } from "../../platform/clock.js";
import { TimeSlices } from "../../platform/time-slices.js";
import { KIB, MIB } from "../../protocol/limits.js";
import { fromByteString } from "../../protocol/values.js";
import { EventType } from "../../protocol/zookeeper/codes.js";
import { GREETING_TIMEOUT_MS, MAX_HELD_BYTES, MAX_WATCH_BYTES } from "../../protocol/zookeeper/limits.js";
import { drawNumber } from "../../raft/lineage.js";
import { MEMBER_READ_PATIENCE } from "../../replica/member-reads.js";
import { encodeRelayed } from "../../state/commands/relayed.js";
import { ZNODES_VERSION } from "../../state/state.js";
import { OPEN_ACL } from "../../state/znodes/acl.js";
import { parentPathOf } from "../../state/znodes/paths.js";
import { findZnode } from "../../state/znodes/znode.js";
import type { News } from "../../state/znodes/znodes.js";
import { Failure, quote } from "../../tree/failure.js";
import { formatPath, splitPath } from "../../tree/path.js";
import { checkRole } from "../calls/access.js";
import { servesNobody } from "../calls/redirect.js";
import type { ZooKeeperSettings } from "../config/config.js";
import type { ZooKeeperPort } from "../parts.js";
import { Connection, type ConnectionHost } from "./connection.js";
import { Containers } from "./containers.js";
import { type Certified, Credentials } from "./credentials.js";
import type { ClosableStream } from "./frames.js";
import { type DoorParts, warn } from "./parts.js";
import { Relay } from "./relay.js";
import { Renewals } from "./renewals.js";
import { Traffic } from "./traffic.js";
import { Watches } from "./watches.js";
import { answerWord, type WordHost } from "./words.js";

/** In election timeouts. */
const TICK_PERIOD = 1 / 4;
const ROOM_FOR_DIRECTORY_BYTES = 16 * KIB;
const RECOUNT_EVERY_BYTES = 32 * MIB;

/** A member's ZooKeeper port. It serves from this member's own state, and relays changes to the leader. */
export class Door implements ConnectionHost, WordHost, ZooKeeperPort {
  readonly parts: DoorParts;
  readonly settings: ZooKeeperSettings;
  readonly relay: Relay;
  readonly renewals: Renewals;
  readonly slices: TimeSlices;
  readonly watches = new Watches();
  readonly traffic = new Traffic();
  readonly #random: () => number;
  readonly #directory: string;
  readonly #containers: Containers;
  readonly #byTicket = new Map<number, Connection>();
  readonly #timers: Cancel[];
  #leaderSeenAt = Number.NEGATIVE_INFINITY;
  #reservedAt = Number.NEGATIVE_INFINITY;
  #bytesSinceRecount = 0;
  #loggedWarning: string | undefined;

  constructor(parts: DoorParts, settings: ZooKeeperSettings, random: () => number) {
    const { clock, config, stateMachine, changes } = parts;
    this.parts = parts;
    this.settings = settings;
    this.#random = random;
    this.#directory = settings.directory;
    this.relay = new Relay(parts, drawNumber(random));
    this.renewals = new Renewals(parts, this.relay);
    this.slices = new TimeSlices(clock);
    this.#containers = new Containers(stateMachine.state.tree, this.relay, this.slices);
    stateMachine.onZnodeNews = (news) => {
      for (const each of news) this.#hear(each);
    };
    parts.connectionSources.add({ connections: () => this.connections.map(({ report }) => report) });
    changes.on("role", () => parts.replica.leaderId && this.relay.resendAll());
    // Entries are about to be skipped, and with them the events and results that clients are owed.
    for (const change of ["restoring", "wrongState"] as const) changes.on(change, () => this.#startOver());
    this.#timers = [
      every(clock, TICK_PERIOD * config.replica.electionTimeoutMs, () => this.#tick()),
      every(clock, settings.containerMs / 2, () => this.whyNotServing() ?? this.#containers.look()),
    ];
  }

  get connections(): Connection[] {
    return [...this.#byTicket.values()];
  }

  get connectionCount(): number {
    return this.#byTicket.size;
  }

  get isSound(): boolean {
    return !this.parts.replica.isRestoring && !servesNobody(this.parts);
  }

  /** What keeps it from serving until a person acts. */
  get warning(): string | undefined {
    const { tree, version } = this.parts.stateMachine.state;
    const { replica } = this.parts;
    const wanted = quote(this.#directory);
    if (!this.isSound || !replica.isMember || tree.revision === 0) return undefined;
    if (version < ZNODES_VERSION)
      return `its ZooKeeper port needs state machine version ${ZNODES_VERSION}; upgrade every member, and remove any holdStateMachineVersion`;
    if (tree.reservation.directory) {
      const actual = formatPath(tree.reservation.path);
      return actual === this.#directory
        ? undefined
        : `its ZooKeeper port is refused, since the znodes are in ${quote(actual)}, not ${wanted}; set zookeeperDirectory to that`;
    }
    const found = tree.find(splitPath(this.#directory));
    if (found instanceof Failure && found.kind === "lookup") return undefined;
    return `its ZooKeeper port is refused, since ${wanted} is in use for other files; set zookeeperDirectory to a path where there is nothing`;
  }

  whyNotServing(): string | undefined {
    const { replica, clock, stateMachine } = this.parts;
    if (replica.leaderId) this.#leaderSeenAt = clock.now();
    if (!this.isSound || !replica.isMember) return "this server is not serving";
    if (clock.now() - this.#leaderSeenAt > this.#patienceMs) return "this server has no leader";
    return (
      this.warning ??
      (stateMachine.state.tree.reservation.directory
        ? undefined
        : "the znodes have no directory yet; is the tree full?")
    );
  }

  serve(socket: ClosableStream, certified: Certified | undefined): void {
    const credentials = Credentials.of(socket.remoteAddress, certified, this.#directory);
    const connection = new Connection(this, socket, credentials, drawNumber(this.#random));
    this.#byTicket.set(connection.ticket, connection);
    const denial = checkRole(credentials.identity, "read");
    if (denial) connection.close(denial);
  }

  answerWord(word: string, asker: Connection): string {
    return answerWord(this, word, asker);
  }

  forget({ ticket }: Connection): void {
    this.#byTicket.delete(ticket);
  }

  shedWatches(): void {
    this.#shed(MAX_WATCH_BYTES, ({ conversation }) => conversation?.watchBytes ?? 0, "watches");
  }

  noteQueued(bytes: number): void {
    this.#bytesSinceRecount += bytes;
    if (this.#bytesSinceRecount >= RECOUNT_EVERY_BYTES) this.#recount();
  }

  close(): void {
    for (const cancel of this.#timers) cancel();
    this.#startOver();
    this.renewals.close();
    this.relay.close();
  }

  get #patienceMs(): number {
    return MEMBER_READ_PATIENCE * this.parts.config.replica.electionTimeoutMs;
  }

  #hear(news: News): void {
    if (news.kind === "event") {
      this.watches.announce(news.type, news.path, news.acl, this.#aclOf);
      if (news.type === EventType.deleted) this.#containers.consider(parentPathOf(news.path) ?? "/");
    } else if (news.kind !== "renewed") {
      this.#byTicket.get(news.ticket)?.hear(news);
    } else if (news.sender === this.relay.id) {
      this.renewals.noteApplied(news.serial, news.sessions);
      this.relay.noteApplied(news.serial);
    }
  }

  readonly #aclOf = (path: string): string =>
    findZnode(this.parts.stateMachine.state.tree, path)?.attributes.acl ?? OPEN_ACL;

  #startOver(): void {
    for (const connection of this.connections) connection.close();
    this.#containers.forget();
  }

  #tick(): void {
    const now = this.parts.clock.now();
    const problem = this.whyNotServing();
    for (const connection of this.#byTicket.values()) {
      const life = connection.conversation?.life;
      if (!life && connection.activity.ageMs > GREETING_TIMEOUT_MS) connection.close();
      else if (life && problem) connection.close(problem);
      // Its client then has time to resume the session on another member.
      else if (life && now - life.wantedAt > Math.max(life.timeoutMs / 3, this.#patienceMs))
        connection.close("this server could not renew its session");
    }
    this.#recount();
    if (problem) this.#mend();
  }

  #mend(): void {
    const { replica, stateMachine, logs, clock } = this.parts;
    const { tree, version } = stateMachine.state;
    const { warning } = this;
    if (warning && warning !== this.#loggedWarning && version >= ZNODES_VERSION) logs.of.server.error(warning);
    this.#loggedWarning = warning;
    if (warning || !replica.leaderId || !this.isSound || version < ZNODES_VERSION || tree.reservation.directory) return;
    // Asking would only fill the log.
    if (tree.maxBytes - tree.bytes < ROOM_FOR_DIRECTORY_BYTES)
      warn(this.parts, "full", "the tree has no room for the znodes; raise maxTreeBytes");
    else if (clock.now() - this.#reservedAt > this.#patienceMs) {
      this.#reservedAt = clock.now();
      this.relay.send(encodeRelayed("zkReserve", { path: fromByteString(this.#directory) }));
    }
  }

  #recount(): void {
    this.#bytesSinceRecount = 0;
    this.#shed(MAX_HELD_BYTES, ({ heldBytes }) => heldBytes, "buffers");
  }

  #shed(limit: number, bytesOf: (connection: Connection) => number, what: string): void {
    let total = 0;
    for (const connection of this.#byTicket.values()) total += bytesOf(connection);
    if (total <= limit) return;
    for (const connection of this.connections.sort((a, b) => bytesOf(b) - bytesOf(a))) {
      if (total <= limit) return;
      total -= bytesOf(connection);
      this.parts.counters.refusals.memory++;
      connection.close(`${what} take more than ${limit} bytes, and it had the most`);
    }
  }
}
