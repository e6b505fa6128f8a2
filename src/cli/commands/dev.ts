import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import type { Command } from "commander";
import type { Gateway } from "../../gateway/gateway.js";
import { DEFAULT_PORT } from "../../protocol/services.js";
import { addressesOf, join, LocalServer, startAll } from "../../testing/local-cluster.js";
import { plural, printable, shellQuote } from "../../text/printable.js";
import { interruptibly, print, printTable } from "../io.js";
import { wholeNumberFrom } from "../option-values.js";
import { tell, UsageError } from "../run-program.js";
import { DEFAULT_GATEWAY_ADDRESS, openGateway } from "./gateway.js";
import { action } from "./global-options.js";

const MAX_SIZE = 9;
const ZOOKEEPER_PORT = 2181;
/** Started through npm, the programs are probably not on the PATH. */
const RUNNER = process.env.npm_lifecycle_event ? "npx " : "";

interface Shape {
  readonly size: number;
  readonly port: number;
}

type DevOptions = Partial<Shape> & { readonly folder: string; readonly zookeeper?: number | true };

function readShape(file: string): Shape | undefined {
  if (!fs.existsSync(file)) return undefined;
  const [, size, port] = /^size=(\d) port=(\d+)\s*$/.exec(fs.readFileSync(file, "utf8")) ?? [];
  if (!size || !port) throw new UsageError(`${file} is damaged; delete it, and give --size and --port as before`);
  return { size: Number(size), port: Number(port) };
}

/** On the usual port if it can be had, and otherwise on any. */
function openDevGateway(cluster: string): Promise<Gateway> {
  const options = { ...DEFAULT_GATEWAY_ADDRESS, cluster };
  return openGateway(options).catch(() => openGateway({ ...options, port: 0 }));
}

async function introduce(
  servers: readonly LocalServer[],
  folder: string,
  { size, port }: Shape,
  url: string,
  zookeeperAddresses: readonly string[],
): Promise<void> {
  await print(`A cluster of ${plural(size, "server")} is running, with its data and logs in ${printable(folder)}.\n\n`);
  await printTable(servers.map(({ id, address, pid }) => [`  server ${id}`, address, `pid ${pid}`]));
  const lines = [
    ...(port === DEFAULT_PORT ? [] : [`export LOGCABIN_CLUSTER=${addressesOf(servers)}`]),
    ...["write /hello world", "read /hello", "status"].map((command) => `${RUNNER}logcabin ${command}`),
  ];
  await print(
    `\nThe gateway and its console are at ${url}\n`,
    zookeeperAddresses.length > 0 ? `ZooKeeper's clients can connect to ${zookeeperAddresses.join()}\n` : "",
    "\nIn another terminal, try:\n\n",
    ...lines.map((line) => `  ${line}\n`),
    "\nCtrl-C stops the cluster.\n",
  );
}

async function dev(options: DevOptions): Promise<void> {
  const folder = path.resolve(options.folder);
  const shapeFile = path.join(folder, "cluster-shape");
  const last = readShape(shapeFile);
  const shape = { size: options.size ?? last?.size ?? 3, port: options.port ?? last?.port ?? DEFAULT_PORT };
  if (last && last.port !== shape.port) {
    throw new UsageError(`the cluster in ${folder} was made with --port ${last.port}; use that, or another --folder`);
  }
  const remember = (size: number): void => fs.writeFileSync(shapeFile, `size=${size} port=${shape.port}\n`);
  // When shrinking, the old members are needed once more, to agree to it.
  const length = Math.max(shape.size, last?.size ?? 0);
  const firstDoor = options.zookeeper === true ? ZOOKEEPER_PORT : options.zookeeper;
  const doors = firstDoor ? Array.from({ length: shape.size }, (_, at) => `127.0.0.1:${firstDoor + at}`) : [];
  const all = Array.from(
    { length },
    (_, at) => new LocalServer(folder, at + 1, shape.port + at, doors[at] ? { zookeeperAddress: doors[at] } : {}),
  );
  const members = all.slice(0, shape.size);

  await interruptibly(async (signal) => {
    const interrupted = once(signal, "abort");
    try {
      if (!last && !all.some(({ storageFolder }) => fs.existsSync(storageFolder))) await all[0]?.bootstrap();
      await startAll(all);
      remember(length);
      await join(members, addressesOf(all));
      remember(shape.size);
      await Promise.all(all.slice(shape.size).map((server) => server.stop()));
      for (const server of members) {
        const command = `${RUNNER}logcabind --config ${shellQuote(server.configFile)}`;
        server.onExit = () => signal.aborted || tell(`server ${server.id} has stopped; to start it again: ${command}`);
      }
      const gateway = await openDevGateway(addressesOf(members));
      await introduce(members, folder, shape, gateway.url, doors)
        .then(() => interrupted)
        .finally(() => gateway.stop());
    } finally {
      await Promise.all(all.map((server) => server.stop()));
    }
  });
}

export function addDevCommand(program: Command): void {
  program
    .command("dev")
    .description("run a cluster and a gateway on this machine, to try things on")
    .option("--size <servers>", "how many servers (default: as last time, else 3)", wholeNumberFrom(1, MAX_SIZE))
    .option(
      "--port <port>",
      "the first server's port (default: as last time, else 5254)",
      wholeNumberFrom(1, 65_535 - MAX_SIZE),
    )
    .option(
      "--zookeeper [port]",
      "serve ZooKeeper's clients too, on ports from 2181 or this one",
      wholeNumberFrom(1, 65_535 - MAX_SIZE),
    )
    .option("--folder <path>", "where to keep data and logs", "logcabin-dev")
    .action(action(dev));
}
