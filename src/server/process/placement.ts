// With `initialMembers`, every host can have the same file. This works out a server's id and addresses from it.
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { SYSTEM_CLOCK, sleep } from "../../platform/clock.js";
import { lookUp } from "../../platform/look-up.js";
import { type Address, formatAddress, isLoopback, isWildcard, parseAddressesOrNone } from "../../rpc/address.js";
import { type DataFolder, foldersWithData } from "../../storage/storage-path.js";
import { type Config, configFrom, type Settings } from "../config/config.js";
import { ConfigError, DEFAULTS } from "../config/keys.js";
import { findOwnEntry, type Host, localIps, type Search, spell } from "../config/own-entry.js";
import { recordedAddresses } from "../offline/tasks.js";

const RETRY_MS = 250;

const THIS_HOST: Host = {
  name: os.hostname(),
  ips: localIps,
  resolve: (name) => (net.isIP(name) ? Promise.resolve([name]) : lookUp(name).catch(() => [])),
};

/** Waiting may cure it. */
class Unresolved extends ConfigError {}

function names(addresses: readonly Address[]): string {
  return addresses.map(formatAddress).join(", ");
}

/** The ids that the folders have. One that is in use outranks any that were set aside. */
function idsOf(folders: readonly DataFolder[]): string[] {
  const inUse = folders.filter(({ state }) => state === "inUse");
  return [...new Set((inUse.length > 0 ? inUse : folders).flatMap(({ serverId }) => serverId ?? []))];
}

/** Debian and Ubuntu give a host's own name as 127.0.1.1. */
async function warnOfLoopback(entry: Address, listed: readonly Address[], host: Host): Promise<string[]> {
  const isLocal = async (address: Address): Promise<boolean> => (await host.resolve(address.host)).some(isLoopback);
  if (!(await isLocal(entry)) || (await Promise.all(listed.map(isLocal))).every(Boolean)) return [];
  return [
    `${entry.host} is a loopback address here, which other hosts cannot reach; set listenAddresses = 0.0.0.0:${entry.port}`,
  ];
}

/** Servers on one host may share a `storagePath`, where the folder with its position is each one's own. */
function chooseId(
  folders: readonly DataFolder[],
  listed: readonly Address[],
  entry: Address | undefined,
): string | undefined {
  const position = entry && String(listed.indexOf(entry) + 1);
  const sharesHost = listed.filter(({ host }) => host === entry?.host).length > 1;
  if (sharesHost && new Set(folders.flatMap(({ serverId }) => serverId ?? [])).size > 1) return position;
  const ids = idsOf(folders);
  if (ids.length <= 1) return ids[0] ?? position;
  if (position && ids.includes(position)) return position;
  throw new ConfigError(
    `${path.dirname(folders[0]?.path ?? "")} holds the data of the servers ${ids.join(" and ")}; set serverId to the one that this is`,
  );
}

function explainAbsence({ matches, unresolved }: Search, own: readonly Address[], host: Host): ConfigError {
  if (matches.length > 0) {
    return new ConfigError(
      `several entries of initialMembers name this host (${names(matches)}); set listenAddresses to this server's`,
    );
  }
  const absent = `no entry of initialMembers names this server (${own.length > 0 ? names(own) : host.name})`;
  const remedy = "set advertiseAddresses to where the others reach it, and if that is not listed, give it a serverId";
  if (unresolved.length === 0) return new ConfigError(`${absent}; ${remedy}`);
  return new Unresolved(`${absent}, and these do not resolve: ${names(unresolved)}. If it is none of them, ${remedy}`);
}

async function placeOnce(settings: Settings, listed: readonly Address[], host: Host): Promise<Config> {
  const { given, source } = settings;
  const storagePath = path.resolve(given.storagePath ?? DEFAULTS.storagePath);
  const folders = await foldersWithData(storagePath);
  const warnings = [...settings.warnings];
  const repeat = listed.find((entry, at) => listed.slice(0, at).some((earlier) => spell(earlier) === spell(entry)));
  const repeated = repeat && `${source}: initialMembers lists ${formatAddress(repeat)} twice; list each server once`;
  if (repeated && folders.length === 0) throw new ConfigError(repeated);
  if (repeated) warnings.push(repeated);

  const own = parseAddressesOrNone(given.advertiseAddresses ?? given.listenAddresses ?? "");
  const hasAddress = own.length > 0 && !own.some((each) => isWildcard(each.host));
  const needsNoEntry = hasAddress && (given.serverId || (folders.length === 1 && folders[0]?.serverId));
  const search = needsNoEntry ? { matches: [], unresolved: [] } : await findOwnEntry(listed, own, host);
  const entry = new Set(search.matches.map(spell)).size === 1 ? search.matches[0] : undefined;
  const serverId = given.serverId ?? chooseId(folders, listed, entry);
  if (!serverId) throw explainAbsence(search, own, host);

  const folder = folders.find((each) => each.serverId === serverId && each.state === "inUse");
  let found = entry && formatAddress(entry);
  if (!hasAddress && folder) found ??= await recordedAddresses(folder.path, serverId);
  // The list never stops a server that has data, as long as it has somewhere to listen.
  if (!hasAddress && !found && !(folder && own.length > 0)) throw explainAbsence(search, own, host);
  const listenAddresses = given.listenAddresses ?? given.advertiseAddresses ?? found;
  const advertiseAddresses = hasAddress ? given.advertiseAddresses : (found ?? given.advertiseAddresses);
  if (entry && own.length === 0) warnings.push(...(await warnOfLoopback(entry, listed, host)));
  return configFrom({ ...settings, warnings, given: { ...given, serverId, listenAddresses, advertiseAddresses } });
}

async function requireResolved({ listen, httpAddress }: Config, host: Host): Promise<void> {
  for (const address of httpAddress ? [...listen, httpAddress] : listen) {
    if ((await host.resolve(address.host)).length === 0) throw new Unresolved(`${address.host} does not resolve`);
  }
}

/** With `onWait`, it waits for the names that it needs to resolve. Without, such a name is an error. */
export async function place(
  settings: Settings,
  onWait?: (why: string) => Promise<void>,
  host: Host = THIS_HOST,
): Promise<Config> {
  const listed = settings.given.initialMembers;
  if (!listed) return configFrom(settings);
  // Any other mistake is reported now, and not after the wait.
  configFrom({ ...settings, given: { ...settings.given, serverId: "1", listenAddresses: "localhost" } });
  for (;;) {
    try {
      const config = await placeOnce(settings, listed, host);
      if (onWait) await requireResolved(config, host);
      return config;
    } catch (error) {
      if (!(error instanceof Unresolved)) throw error;
      if (!onWait) throw error;
      await onWait(`waiting for names to resolve: ${error.message}`);
      await sleep(SYSTEM_CLOCK, RETRY_MS);
    }
  }
}
