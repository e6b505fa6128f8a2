import net from "node:net";
import { type Address, formatAddress, isWildcard } from "../../rpc/address.js";
import { Names } from "../../rpc/names.js";
import { SYSTEM_PLATFORM } from "../../rpc/platform.js";
import type { Config } from "./config.js";
import { ConfigError } from "./keys.js";

/** A server binds a name's first IP address. A name that does not resolve here is compared as it is. */
async function boundHost(address: Address): Promise<string> {
  const [first] = await new Names(SYSTEM_PLATFORM).lookUp(address).catch(() => []);
  return (first?.ip ?? address.host).toLowerCase();
}

/** Linux lets nothing share a port with a wildcard that covers it, and `::` covers IPv4 too. */
function covers(host: string, other: string): boolean {
  return (
    host === other || (process.platform === "linux" && isWildcard(host) && (net.isIPv6(host) || net.isIPv4(other)))
  );
}

/** Throws if two of the addresses need the same port. It binds nothing, so it works beside a running server. */
export async function refuseSharedPorts(config: Pick<Config, "listen" | "httpAddress" | "zookeeper">): Promise<void> {
  const keys = new Map(config.listen.map((address) => [address, "listenAddresses"]));
  if (config.httpAddress) keys.set(config.httpAddress, "httpAddress");
  if (config.zookeeper) keys.set(config.zookeeper.address, "zookeeperAddress");
  const all = [...keys.keys()];
  const describe = (address: Address): string => `${formatAddress(address)} (${keys.get(address)})`;
  for (const [at, first] of all.entries()) {
    for (const second of all.slice(at + 1).filter(({ port }) => port === first.port)) {
      const [one, other] = await Promise.all([boundHost(first), boundHost(second)]);
      if (!covers(one, other) && !covers(other, one)) continue;
      throw new ConfigError(`${describe(first)} and ${describe(second)} need the same port; give each its own`);
    }
  }
}
