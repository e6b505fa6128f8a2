#!/usr/bin/env node
import { Command } from "commander";
import type { Membership } from "../client/types.js";
import { printable } from "../text/printable.js";
import { runClientProgram } from "./client-program.js";
import { addConnectionOptions, CLUSTER_OPTION, type ConnectionOptions, withClient } from "./connection-options.js";
import { print } from "./io.js";
import { changeMembership, identifyServers } from "./membership.js";
import { findWayIn, warnOfOtherMoves } from "./relocation.js";
import { configure } from "./run-program.js";

function printMembership({ id, servers }: Membership): Promise<void> {
  const lines = servers.map((server) => `- ${server.id}: ${printable(server.addresses)}\n`);
  return print(`Current configuration:\nConfiguration ${id}:\n`, ...lines, "\n");
}

async function set(addresses: string[], given: ConnectionOptions): Promise<void> {
  const options = await findWayIn(addresses, given);
  await withClient(options, async (client) => {
    const before = await client.getMembership();
    await printMembership(before);
    const servers = await identifyServers(client, addresses, options);
    const lines = servers.map((server, at) =>
      printable(`${server.id}: ${server.addresses} (given as ${addresses[at]})`),
    );
    await print("Attempting to change cluster membership to the following:\n", lines.join("\n"), "\n\n");
    await changeMembership(client, before.id, { servers }, options);
    await print("Membership change result: OK\n\n");
    // The servers named by --cluster may all have just left.
    const cluster = [...addresses, ...servers.map((server) => server.addresses)].join(",");
    await printMembership(await withClient({ ...options, cluster }, (successor) => successor.getMembership()));
    await warnOfOtherMoves(options);
  });
}

const program = configure(new Command("logcabin-reconfigure")).description("Changes a cluster's membership.");
addConnectionOptions(program.addOption(CLUSTER_OPTION))
  .command("set")
  .description("make exactly these servers the voters; observers stay")
  .argument("<address...>", "host[:port] of each server")
  .action((addresses: string[]) => set(addresses, program.opts()));
await runClientProgram(program);
