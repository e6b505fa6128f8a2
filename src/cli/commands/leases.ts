import type { Command } from "commander";
import { withClient } from "../connection-options.js";
import { printJson, printTable } from "../io.js";
import { formatDuration, wholeNumberFrom } from "../option-values.js";
import { action, type GlobalOptions } from "./global-options.js";

function formatMs(milliseconds: number): string {
  return formatDuration(BigInt(milliseconds) * 1_000_000n);
}

async function list(options: GlobalOptions): Promise<void> {
  const leases = await withClient(options, (client) => client.listLeases());
  if (options.json) return printJson({ leases });
  const rows = leases.map((lease) => [
    `${lease.id}`,
    formatMs(lease.ttlMs),
    formatMs(lease.remainingMs),
    `${lease.files}`,
  ]);
  return printTable([["ID", "TTL", "REMAINING", "FILES"], ...rows]);
}

function revoke(id: number, options: GlobalOptions): Promise<void> {
  return withClient(options, (client) => client.revokeLease(id));
}

export function addLeaseCommands(program: Command): void {
  const lease = program.command("lease").description("list or revoke leases");
  lease.command("list").description("print the living leases").action(action(list));
  lease
    .command("revoke")
    .argument("<id>", "as `lease list` and `stat` print it", wholeNumberFrom(1))
    .description("end a lease now, and remove its files")
    .action(action(revoke));
}
