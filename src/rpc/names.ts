import net from "node:net";
import type { Address, Endpoint } from "./address.js";
import type { Platform } from "./platform.js";

const MAX_NAMES = 256;

/** Looks host names up, and remembers the last answer for each, so that dialling need not wait for the next. */
export class Names {
  readonly #platform: Platform;
  readonly #ips = new Map<string, readonly string[]>();

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  /** Empty until a look-up of the name has succeeded. */
  lastKnown(address: Address): Endpoint[] {
    const ips = isIp(address.host) ? [address.host] : (this.#ips.get(address.host) ?? []);
    return ips.map((ip) => ({ ...address, ip }));
  }

  async lookUp(address: Address): Promise<Endpoint[]> {
    const { host } = address;
    if (!isIp(host)) {
      const ips = await this.#platform.lookUp(host);
      this.#ips.delete(host);
      this.#ips.set(host, ips);
      const [oldest = ""] = this.#ips.keys();
      if (this.#ips.size > MAX_NAMES) this.#ips.delete(oldest);
    }
    return this.lastKnown(address);
  }

  /** Looks up the names that are not known yet, so that a later failover need not wait for them. */
  prepare(addresses: readonly Address[]): void {
    for (const address of addresses) if (this.lastKnown(address).length === 0) this.lookUp(address).catch(() => {});
  }
}

/** Parsing has checked that a host with a colon is an IPv6 address. */
function isIp(host: string): boolean {
  return host.includes(":") || net.isIPv4(host);
}
