// One program among many: it is registered under a lease that it renews, and follows one shared key.
import protobuf from "protobufjs";
import { Client } from "../product.js";
import { GrpcConnection } from "./grpc.js";
import { dialLoopback, LOOPBACK } from "./sockets.js";

export const SHARED_KEY = "/settings";
const TTL_MS = 10_000;
/** As often as our library does. */
const RENEW_PERIOD_MS = TTL_MS / 4;

export interface Tenant {
  /** Whether the key that it registered is still there. */
  isRegistered(): Promise<boolean>;
  announce(value: string): Promise<unknown>;
}

export type MoveIn = (leaderPort: number, key: string, onChange: () => void) => Promise<Tenant>;

/** The whole library, with its two connections. */
const ours: MoveIn = async (leaderPort, key, onChange) => {
  const client = new Client(`${LOOPBACK}:${leaderPort}`);
  await client.write(key, "here", { lease: await client.grantLease(TTL_MS) });
  const watch = await client.watch(SHARED_KEY);
  void (async (): Promise<void> => {
    for await (const _ of watch) onChange();
  })();
  return {
    isRegistered: async () => (await client.stat(key)) !== undefined,
    announce: (value) => client.write(SHARED_KEY, value),
  };
};

/** The few fields of etcd's messages that are used here. */
const { root: schema } = protobuf.parse(`
  syntax = "proto3";
  message Grant { int64 ttl = 1; int64 id = 2; }
  message KeepAlive { int64 id = 1; }
  message Put { string key = 1; string value = 2; int64 lease = 3; }
  message Watch { Put create = 1; }
  message WatchReply { bool created = 3; repeated bytes events = 11; }
`);
const encode = (type: string, message: object): Uint8Array => schema.lookupType(type).encode(message).finish();
let leaseCount = 0;

/** A bare connection, which takes less of the machine than any of etcd's libraries would. */
const etcd: MoveIn = async (leaderPort, key, onChange) => {
  const connection = new GrpcConnection(await dialLoopback(leaderPort));
  const put = (message: object): Promise<Buffer> => connection.call("/etcdserverpb.KV/Put", encode("Put", message));
  const id = process.pid * 1e6 + ++leaseCount;
  await connection.call("/etcdserverpb.Lease/LeaseGrant", encode("Grant", { ttl: TTL_MS / 1000, id }));
  const renew = connection.open("/etcdserverpb.Lease/LeaseKeepAlive", () => {});
  setInterval(() => renew(encode("KeepAlive", { id })), RENEW_PERIOD_MS);
  await put({ key, value: "here", lease: id });
  await new Promise<void>((resolve) => {
    const send = connection.open("/etcdserverpb.Watch/Watch", (message) => {
      const reply: { created?: boolean; events?: unknown[] } = schema.lookupType("WatchReply").decode(message).toJSON();
      if (reply.created) resolve();
      for (const _ of reply.events ?? []) onChange();
    });
    send(encode("Watch", { create: { key: SHARED_KEY } }));
  });
  return {
    isRegistered: async () => (await connection.call("/etcdserverpb.KV/Range", encode("Put", { key }))).includes(key),
    announce: (value) => put({ key: SHARED_KEY, value }),
  };
};

export const TENANTS: Readonly<Record<"ours" | "etcd", MoveIn>> = { ours, etcd };
