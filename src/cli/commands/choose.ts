import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { callServer } from "../../client/cluster/server-calls.js";
import { survey } from "../../client/cluster/survey.js";
import { MembershipError, TimeoutError } from "../../client/errors.js";
import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { toServerId } from "../../protocol/values.js";
import { toClientOptions, withClient } from "../connection-options.js";
import { print, printJson } from "../io.js";
import { identifyServers } from "../membership.js";
import { action, type GlobalOptions } from "./global-options.js";

const PATIENCE_MS = 30_000;
const POLL_MS = 100;

const CHOOSE = {
  service: Service.extended,
  opcode: ExtendedOp.choose,
  interpret: (body: Buffer): extended.ChoiceReply => extended.ChoiceReply.decode(body),
};

/** The id of the server that leads the cluster. */
async function awaitLeader(address: string, clusterId: string, options: GlobalOptions): Promise<string> {
  for (
    const until = performance.now() + (options.timeout || PATIENCE_MS);
    performance.now() < until;
    await sleep(POLL_MS)
  ) {
    const { answers } = await survey(address, toClientOptions(options));
    const statuses = [...answers.values()].filter((answer) => typeof answer !== "string");
    const leader = statuses.find((status) => status.clusterId === clusterId && status.role === "leader");
    if (leader) return toServerId(leader.serverId);
  }
  throw new TimeoutError(
    `the choice is made, but that cluster has no leader yet; see \`logcabin --cluster ${address} status\``,
  );
}

async function choose(address: string, options: GlobalOptions): Promise<void> {
  // A list of several servers would leave it to chance which of them is asked.
  await withClient(options, (client) => identifyServers(client, [address], options));
  const { error, changed, clusterId } = await callServer(address, CHOOSE, toClientOptions(options));
  if (error) throw new MembershipError(error);
  const leader = await awaitLeader(address, clusterId, options);
  const news = changed
    ? "Each server of the other stops once it hears of this, and keeps its data; `logcabin status` shows whether it has."
    : "It had been chosen already.";
  await (options.json
    ? printJson({ leader })
    : print(`The cluster of ${address} goes on, and server ${leader} leads it. ${news}\n`));
}

export function addChooseCommand(program: Command): void {
  program
    .command("choose <address>")
    .description("between an old cluster and one recovered or restored from it, go on with this server's")
    .action(action(choose));
}
