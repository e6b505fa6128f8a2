import type { Command } from "commander";
import type { Client } from "../../client/client.js";
import type { Membership, ServerInfo } from "../../client/types.js";
import { compareIds } from "../../protocol/values.js";
import { say, withClient } from "../connection-options.js";
import { print, printJson, printTable } from "../io.js";
import { changeMembership, identifyServers, refuseStopped } from "../membership.js";
import { findWayIn, reuniteMovers, warnOfOtherMoves } from "../relocation.js";
import { UsageError } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";

type Roster = Omit<Membership, "id">;
/** As `Membership` names them: the voters are its `servers`. */
type Kind = keyof Roster;

const NOUNS: Readonly<Record<Kind, string>> = { servers: "a voter", observers: "an observer" };

function byId(servers: readonly ServerInfo[]): ServerInfo[] {
  return servers.toSorted((a, b) => compareIds(a.id, b.id));
}

/** Says nothing of observers or roles to a cluster that has no observer. */
function printMembers({ servers, observers }: Roster, { json }: GlobalOptions): Promise<void> {
  const members = byId(servers);
  if (json) return printJson(observers.length > 0 ? { members, observers: byId(observers) } : { members });
  const row = (member: ServerInfo): string[] => [
    member.id,
    member.addresses,
    observers.includes(member) ? "observer" : "voter",
  ];
  const rows = [["ID", "ADDRESS", "ROLE"], ...[...members, ...byId(observers)].map(row)];
  return printTable(observers.length > 0 ? rows : rows.map((cells) => cells.slice(0, 2)));
}

function everyone({ servers, observers }: Roster): ServerInfo[] {
  return [...servers, ...observers];
}

function kindOf({ observers }: Roster, member: ServerInfo): Kind {
  return observers.includes(member) ? "observers" : "servers";
}

function findMember(roster: Roster, name: string): ServerInfo {
  const members = everyone(roster);
  const [member, other] = members.filter(({ id, addresses }) => id === name || addresses.split(",").includes(name));
  if (member && other)
    throw new UsageError(`servers ${member.id} and ${other.id} are both recorded at ${name}; give an id`);
  if (member) return member;
  throw new UsageError(
    `no member has the id or address ${name}; the ids are ${members.map(({ id }) => id).join(", ")}`,
  );
}

function without({ servers, observers }: Roster, leavers: readonly ServerInfo[]): Roster {
  const stays = (member: ServerInfo): boolean => !leavers.some(({ id }) => id === member.id);
  return { servers: servers.filter(stays), observers: observers.filter(stays) };
}

/** Naming a present member again readmits it after a wiped disk. */
function admit(roster: Roster, newcomers: readonly ServerInfo[], kind: Kind): Roster {
  const others = without(roster, newcomers);
  return { ...others, [kind]: [...others[kind], ...newcomers] };
}

/** The leader refuses a membership that has no live majority. */
function settle(client: Client, before: Membership, after: Roster, options: GlobalOptions): Promise<void> {
  const kept = without(before, after.servers).observers;
  const areKept = kept.length === after.observers.length && kept.every((each) => after.observers.includes(each));
  // Leaving the observers out selects LogCabin's own call. Every cluster has it, and no observer can hold it up.
  const observers = areKept ? undefined : after.observers;
  return changeMembership(client, before.id, { servers: after.servers, observers }, options);
}

function checkNewcomer({ id, addresses }: ServerInfo, kind: Kind, staying: Roster, replaces: boolean): void {
  const twin = everyone(staying).find((member) => member.id === id);
  if (!twin) return;
  if (replaces) throw new UsageError(`server ${id} is already a member, so it cannot replace another`);
  if (twin.addresses !== addresses) {
    const remedy = `give the new server its own serverId, or use \`members replace ${id} ${addresses}\``;
    throw new UsageError(`server ${id} is already a member, at ${twin.addresses}; ${remedy}`);
  }
  if (kindOf(staying, twin) === kind) return;
  const [move, flag] = kind === "servers" ? ["promote", "with"] : ["demote", "without"];
  const remedy = `use \`members ${move} ${id}\`, or readmit it ${flag} --observer`;
  throw new UsageError(`server ${id} is already ${NOUNS[kindOf(staying, twin)]}; ${remedy}`);
}

/** A server that replaces a member takes its role. */
function change(leaving: string[], joining: string[], options: GlobalOptions & { observer?: true }): Promise<void> {
  return withClient(options, async (client) => {
    const before = await client.getMembership();
    const leavers = leaving.map((name) => findMember(before, name));
    const newcomers = await identifyServers(client, joining, options);
    const kind = leavers[0] ? kindOf(before, leavers[0]) : options.observer ? "observers" : "servers";
    const staying = without(before, leavers);
    for (const newcomer of newcomers) checkNewcomer(newcomer, kind, staying, leavers.length > 0);
    await refuseStopped(joining, options);
    const after = admit(staying, newcomers, kind);
    for (const { id } of newcomers) say(options, "NOTICE", `copying the data to server ${id}`);
    await settle(client, before, after, options);
    const noun = kind === "observers" ? NOUNS[kind] : "a member";
    for (const { id } of newcomers) say(options, "NOTICE", `server ${id} has caught up, and is ${noun}`);
    await printMembers(after, options);
  });
}

function move(names: string[], kind: Kind, options: GlobalOptions): Promise<void> {
  return withClient(options, async (client) => {
    const before = await client.getMembership();
    const named = [...new Set(names.map((name) => findMember(before, name)))];
    const movers = named.filter((member) => kindOf(before, member) !== kind);
    const after = admit(before, movers, kind);
    if (movers.length > 0) await settle(client, before, after, options);
    for (const member of named)
      say(options, "NOTICE", `server ${member.id} is ${movers.includes(member) ? "now" : "already"} ${NOUNS[kind]}`);
    await printMembers(after, options);
  });
}

async function replace(name: string, address: string, given: GlobalOptions): Promise<void> {
  const options = await findWayIn([address], given);
  await change([name], [address], options);
  await warnOfOtherMoves(options);
}

async function relocate(addresses: string[], given: GlobalOptions): Promise<void> {
  const { movers, options } = await reuniteMovers(addresses, given);
  await withClient(options, async (client) => {
    const before = await client.getMembership();
    const moved = movers.filter((mover) => findMember(before, mover.id).addresses !== mover.addresses);
    const update = (member: ServerInfo): ServerInfo => moved.find(({ id }) => id === member.id) ?? member;
    const after = { servers: before.servers.map(update), observers: before.observers.map(update) };
    if (moved.length > 0) await settle(client, before, after, options);
    for (const mover of movers)
      say(
        options,
        "NOTICE",
        `server ${mover.id} is ${moved.includes(mover) ? "now" : "already"} recorded at ${mover.addresses}`,
      );
    await printMembers(after, options);
  });
  await warnOfOtherMoves(options);
}

function list(options: GlobalOptions): Promise<void> {
  return withClient(options, async (client) => printMembers(await client.getMembership(), options));
}

async function transfer(id: string | undefined, options: GlobalOptions): Promise<void> {
  const leader = await withClient(options, (client) => client.transferLeadership(id));
  await (options.json ? printJson({ leader }) : print(`Server ${leader} leads.\n`));
}

export function addMemberCommands(program: Command): void {
  const members = program
    .command("members")
    .description("list, add, remove, replace, relocate, promote or demote servers");
  members.command("list").description("print the members").action(action(list));
  members
    .command("add <address...>")
    .description("add running servers, once they have caught up")
    .option("--observer", "they hold the data and serve reads, but do not vote")
    .action(action((addresses: string[], options: GlobalOptions) => change([], addresses, options)));
  members
    .command("remove <id...>")
    .description("remove members, named by id or address")
    .action(action((names: string[], options: GlobalOptions) => change(names, [], options)));
  members
    .command("replace <id> <address>")
    .description("swap a member for a running server, in one change")
    .action(action(replace));
  members
    .command("relocate <address...>")
    .description("record the new addresses of members that have moved; it needs no leader")
    .action(action(relocate));
  members
    .command("promote <id...>")
    .description("make voters of observers, once they have caught up")
    .action(action((names: string[], options: GlobalOptions) => move(names, "servers", options)));
  members
    .command("demote <id...>")
    .description("make observers of voters")
    .action(action((names: string[], options: GlobalOptions) => move(names, "observers", options)));
  program
    .command("transfer [id]")
    .description("move leadership, by default to the best placed member")
    .action(action(transfer));
}
