import fs from "node:fs";
import { expect, test } from "vitest";
import { readSettings } from "../../src/server/config/config.js";
import { parseConfigFile } from "../../src/server/config/config-file.js";
import type { Host } from "../../src/server/config/own-entry.js";
import { place } from "../../src/server/process/placement.js";
import { scratchFolder, spareServer } from "../support/clusters.js";
import { complaint } from "../support/programs.js";

const NAMES = { a: ["10.0.0.1"], b: ["10.0.0.2"], c: ["10.0.0.3"], alias: ["10.0.0.3"], looped: ["127.0.1.1"] };

function hostAt(ip: string, name = "other", names: Record<string, string[]> = NAMES): Host {
  return { name, ips: () => [ip], resolve: async (host) => (/^[\d.]+$/.test(host) ? [host] : (names[host] ?? [])) };
}

async function placed(
  file: string,
  host: Host,
  folders: readonly string[] = [],
  onWait?: (why: string) => Promise<void>,
) {
  const storagePath = scratchFolder();
  for (const name of folders) fs.mkdirSync(`${storagePath}/${name}/snapshots/1`, { recursive: true });
  const text = `initialMembers = a, b, c\nstoragePath = ${storagePath}\n${file}`;
  return place(readSettings(parseConfigFile(Buffer.from(text), "file"), "file", {}), onWait, host);
}

const WILDCARD = "listenAddresses = 0.0.0.0";

test.each([
  ["by its interface", "", hostAt("10.0.0.2"), [], "2", "b:5254", "b"],
  ["when it listens everywhere", WILDCARD, hostAt("10.0.0.3"), [], "3", "c:5254", "0.0.0.0"],
  ["by its host's name, before any address", WILDCARD, hostAt("10.0.0.3", "A"), [], "1", "a:5254", "0.0.0.0"],
  ["by the start of a name", `${WILDCARD}\ninitialMembers = p.x, q.x`, hostAt("", "q"), [], "2", "q.x:5254", "0.0.0.0"],
  ["by where it listens", "listenAddresses = 10.0.0.2", hostAt(""), [], "2", "10.0.0.2", "10.0.0.2"],
  ["by what it advertises", `${WILDCARD}\nadvertiseAddresses = C:5254`, hostAt(""), [], "3", "C:5254", "0.0.0.0"],
  ["by its port", `${WILDCARD}:2\ninitialMembers = a:1, a:2`, hostAt("10.0.0.1"), [], "2", "a:2", "0.0.0.0"],
  ["with its own serverId", "serverId = 9", hostAt("10.0.0.1"), [], "9", "a:5254", "a"],
  ["with its folder's id", "", hostAt("10.0.0.1"), ["server3", "server2.old"], "3", "a:5254", "a"],
  ["with the id of a folder that is set aside", "", hostAt("10.0.0.1"), ["server2.damaged"], "2", "a:5254", "a"],
  ["among the folders of others", "", hostAt("10.0.0.2"), ["server1", "server2"], "2", "b:5254", "b"],
  [
    "beside others' folders",
    "initialMembers = a:1, a:2, a:3\nlistenAddresses = a:2",
    hostAt(""),
    ["server1", "server3.old"],
    "2",
    "a:2",
    "a",
  ],
  ["that has data and is not listed", "listenAddresses = d", hostAt(""), ["server4"], "4", "d", "d"],
])("a server finds its place %s", async (_, file, host, folders, serverId, addresses, listenHost) => {
  expect(await placed(file, host, folders)).toMatchObject({ serverId, addresses, listen: [{ host: listenHost }] });
});

test.each([
  ["initialMembers = a, b, A:5254", [], "lists A:5254 twice"],
  ["initialMembers = a, 0.0.0.0", [], "0.0.0.0 names no host"],
  ["initialMembers = a b c", [], "is not an address"],
  [`initialMembers = ${Array.from({ length: 32 }, (_, at) => `h${at}`)}`, [], "at most 31 members"],
  ["initialMembers = a, b", [], "if that is not listed, give it a serverId"],
  ["initialMembers = a, c, alias", [], "several entries of initialMembers name this host (c:5254, alias:5254)"],
  ["initialMembers = a, late", [], "do not resolve: late:5254. If it is none of them, set advertiseAddresses"],
  [`initialMembers = a, b\n${WILDCARD}`, ["server1.old"], "set advertiseAddresses"],
  ["", ["server1", "server2"], "holds the data of the servers 1 and 2; set serverId"],
])("%s with the folders %j is refused", async (file, folders, why) => {
  await expect(placed(file, hostAt("10.0.0.3"), folders)).rejects.toThrow(why);
});

test("a repeat does not stop a server that has data, and a name that is only loopback gets a warning", async () => {
  const { warnings } = await placed("initialMembers = a, a", hostAt("10.0.0.1"), ["server1"]);
  expect(warnings).toEqual([expect.stringContaining("twice")]);
  const looped = await placed("initialMembers = a, looped", hostAt("10.0.0.9"));
  expect(looped.warnings).toEqual([expect.stringContaining("set listenAddresses = 0.0.0.0:5254")]);
});

test("a server waits for its own name, and says so", async () => {
  const names: Record<string, string[]> = { a: ["10.0.0.1"] };
  const said: string[] = [];
  const config = await placed("", hostAt("10.0.0.2", "other", names), [], async (why) => {
    if (said.push(why) === 2) names.b = ["10.0.0.2"];
  });
  expect(said[0]).toContain("b:5254, c:5254");
  expect(config.serverId).toBe("2");
});

test("a server that has data, and has been dropped from the list, listens where it is recorded", async () => {
  const server = await spareServer(5);
  await server.bootstrap();
  const file = `storagePath = ${server.storageFolder}/..`;
  expect(await placed(file, hostAt(""))).toMatchObject({ serverId: "5", addresses: server.address });
});

test("--test names what is wrong with a list", async () => {
  const unlisted = await spareServer(1, { serverId: "", initialMembers: "127.0.0.1:1, 127.0.0.1:2" });
  expect(await complaint("logcabind", ["--test", "--config", unlisted.configFile])).toContain("give it a serverId");
});
