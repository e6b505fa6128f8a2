// Finds the entry of `initialMembers` that names this server.
import net from "node:net";
import os from "node:os";
import { type Address, formatAddress, isLoopback, isWildcard } from "../../rpc/address.js";

export interface Host {
  readonly name: string;
  /** Those of its network interfaces. */
  ips(): string[];
  /** Empty when the name does not resolve. */
  resolve(name: string): Promise<readonly string[]>;
}

export interface Search {
  readonly matches: readonly Address[];
  /** The entries that may yet turn out to match. */
  readonly unresolved: readonly Address[];
}

export function localIps(): string[] {
  return Object.values(os.networkInterfaces()).flatMap((each) => each?.map(({ address }) => address) ?? []);
}

/** Host names ignore case. */
export function spell(address: Address): string {
  return formatAddress(address).toLowerCase();
}

function isNamed({ host }: Address, name: string): boolean {
  return !net.isIP(host) && `${host}.`.toLowerCase().startsWith(`${name}.`.toLowerCase());
}

/** `own` is where the server is told that it is: nowhere, at a wildcard, or at given addresses. */
export async function findOwnEntry(listed: readonly Address[], own: readonly Address[], host: Host): Promise<Search> {
  const literal = listed.filter((entry) => own.some((each) => spell(each) === spell(entry)));
  if (literal.length > 0) return { matches: literal, unresolved: [] };
  const candidates = listed.filter(({ port }) => own.length === 0 || own.some((each) => each.port === port));
  const isAnywhere = own.every((each) => isWildcard(each.host));
  // The host's name comes first, since a name server may still give this host's new IP address for another's name.
  const named = isAnywhere ? candidates.filter((entry) => isNamed(entry, host.name)) : [];
  if (named.length === 1 || candidates.length === 0) return { matches: named, unresolved: [] };

  const resolveAll = (addresses: readonly Address[]): Promise<(readonly string[])[]> =>
    Promise.all(addresses.map((each) => host.resolve(each.host)));
  const [ips, ownIps] = await Promise.all([resolveAll(candidates), isAnywhere ? [] : resolveAll(own)]);
  const isOwn = (ip: string): boolean =>
    isAnywhere ? isLoopback(ip) || host.ips().includes(ip) : ownIps.flat().includes(ip);
  return {
    matches: candidates.filter((_, at) => ips[at]?.some(isOwn)),
    unresolved: [
      ...candidates.filter((_, at) => ips[at]?.length === 0),
      ...own.filter((_, at) => ownIps[at]?.length === 0),
    ],
  };
}
