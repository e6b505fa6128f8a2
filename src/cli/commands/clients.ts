// Asks every member, directly, for its connections. So it works without a leader.
import type { Command } from "commander";
import { judgeHealth, type MemberHealth } from "../../client/cluster/health.js";
import { callServer, GET_CLIENTS } from "../../client/cluster/server-calls.js";
import { survey } from "../../client/cluster/survey.js";
import { PermissionError } from "../../client/errors.js";
import type { ClientOptions } from "../../client/types.js";
import { toNumber } from "../../protocol/values.js";
import { plural } from "../../text/printable.js";
import { clusterOf, say, toClientOptions } from "../connection-options.js";
import { CommandFailure, DETAILED } from "../exit-statuses.js";
import { printJson, printTable } from "../io.js";
import { action, type GlobalOptions } from "./global-options.js";

const ANSWER_TIMEOUT_MS = 5000;
const HEADING = ["SERVER", "ADDRESS", "PROTOCOL", "AGE", "WATCHES", "REQUESTS", "RECENT", "IDENTITY"];
const AGE_UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
] as const;

interface Connection {
  readonly server: string | null;
  readonly address: string;
  readonly protocol: string;
  readonly identity: string | null;
  readonly ageMs: number;
  readonly watches: number;
  readonly requests: number;
  readonly recentRequests: number;
}

interface Answer {
  readonly member: { id: string | null; address: string; omitted: number; problem: string | null };
  readonly connections: readonly Connection[];
}

async function ask({ id, address, reachable, problem }: MemberHealth, options: ClientOptions): Promise<Answer> {
  const failed = (why: string | null): Answer => ({
    member: { id, address, omitted: 0, problem: why },
    connections: [],
  });
  if (!reachable) return failed(problem);
  try {
    const limits = { timeoutMs: options.timeoutMs || ANSWER_TIMEOUT_MS };
    const list = await callServer(address, GET_CLIENTS, { ...options, onUnreachable: undefined }, limits);
    const connections = list.connections.map((each) => ({
      server: id,
      address: each.address ?? "",
      protocol: each.protocol,
      identity: each.identity || null,
      ageMs: toNumber(each.age),
      watches: each.watches,
      requests: toNumber(each.requests),
      recentRequests: toNumber(each.recentRequests),
    }));
    return { member: { id, address, omitted: list.omitted, problem: null }, connections };
  } catch (error) {
    if (error instanceof PermissionError) throw error;
    return failed((error as Error).message);
  }
}

function cellsOf(connection: Connection): string[] {
  const { server, address, protocol, ageMs, watches, requests, recentRequests, identity } = connection;
  const [unit, length] = AGE_UNITS.find(([, each]) => ageMs >= 2 * each) ?? ["s", 1000];
  const age = `${Math.floor(ageMs / length)} ${unit}`;
  return [server, address, protocol, age, watches, requests, recentRequests, identity].map((cell) => `${cell ?? "-"}`);
}

async function listClients(options: GlobalOptions): Promise<void> {
  const clientOptions = toClientOptions(options);
  const health = judgeHealth(await survey(clusterOf(options), clientOptions));
  const answers = await Promise.all(health.members.map((member) => ask(member, clientOptions)));
  const members = answers.map(({ member }) => member);
  const clients = answers.flatMap(({ connections }) => connections);
  clients.sort((a, b) => b.recentRequests - a.recentRequests || b.watches - a.watches);
  await (options.json ? printJson({ clients, members }) : printTable([HEADING, ...clients.map(cellsOf)]));
  for (const { id, omitted } of members) {
    if (omitted > 0) say(options, "WARNING", `server ${id} left out ${plural(omitted, "less busy connection")}`);
  }
  const silent = members.flatMap(({ address, problem }) => (problem ? `\n  ${address}: ${problem}` : []));
  if (silent.length > 0) {
    throw new CommandFailure(`the clients of these servers are not listed:${silent.join("")}`, DETAILED.unavailable);
  }
}

export function addClientsCommand(program: Command): void {
  program
    .command("clients")
    .description("list every member's connections, busiest first; fails unless all the members answer")
    .action(action(listClients));
}
