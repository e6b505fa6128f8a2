// Three-server clusters, reached over HTTP: ours through `logcabin gateway`, and etcd through its JSON gateway.
import { fileURLToPath } from "node:url";
import { freePort } from "../../../src/testing/free-port.js";
import { kill, launch, scratchFolder } from "../host/scratch.js";
import { until } from "../host/waiting.js";
import { Cluster } from "./cluster.js";
import type { Driver, Member, System } from "./driver.js";
import { etcd } from "./etcd.js";
import { HttpConnection } from "./http.js";
import { LOOPBACK } from "./sockets.js";

const PROGRAM = fileURLToPath(new URL("../../../dist/cli/logcabin.js", import.meta.url));

export interface GatewaySystem extends System {
  readonly gateway: Member;
}

async function connectToOurs(port: number): Promise<Driver> {
  const connection = await HttpConnection.open(port);
  const write = (key: string, value: Buffer): Promise<string> =>
    connection.call("PUT", `/v1/files${key}`, value.toString("latin1"));
  const read = async (key: string, expected: Buffer): Promise<void> => {
    const body = await connection.call("GET", `/v1/files${key}`);
    if (body !== expected.toString("latin1")) throw new Error(`the gateway did not return the value of ${key}`);
  };
  return { create: write, write, read, close: () => connection.close() };
}

async function connectToEtcd({ port }: Member): Promise<Driver> {
  const connection = await HttpConnection.open(port);
  const write = (key: string, value: Buffer): Promise<string> =>
    connection.call("POST", "/v3/kv/put", `{"key":"${btoa(key)}","value":"${value.toString("base64")}"}`);
  const read = async (key: string, expected: Buffer): Promise<void> => {
    const body = await connection.call("POST", "/v3/kv/range", `{"key":"${btoa(key)}"}`);
    if (!body.includes(expected.toString("base64"))) throw new Error(`etcd did not return the value of ${key}`);
  };
  return { create: write, write, read, close: () => connection.close() };
}

/** The gateway counts among the members, so that its CPU time is charged to the system. */
export async function startOursOverHttp(): Promise<GatewaySystem> {
  const cluster = await Cluster.start();
  const port = await freePort();
  const flags = ["--cluster", cluster.addresses, "--listen", `${LOOPBACK}:${port}`];
  const child = await launch(process.execPath, [PROGRAM, "gateway", ...flags], scratchFolder());
  const gateway: Member = { port, pid: child.pid, kill: () => kill(child) };
  const isReady = async (): Promise<boolean> => (await fetch(`http://${LOOPBACK}:${port}/readyz`)).ok;
  return {
    gateway,
    members: [...cluster.members, gateway],
    leader: () => until("the gateway", isReady).then(() => cluster.leader()),
    connect: () => connectToOurs(port),
    stop: () => gateway.kill().then(() => cluster.stop()),
  };
}

/** Each etcd server has the gateway built in, and the leader's is used. */
export async function startEtcdOverHttp(): Promise<System> {
  return { ...(await etcd.start()), connect: connectToEtcd };
}
