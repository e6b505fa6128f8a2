import type { Endpoint } from "../../../src/rpc/address.js";
import type { DialOptions } from "../../../src/rpc/dial.js";
import type { Platform } from "../../../src/rpc/platform.js";
import type { Host } from "../network.js";
import type { Socket, Station, Wires } from "./sockets.js";

/** A name that resolves to every server, as a service's name does. */
export const EVERY_SERVER = "cluster";

interface Listener extends Station {
  accept(socket: Socket, port: number): void;
}

function failure(code: string): Error {
  return Object.assign(new Error(code), { code });
}

/** Names, addresses and dialling. */
export class Internet {
  /** How long a look-up takes. */
  lookUpMs = 1;
  /** Whether the name of a machine with no server running fails, and only after a long wait. */
  forgetsTheDead = false;
  /** Machines that the service's name does not lead to. */
  readonly unlisted = new Set<Host>();
  readonly #wires: Wires;
  readonly #places = new Map<Host, { readonly name: string; readonly ip: string }>();
  readonly #listeners = new Map<Host, Listener>();
  #ipCount = 0;

  constructor(wires: Wires) {
    this.#wires = wires;
  }

  /** Gives a machine this name, at an IP address that nobody has had. */
  place(host: Host, name: string): void {
    this.#ipCount++;
    this.#places.set(host, { name, ip: `127.1.${this.#ipCount >> 8}.${this.#ipCount & 255}` });
  }

  remove(host: Host): void {
    this.#places.delete(host);
  }

  /** Gives one machine's name and IP address to another. The first is then nowhere. */
  handOver(from: Host, to: Host): void {
    const place = this.#places.get(from);
    if (place) this.#places.set(to, place).delete(from);
  }

  nameOf(host: Host): string | undefined {
    return this.#places.get(host)?.name;
  }

  /** Each keeps its name. */
  swapIps(one: Host, other: Host): void {
    const [first, second] = [this.#places.get(one), this.#places.get(other)];
    if (first && second) this.#places.set(one, { ...first, ip: second.ip }).set(other, { ...second, ip: first.ip });
  }

  listen(listener: Listener): void {
    this.#wires.poweredOff.delete(listener.host);
    this.#listeners.set(listener.host, listener);
  }

  platformOf(station: Station): Platform {
    return {
      clock: station.loop,
      random: () => this.#wires.world.random.next(),
      lookUp: (name) => this.#lookUp(station, name),
      dial: (endpoint, options) => this.#dial(station, endpoint, options),
      describeProcess: () => "a simulated process",
    };
  }

  #lookUp({ loop }: Station, name: string): Promise<string[]> {
    const found = [...this.#places]
      .filter(([host, place]) => (name === EVERY_SERVER && !this.unlisted.has(host)) || place.name === name)
      .filter(([host]) => !this.forgetsTheDead || this.#listeners.get(host)?.loop.isAlive)
      .map(([, { ip }]) => ip);
    return new Promise((resolve, reject) => {
      if (found.length > 0) loop.after(this.lookUpMs, () => resolve(found));
      else loop.after(this.forgetsTheDead ? 1000 : this.lookUpMs, () => reject(failure("ENOTFOUND")));
    });
  }

  #dial(caller: Station, { ip, port }: Endpoint, { connectTimeoutMs, signal }: DialOptions): Promise<Socket> {
    const wires = this.#wires;
    const { world, network } = wires;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      let isOver = false;
      const cancelTimer = caller.loop.after(connectTimeoutMs, () => {
        isOver = true;
        reject(failure("ETIMEDOUT"));
      });
      world.after(wires.delayMs() + wires.delayMs(), () =>
        caller.loop.run(() => {
          const [host] = [...this.#places].find(([, place]) => place.ip === ip) ?? [];
          if (isOver || !host || wires.poweredOff.has(host)) return;
          if (network.isCut(caller.host, host) || network.isCut(host, caller.host)) return;
          cancelTimer();
          const listener = this.#listeners.get(host);
          if (signal?.aborted || !listener?.loop.isAlive) return reject(failure("ECONNREFUSED"));
          const [near, far] = wires.connect(caller, listener);
          // The kernel accepts for a process that is paused.
          far.pause();
          listener.loop.run(() => {
            listener.accept(far, port);
            far.resume();
          });
          resolve(near);
        }),
      );
    });
  }
}
