import fs from "node:fs";
import type { Socket } from "node:net";
import path from "node:path";
import { text } from "node:stream/consumers";
import { freePort } from "../../../src/testing/free-port.js";
import { within } from "../host/waiting.js";
import { Cluster } from "./cluster.js";
import type { Contender, Driver, Member, System } from "./driver.js";
import { isOnPath, startPeer } from "./peer-system.js";
import { dialLoopback, FrameSocket, type Framing, LOOPBACK, type Pending } from "./sockets.js";

const JAR = "/usr/share/java/zookeeper.jar";
const FRAMING: Framing = { headerBytes: 4, bodyBytes: (bytes, at) => bytes.readInt32BE(at) };
const Op = { create: 1, getData: 4, setData: 5, sync: 9 } as const;
/** In a reply, after the length, the call's id and the transaction's id. */
const ERROR_OFFSET = 16;
const SESSION_TIMEOUT_MS = 30_000;
const [ALL_PERMISSIONS, PERSISTENT, ANY_VERSION] = [31, 0, -1];

/** A field of ZooKeeper's Jute encoding. Text is ASCII; a 64-bit zero is written as two numbers. */
type Field = number | boolean | string | Buffer;

function encodeRecord(fields: readonly Field[]): Buffer {
  let length = 0;
  for (const field of fields) {
    if (typeof field === "boolean") length += 1;
    else length += typeof field === "number" ? 4 : 4 + field.length;
  }
  const record = Buffer.allocUnsafe(4 + length);
  let at = record.writeInt32BE(length);
  for (const field of fields) {
    if (typeof field === "boolean") at = record.writeUInt8(field ? 1 : 0, at);
    else at = record.writeInt32BE(typeof field === "number" ? field : field.length, at);
    if (typeof field === "string") at += record.write(field, at, "latin1");
    else if (typeof field === "object") at += field.copy(record, at);
  }
  return record;
}

class ZooKeeperDriver implements Driver {
  readonly #frames: FrameSocket;
  /** Replies come in the order of the calls. */
  readonly #pending: Pending<Buffer>[] = [];
  #callCount = 0;

  constructor(socket: Socket) {
    this.#frames = new FrameSocket(socket, FRAMING, (reply) => this.#receive(reply));
    socket.on("close", () => {
      for (const call of this.#pending.splice(0)) call.reject(new Error("the connection closed"));
    });
  }

  async openSession(): Promise<void> {
    const [version, lastSeen, sessionId, password, readOnly] = [0, [0, 0], [0, 0], Buffer.alloc(16), false];
    await this.#exchange([version, ...lastSeen, SESSION_TIMEOUT_MS, ...sessionId, password, readOnly]);
  }

  create(key: string, value: Buffer): Promise<unknown> {
    const openToAll = [1, ALL_PERMISSIONS, "world", "anyone"];
    return this.#exchange([++this.#callCount, Op.create, key, value, ...openToAll, PERSISTENT]);
  }

  write(key: string, value: Buffer): Promise<unknown> {
    return this.#exchange([++this.#callCount, Op.setData, key, value, ANY_VERSION]);
  }

  /** A sync first is the closest that ZooKeeper comes to a linearizable read. */
  async read(key: string, expected: Buffer): Promise<void> {
    const [, reply] = await Promise.all([
      this.#exchange([++this.#callCount, Op.sync, key]),
      this.#exchange([++this.#callCount, Op.getData, key, false]),
    ]);
    if (!reply.includes(expected)) throw new Error(`ZooKeeper did not return the value of ${key}`);
  }

  close(): void {
    this.#frames.close();
  }

  #exchange(fields: readonly Field[]): Promise<Buffer> {
    if (this.#frames.closed) return Promise.reject(new Error("the connection closed"));
    this.#frames.send(encodeRecord(fields));
    return new Promise((resolve, reject) => this.#pending.push({ resolve, reject }));
  }

  #receive(reply: Buffer): void {
    const call = this.#pending.shift();
    // The reply that opens the session has no error field.
    const error = this.#callCount === 0 ? 0 : reply.readInt32BE(ERROR_OFFSET);
    if (error === 0) call?.resolve(reply);
    else call?.reject(new Error(`ZooKeeper answered with error ${error}`));
  }
}

async function connect(port: number): Promise<Driver> {
  const driver = new ZooKeeperDriver(await dialLoopback(port));
  await driver.openSession();
  return driver;
}

async function leads(port: number): Promise<boolean> {
  const socket = await dialLoopback(port);
  socket.write("srvr");
  const status = await within(1000, "ZooKeeper's status", text(socket)).finally(() => socket.destroy());
  return status.includes("Mode: leader");
}

async function start(): Promise<System> {
  const places: { id: number; port: number; peerAddress: string }[] = [];
  for (const id of [1, 2, 3]) {
    places.push({ id, port: await freePort(), peerAddress: `${LOOPBACK}:${await freePort()}:${await freePort()}` });
  }
  const servers = places.map(({ id, port }) => ({
    port,
    prepare(folder: string): string[] {
      const settings = {
        dataDir: folder,
        clientPort: port,
        clientPortAddress: LOOPBACK,
        tickTime: 2000,
        initLimit: 10,
        syncLimit: 5,
        maxClientCnxns: 0,
        "admin.enableServer": false,
        ...Object.fromEntries(places.map((place) => [`server.${place.id}`, place.peerAddress])),
      };
      const file = path.join(folder, "zoo.cfg");
      fs.writeFileSync(
        file,
        Object.entries(settings)
          .map(([key, value]) => `${key}=${value}\n`)
          .join(""),
      );
      fs.writeFileSync(path.join(folder, "myid"), `${id}\n`);
      return ["-Xmx1000m", "-cp", JAR, "org.apache.zookeeper.server.quorum.QuorumPeerMain", file];
    },
  }));
  return startPeer({ command: "java", servers, leads, connect });
}

/** Our servers, reached through their ZooKeeper port by the same driver. */
async function startOurs(): Promise<System> {
  const ports = [await freePort(), await freePort(), await freePort()];
  const cluster = await Cluster.start(ports.length, (_, id) => ({ zookeeperAddress: `${LOOPBACK}:${ports[id - 1]}` }));
  const members: readonly Member[] = cluster.members;
  return {
    members,
    leader: () => cluster.leader(),
    connect: (member) => connect(ports[members.indexOf(member)] as number),
    stop: () => cluster.stop(),
  };
}

export const oursAsZooKeeper: Contender = { obstacle: () => undefined, start: startOurs };

export const zookeeper: Contender = {
  obstacle: () =>
    fs.existsSync(JAR) && isOnPath("java") ? undefined : `it needs java and ${JAR}; install Debian's zookeeper`,
  start,
};
