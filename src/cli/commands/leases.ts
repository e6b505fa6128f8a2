import type { Command } from "commander";
import type { Client } from "../../client/client.js";
import type { LeaseDetails, LeaseInfo } from "../../client/types.js";
import { leaseJson } from "../../json/output.js";
import { withClient } from "../connection-options.js";
import { printablePath, printJson, printTable } from "../io.js";
import { formatDuration, wholeNumberFrom } from "../option-values.js";
import { action, type GlobalOptions } from "./global-options.js";

function formatMs(milliseconds: number): string {
  return formatDuration(BigInt(milliseconds) * 1_000_000n);
}

function cellsOf({ id, ttlMs, remainingMs, files }: LeaseInfo): string[] {
  return [`${id}`, formatMs(ttlMs), formatMs(remainingMs), `${files}`];
}

async function list(options: GlobalOptions & { labels?: true }): Promise<void> {
  const { labels } = options;
  const leases = await withClient(options, (client) => client.listLeases({ labels }));
  if (options.json) return printJson({ leases });
  const rows = leases.map((lease) => [...cellsOf(lease), lease.label ?? ""]);
  return printTable([["ID", "TTL", "REMAINING", "FILES", labels ? "LABEL" : ""], ...rows]);
}

async function withAllPaths(client: Client, id: number): Promise<LeaseDetails> {
  const paths: string[] = [];
  for (;;) {
    const page = await client.getLease(id, { after: paths.at(-1) });
    paths.push(...page.paths);
    if (!page.more) return { ...page, paths };
  }
}

async function show(id: number, options: GlobalOptions): Promise<void> {
  const lease = await withClient(options, (client) => withAllPaths(client, id));
  if (options.json) return printJson(leaseJson(lease));
  const values = [...cellsOf(lease), lease.label || "-", lease.owner || "-"];
  const facts = ["id", "ttl", "remaining", "files", "label", "owner"].map((name, at) => [name, values[at] ?? ""]);
  return printTable([...facts, ...lease.paths.map((path) => ["path", printablePath(path)])]);
}

function revoke(id: number, options: GlobalOptions): Promise<void> {
  return withClient(options, (client) => client.revokeLease(id));
}

export function addLeaseCommands(program: Command): void {
  const lease = program.command("lease").description("list, show or revoke leases");
  const withId = (name: string): Command =>
    lease.command(name).argument("<id>", "as `lease list` and `stat` print it", wholeNumberFrom(1));
  lease
    .command("list")
    .description("print the living leases")
    .option("--labels", "also print who holds each")
    .action(action(list));
  withId("show").description("print who holds a lease, and its files").action(action(show));
  withId("revoke").description("end a lease now, and remove its files").action(action(revoke));
}
