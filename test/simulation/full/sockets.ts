// TCP as a program sees it: ordered bytes that arrive late, in any pieces, or not at all, with flow control.
import { EventEmitter } from "node:events";
import type { ByteStream } from "../../../src/platform/byte-stream.js";
import type { EventLoop } from "../event-loop.js";
import type { Host, Network } from "../network.js";
import type { World } from "../world.js";

/** Sent and not yet read by the other side. */
const WINDOW_BYTES = 256 * 1024;
/** On a narrow link, TCP keeps about this much time's worth under way, so that connections share it. */
const QUEUE_MS = 10;
const HIGH_WATER_BYTES = 16 * 1024;
const END = "end";

/** One process on one machine. */
export interface Station {
  readonly host: Host;
  readonly loop: EventLoop;
}

export class Socket extends EventEmitter implements ByteStream {
  destroyed = false;
  writableLength = 0;
  writableNeedDrain = false;
  readonly station: Station;
  declare other: Socket;
  readonly #wires: Wires;
  readonly #unsent: Buffer[] = [];
  readonly #arrived: (Buffer | typeof END)[] = [];
  #unreadBytes = 0;
  #lastArrival = 0;
  #paused = false;
  #isEnding = false;
  #hasEnded = false;

  constructor(wires: Wires, station: Station) {
    super();
    this.#wires = wires;
    this.station = station;
  }

  get writable(): boolean {
    return !this.destroyed;
  }

  get remoteAddress(): string {
    return `host ${this.other.station.host.hostId}`;
  }

  write(bytes: Buffer): void {
    this.#unsent.push(bytes);
    this.writableLength += bytes.length;
    this.writableNeedDrain ||= this.writableLength >= HIGH_WATER_BYTES;
    this.#transmit();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.station.loop.next(this.#read);
  }

  ref(): void {}
  unref(): void {}

  /** What has been written is sent first. */
  end(): void {
    this.#isEnding = true;
    this.#transmit();
  }

  destroy(): void {
    if (this.destroyed) return;
    this.vanish();
    this.sendEnd();
    this.station.loop.soon(() => this.emit("close"));
  }

  /** Goes without telling the other side. */
  vanish(): void {
    this.destroyed = true;
    this.#wires.open.delete(this);
  }

  sendEnd(): void {
    if (!this.#hasEnded) this.#carry(END, 0);
    this.#hasEnded = true;
  }

  /** Takes what has come, unless a partition holds it back. */
  receive(): void {
    const wires = this.#wires;
    if (wires.network.isCut(this.other.station.host, this.station.host)) wires.heldBack.add(this);
    else if (!this.destroyed) this.station.loop.run(this.#read);
    else if (!wires.poweredOff.has(this.station.host)) this.sendEnd();
  }

  readonly #read = (): void => {
    if (this.#wires.heldBack.has(this) || this.#paused || this.destroyed) return;
    const piece = this.#arrived.shift();
    if (piece === undefined) return;
    if (piece === END) {
      this.#hasEnded = true;
      this.destroy();
      return;
    }
    this.other.#unreadBytes -= piece.length;
    this.other.#transmit();
    this.emit("data", piece);
    if (this.#arrived.length > 0) this.station.loop.next(this.#read);
  };

  #transmit(): void {
    const { world } = this.#wires;
    const narrowest = this.#wires.narrowestOf(this);
    const windowBytes = narrowest ? Math.ceil(narrowest.bytesPerMs * QUEUE_MS) : WINDOW_BYTES;
    for (let bytes = this.#unsent[0]; bytes && this.#unreadBytes < windowBytes; bytes = this.#unsent[0]) {
      if (this.destroyed) return;
      const most = Math.min(bytes.length, windowBytes);
      const length = world.random.chance(0.03) ? world.random.integer(1, most) : most;
      if (length < bytes.length) this.#unsent[0] = bytes.subarray(length);
      else this.#unsent.shift();
      this.writableLength -= length;
      this.#unreadBytes += length;
      if (narrowest) narrowest.busyUntil = Math.max(narrowest.busyUntil, world.now) + length / narrowest.bytesPerMs;
      this.#carry(length < bytes.length ? bytes.subarray(0, length) : bytes, narrowest?.busyUntil ?? 0);
    }
    if (this.#isEnding && this.writableLength === 0) this.destroy();
    if (!this.writableNeedDrain || this.writableLength > 0) return;
    this.writableNeedDrain = false;
    this.station.loop.soon(() => this.destroyed || this.emit("drain"));
  }

  #carry(piece: Buffer | typeof END, leavesAt: number): void {
    const { world } = this.#wires;
    const { other } = this;
    this.#lastArrival = Math.max(this.#lastArrival + 1e-6, Math.max(leavesAt, world.now) + this.#wires.delayMs());
    world.after(this.#lastArrival - world.now, () => {
      other.#arrived.push(piece);
      other.receive();
    });
  }
}

interface NarrowLink {
  readonly bytesPerMs: number;
  busyUntil: number;
}

/** All the connections, and what lies between their ends. */
export class Wires {
  readonly world: World;
  readonly network: Network;
  readonly open = new Set<Socket>();
  /** Machines that answer nothing, not even to refuse a connection. */
  readonly poweredOff = new Set<Host>();
  /** Sockets whose bytes wait for a partition to heal. */
  readonly heldBack = new Set<Socket>();
  readonly #narrow = new Map<Host, { readonly inward: NarrowLink; readonly outward: NarrowLink }>();

  constructor(world: World, network: Network) {
    this.world = world;
    this.network = network;
    network.onHeal = () => {
      const waiting = [...this.heldBack];
      this.heldBack.clear();
      for (const socket of waiting) world.after(network.latencyMs(), () => socket.receive());
    };
  }

  connect(caller: Station, callee: Station): [Socket, Socket] {
    const [near, far] = [new Socket(this, caller), new Socket(this, callee)];
    [near.other, far.other] = [far, near];
    this.open.add(near).add(far);
    return [near, far];
  }

  /** For all of a host's connections together, each way. Undefined lifts the limit. */
  limitBandwidth(host: Host, bytesPerMs: number | undefined): void {
    if (bytesPerMs === undefined) this.#narrow.delete(host);
    else this.#narrow.set(host, { inward: { bytesPerMs, busyUntil: 0 }, outward: { bytesPerMs, busyUntil: 0 } });
  }

  isNarrow(host: Host): boolean {
    return this.#narrow.has(host);
  }

  narrowestOf({ station, other }: Socket): NarrowLink | undefined {
    if (this.#narrow.size === 0) return undefined;
    return this.#narrow.get(station.host)?.outward ?? this.#narrow.get(other.station.host)?.inward;
  }

  /** TCP turns a lost packet into a late one. */
  delayMs(): number {
    const { random } = this.world;
    const { loss, delay, maxDelayMs } = this.network.weather;
    const isLate = random.chance(loss / 4) || random.chance(delay / 4);
    if (isLate) this.world.count("fault: bytes delayed");
    return this.network.latencyMs() + (isLate ? random.magnitude(1, maxDelayMs) : 0);
  }

  /** A killed process's connections close. A machine that loses power says nothing. */
  dropAll(host: Host, how: "killed" | "silently"): void {
    if (how === "silently") this.poweredOff.add(host);
    for (const socket of this.open) {
      if (socket.station.host !== host) continue;
      socket.vanish();
      if (how === "killed") socket.sendEnd();
    }
  }

  reset(one: Host, other: Host): void {
    for (const socket of this.open) {
      if (socket.station.host === one && socket.other.station.host === other)
        socket.station.loop.run(() => socket.destroy());
    }
  }
}
