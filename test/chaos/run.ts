import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { Client } from "../../src/client/index.js";
import { Random } from "../simulation/random.js";
import { Cluster } from "./cluster.js";
import { Context } from "./context.js";
import { Faults } from "./faults.js";
import { Gateways } from "./gateways.js";
import { HttpClient } from "./http-client.js";
import { Mistakes } from "./mistakes.js";
import { Round } from "./round.js";

const ROUND_MS = 10_000;
/** The slow ones stay with a paused or cut-off leader after the others have found the next. */
const HEARTBEATS_MS = [100, 250, 500, 500, 3000, 3000];

export interface ChaosOptions {
  readonly seconds: number;
  readonly seed: number;
  /** Keep the folder even if all is well. */
  readonly keep?: boolean | undefined;
}

export interface Report {
  readonly failure: Error | undefined;
  readonly counts: ReadonlyMap<string, number>;
  /** Where the logs, storage, timeline and unchecked histories were kept, if they were. */
  readonly evidence: string | undefined;
}

export class Interruption extends Error {}

/** One round settles while the next works, so that no fault finds the cluster idle. */
async function runRounds(
  context: Context,
  cluster: Cluster,
  gateways: Gateways,
  random: Random,
  deadline: number,
  open: Set<Round>,
) {
  const http = new HttpClient(context, gateways.urls, random);
  const clients = HEARTBEATS_MS.map(
    (heartbeatTimeoutMs, at) =>
      new Client(cluster.addresses, { heartbeatTimeoutMs, readFrom: at % 2 === 0 ? "any" : "leader" }),
  );
  const settle = async (round: Round): Promise<void> => {
    await round.settle();
    await round.close();
    open.delete(round);
  };
  let settling: Promise<unknown> = Promise.resolve();
  for (let number = 1; !context.failure && (number === 1 || performance.now() < deadline); number++) {
    const round = new Round(context, number, random, cluster.addresses, clients, http);
    open.add(round);
    await context.guard(round.work(Math.max(0, Math.min(ROUND_MS, deadline - performance.now()))));
    await settling;
    settling = context.guard(settle(round));
  }
  await settling;
  await Promise.all([...clients, ...open].map((each) => each.close()));
}

function saveEvidence(folder: string, context: Context, rounds: Iterable<Round>): void {
  fs.writeFileSync(path.join(folder, "timeline.txt"), `${context.timeline.join("\n")}\n`);
  for (const { history } of rounds) {
    fs.writeFileSync(path.join(folder, `${history.directory}.json`), JSON.stringify(history, undefined, 1));
  }
}

/** Ends every process that it started. To stop it early, fail the context with an Interruption. */
export async function runChaos({ seconds, seed, keep }: ChaosOptions, context = new Context()): Promise<Report> {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "logcabin-chaos-"));
  const cluster = new Cluster(context);
  const unchecked = new Set<Round>();
  const gateways = new Gateways(context);
  await context.guard(cluster.start(folder).then(() => gateways.start(cluster.addresses)));
  const started = !context.failure;
  if (started) {
    const deadline = performance.now() + seconds * 1000;
    await Promise.all([
      context.guard(new Faults(context, cluster, new Random(seed)).run(deadline)),
      context.guard(gateways.killRepeatedly(new Random(seed + 1), deadline)),
      context.guard(runRounds(context, cluster, gateways, new Random(~seed), deadline, unchecked)),
    ]);
  }
  await gateways.stop();
  if (!context.failure) await context.guard(new Mistakes(context, cluster).bringBackTheDead());
  await cluster.stop();
  if (started) cluster.checkLogs();
  const { failure, counts } = context;
  const kept = keep || (failure !== undefined && !(failure instanceof Interruption));
  if (kept) saveEvidence(folder, context, unchecked);
  else fs.rmSync(folder, { recursive: true, force: true });
  return { failure, counts, evidence: kept ? folder : undefined };
}
