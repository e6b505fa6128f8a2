import protobuf from "protobufjs";
import { freePort } from "../../../src/testing/free-port.js";
import { within } from "../host/waiting.js";
import type { Contender, Driver, System } from "./driver.js";
import { GrpcConnection } from "./grpc.js";
import { isOnPath, startPeer } from "./peer-system.js";
import { dialLoopback, LOOPBACK } from "./sockets.js";

/** The few fields of etcd's messages that are used here. */
const { root: schema } = protobuf.parse(`
  syntax = "proto3";
  message Request { string key = 1; bytes value = 2; }
  message Header { uint64 member_id = 2; }
  message Status { Header header = 1; uint64 leader = 4; }
`);
const Request = schema.lookupType("Request");
const Status = schema.lookupType("Status");

class EtcdDriver implements Driver {
  constructor(private readonly connection: GrpcConnection) {}

  create(key: string, value: Buffer): Promise<unknown> {
    return this.write(key, value);
  }

  write(key: string, value: Buffer): Promise<unknown> {
    return this.connection.call("/etcdserverpb.KV/Put", Request.encode({ key, value }).finish());
  }

  async read(key: string, expected: Buffer): Promise<void> {
    const reply = await this.connection.call("/etcdserverpb.KV/Range", Request.encode({ key }).finish());
    if (!reply.includes(expected)) throw new Error(`etcd did not return the value of ${key}`);
  }

  close(): void {
    this.connection.close();
  }
}

async function leads(port: number): Promise<boolean> {
  const connection = new GrpcConnection(await dialLoopback(port));
  const asking = connection.call("/etcdserverpb.Maintenance/Status", Buffer.alloc(0));
  const reply = await within(1000, "etcd's status", asking).finally(() => connection.close());
  const status: { header?: { memberId?: string }; leader?: string } = Status.toObject(Status.decode(reply), {
    longs: String,
  });
  return status.leader !== undefined && status.leader === status.header?.memberId;
}

async function start(): Promise<System> {
  const places: { name: string; port: number; peerUrl: string }[] = [];
  for (const name of ["one", "two", "three"]) {
    places.push({ name, port: await freePort(), peerUrl: `http://${LOOPBACK}:${await freePort()}` });
  }
  const servers = places.map(({ name, port, peerUrl }) => ({
    port,
    prepare: (folder: string): string[] => [
      `--name=${name}`,
      `--data-dir=${folder}/data`,
      `--listen-client-urls=http://${LOOPBACK}:${port}`,
      `--advertise-client-urls=http://${LOOPBACK}:${port}`,
      `--listen-peer-urls=${peerUrl}`,
      `--initial-advertise-peer-urls=${peerUrl}`,
      `--initial-cluster=${places.map((place) => `${place.name}=${place.peerUrl}`).join(",")}`,
      // The same timeout as ours, so that failovers compare.
      "--election-timeout=500",
      "--heartbeat-interval=50",
      // The default since 3.6. The old one keeps ten times as many entries in memory.
      "--snapshot-count=10000",
    ],
  }));
  const connect = async (port: number): Promise<Driver> => new EtcdDriver(new GrpcConnection(await dialLoopback(port)));
  return startPeer({ command: "etcd", servers, leads, connect });
}

export const etcd: Contender = {
  obstacle: () => (isOnPath("etcd") ? undefined : "there is no etcd on the PATH; install Debian's etcd-server"),
  start,
};
