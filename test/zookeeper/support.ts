import { spawn } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { afterAll, beforeAll, onTestFinished, vi } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import type { LocalServer, Settings } from "../../src/testing/local-cluster.js";
import { type Cluster, type ClusterOptions, ownCluster, sharedCluster } from "../support/clusters.js";
import { dialPort, type Hello, sayWord, ZkConnection } from "../support/zookeeper.js";

export const ZOOKEEPER_JAR = "/usr/share/java/zookeeper.jar";
export const lacksZooKeeper = !process.env.CI && !fs.existsSync(ZOOKEEPER_JAR);

export function portOf({ configFile }: LocalServer) {
  return Number(/zookeeperAddress = .*:(\d+)/.exec(fs.readFileSync(configFile, "utf8"))?.[1]);
}

export async function untilServing(port: number) {
  await vi.waitUntil(async () => (await sayWord(port, "isro")) === "rw", { timeout: 60_000, interval: 20 });
}

/** Gives each server a port of its own. */
const withPorts = async (): Promise<Settings> => ({ zookeeperAddress: `127.0.0.1:${await freePort()}` });
const allServe = ({ servers, observers }: Cluster) =>
  Promise.all([...servers, ...observers].map((each) => untilServing(portOf(each))));

export async function ownDoors(options?: ClusterOptions) {
  const cluster = await ownCluster({ ...options, settingsOf: withPorts });
  await allServe(cluster);
  return cluster;
}

export function sharedDoors(options?: ClusterOptions) {
  const cluster = sharedCluster({ ...options, settingsOf: withPorts });
  beforeAll(() => allServe(cluster).then(() => {}));
  return cluster;
}

/** It is closed when the test ends. */
export async function connect(to: LocalServer | number, hello?: Hello) {
  const connection = new ZkConnection(dialPort(typeof to === "number" ? to : portOf(to)), hello);
  onTestFinished(() => void connection.socket.destroy());
  await connection.greeted;
  return connection;
}

/** Restarts a server with more lines in its configuration file. */
export async function restartWith(server: LocalServer, settings: Settings) {
  await server.stop();
  fs.appendFileSync(
    server.configFile,
    Object.entries(settings)
      .map(([key, value]) => `${key} = ${value}\n`)
      .join(""),
  );
  await server.start();
}

/** One real ZooKeeper, from Debian's package, for a file's tests. */
export function sharedZooKeeper() {
  const real = { port: 0 };
  let stop = () => {};
  beforeAll(async () => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "logcabin-zookeeper-"));
    real.port = await freePort();
    const lines = [
      `dataDir=${folder}`,
      `clientPort=${real.port}`,
      "clientPortAddress=127.0.0.1",
      "maxClientCnxns=0",
      "admin.enableServer=false",
      "forceSync=no",
    ];
    fs.writeFileSync(`${folder}/zoo.cfg`, lines.join("\n"));
    const options = [
      "-Xmx256m",
      "-XX:+UseSerialGC",
      "-XX:TieredStopAtLevel=1",
      "-Dzookeeper.4lw.commands.whitelist=*",
      "-Dznode.container.checkIntervalMs=3600000",
    ];
    const child = spawn(
      "java",
      [...options, "-cp", ZOOKEEPER_JAR, "org.apache.zookeeper.server.ZooKeeperServerMain", `${folder}/zoo.cfg`],
      { stdio: "ignore" },
    );
    stop = () => {
      child.kill("SIGKILL");
      fs.rmSync(folder, { recursive: true, force: true });
    };
    await untilServing(real.port);
  });
  afterAll(() => stop());
  return real;
}
