import type { Command } from "commander";
import type { Membership, ServerInfo } from "../../client/types.js";
import { compareIds } from "../../protocol/values.js";
import { clusterOf, say, withClient } from "../connection-options.js";
import { print, printJson, printTable } from "../io.js";
import { changeMembership, hasMovedTo, identifyServers } from "../membership.js";
import { UsageError } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";

function printMembers({ servers }: Pick<Membership, "servers">, { json }: GlobalOptions): Promise<void> {
  const members = servers.toSorted((a, b) => compareIds(a.id, b.id));
  if (json) return printJson({ members });
  return printTable([["ID", "ADDRESS"], ...members.map(({ id, addresses }) => [id, addresses])]);
}

function findMember({ servers }: Membership, name: string): ServerInfo {
  const member = servers.find(({ id, addresses }) => id === name || addresses.split(",").includes(name));
  if (member) return member;
  throw new UsageError(
    `no member has the id or address ${name}; the ids are ${servers.map(({ id }) => id).join(", ")}`,
  );
}

/** The leader refuses a membership that has no live majority. */
function change(leaving: string[], joining: string[], options: GlobalOptions): Promise<void> {
  return withClient(options, async (client) => {
    const before = await client.getMembership();
    const leavers = leaving.map((name) => findMember(before, name));
    const newcomers = await identifyServers(client, joining, options);
    const staying = before.servers.filter((member) => !leavers.includes(member));
    for (const { id, addresses } of newcomers) {
      const twin = staying.find((member) => member.id === id);
      if (twin && leavers.length > 0)
        throw new UsageError(`server ${id} is already a member, so it cannot replace another`);
      if (!twin || twin.addresses === addresses) continue;
      const remedy = `give the new server its own serverId, or use \`members replace ${id} ${addresses}\``;
      throw new UsageError(`server ${id} is already a member, at ${twin.addresses}; ${remedy}`);
    }
    // Naming a present member again readmits it after a wiped disk.
    const servers = [...staying.filter(({ id }) => !newcomers.some((newcomer) => newcomer.id === id)), ...newcomers];
    for (const { id } of newcomers) say(options, "NOTICE", `copying the data to server ${id}`);
    await changeMembership(client, before.id, servers, options);
    for (const { id } of newcomers) say(options, "NOTICE", `server ${id} has caught up, and is a member`);
    await printMembers({ servers }, options);
  });
}

async function replace(name: string, address: string, options: GlobalOptions): Promise<void> {
  // A server that has moved may lead, while the others still send clients to its old address.
  const cluster = (await hasMovedTo(address, options)) ? `${clusterOf(options)},${address}` : clusterOf(options);
  await change([name], [address], { ...options, cluster });
}

function list(options: GlobalOptions): Promise<void> {
  return withClient(options, async (client) => printMembers(await client.getMembership(), options));
}

async function transfer(id: string | undefined, options: GlobalOptions): Promise<void> {
  const leader = await withClient(options, (client) => client.transferLeadership(id));
  await (options.json ? printJson({ leader }) : print(`Server ${leader} leads.\n`));
}

export function addMemberCommands(program: Command): void {
  const members = program.command("members").description("list, add, remove or replace servers");
  members.command("list").description("print the members").action(action(list));
  members
    .command("add <address...>")
    .description("add running servers, once they have caught up")
    .action(action((addresses: string[], options: GlobalOptions) => change([], addresses, options)));
  members
    .command("remove <id...>")
    .description("remove members, named by id or address")
    .action(action((names: string[], options: GlobalOptions) => change(names, [], options)));
  members
    .command("replace <id> <address>")
    .description("swap a member for a running server, in one change")
    .action(action(replace));
  program
    .command("transfer [id]")
    .description("move leadership, by default to the best placed member")
    .action(action(transfer));
}
