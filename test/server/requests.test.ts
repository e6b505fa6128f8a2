import fc from "fast-check";
import { expect, test } from "vitest";
import { client, extended, peer } from "../../src/protocol/generated/messages.js";
import { MAX_PAYLOAD_BYTES, MAX_WATCHERS, MIB } from "../../src/protocol/limits.js";
import { RpcStatus } from "../../src/protocol/services.js";
import { EMPTY, encode } from "../../src/protocol/values.js";
import { decodeMessage, encodeMessage } from "../../src/server/peers/peer-codec.js";
import { ownClient, ownCluster, raftStats, sharedCluster } from "../support/clusters.js";
import { bytes, fuzzing, mutated } from "../support/fuzz.js";
import { openConnection, openSocket, requestFrame } from "../support/wire.js";

const cluster = sharedCluster({ size: 1, observers: 0, settings: { clusterUUID: "u" } });
const path = Buffer.from("/a/b");
const exactlyOnce = { clientId: 3, firstOutstandingRpc: 1, rpcNumber: 1 };

test("an invalid command never enters the log", async () => {
  const observer = ownClient(cluster.addresses);
  await observer.list("/");
  const before = await raftStats(observer, cluster.servers[0]);
  const connection = await openConnection(cluster.addresses);
  const commands: [number, Buffer][] = [
    [1, EMPTY],
    [1, encode(client.Command, { openSession: {}, closeSession: { clientId: 1 } })],
    [1, encode(client.Command, { tree: { exactlyOnce } })],
    [1, encode(client.Command, { tree: { exactlyOnce, makeDirectory: { path }, removeFile: { path } } })],
    [
      1,
      encode(client.Command, { tree: { exactlyOnce: { ...exactlyOnce, rpcNumber: 2 ** 60 }, removeFile: { path } } }),
    ],
    [1, encode(client.Command, { openSession: {}, owner: "someone else" })],
    [5, encode(extended.Command, { exactlyOnce })],
    [5, encode(extended.Command, { exactlyOnce, transaction: { operations: [{ kind: 99, path }] } })],
  ];
  for (const [service, body] of commands)
    expect((await connection.request(service, 2, body)).status).toBe(RpcStatus.invalidRequest);
  const writingQuery = encode(extended.Transaction, {
    operations: [{ kind: extended.Operation.Kind.MAKE_DIRECTORY, path }],
  });
  expect((await connection.request(5, 1, writingQuery)).status).toBe(RpcStatus.invalidRequest);
  expect((await connection.request(2, 1, EMPTY)).status).toBe(RpcStatus.invalidService);
  const advance = await connection.request(1, 2, encode(client.Command, { advanceVersion: { version: 9 } }));
  expect(client.CommandReply.decode(advance.body).advanceVersion?.version).toBe(4);
  expect((await raftStats(observer, cluster.servers[0])).lastLogIndex).toBe(before.lastLogIndex);
});

test("fuzz: every request gets a reply that fits a frame, and none stops the server", async () => {
  const huge = (fill: number) => Buffer.alloc(MIB, fill);
  const samples = [
    encode(client.Query, { tree: { read: { path }, condition: { path, contents: path } } }),
    encode(client.Command, { tree: { exactlyOnce, write: { path, contents: path } } }),
    encode(client.Recipient, { clusterUuid: "u", serverId: 1 }),
    encode(extended.Transaction, {
      operations: [
        { kind: 3, path, after: path, limit: 5 },
        { kind: 4, path },
      ],
    }),
    encode(extended.Command, {
      exactlyOnce,
      transaction: {
        operations: [
          { kind: 11, path },
          { kind: 14, path, lease: 4 },
        ],
      },
    }),
    encode(peer.Hello, { serverId: "2", storageId: "s", recipient: "1/x" }),
  ];
  const extremes = [
    encode(client.Query, { tree: { read: { path: huge(0x2f) } } }),
    encode(client.Query, { tree: { read: { path }, condition: { path: huge(1), contents: EMPTY } } }),
    encode(client.Command, { tree: { exactlyOnce, makeDirectory: { path: Buffer.from("/d".repeat(MIB / 2)) } } }),
    Buffer.concat([Buffer.from([0x0a, 0x80, 0x80, 0x40]), huge(0xff)]),
    encode(client.Configuration, { id: 1, servers: [{ serverId: 0, addresses: "x".repeat(MIB) }] }),
    encode(extended.Transaction, { operations: Array(200_000).fill({ kind: 2, path: EMPTY }) }).subarray(0, 1_020_000),
    huge(0x0b),
  ];
  const connection = await openConnection(cluster.addresses);
  const check = async (service: number, opcode: number, body: Buffer) => {
    // These two wait for a change, by design.
    if (service === 5 && (opcode === 3 || opcode === 4)) return connection.notify(service, opcode, body);
    const reply = await connection.request(service, opcode, body);
    expect(reply.status <= 4 && reply.body.length < MAX_PAYLOAD_BYTES).toBe(true);
  };
  for (const body of [...extremes, ...samples]) {
    for (const service of [1, 3, 4, 5]) for (let opcode = 1; opcode <= 11; opcode++) await check(service, opcode, body);
  }
  const bodies = fc.oneof(bytes(30), ...samples.map(mutated));
  const opcodes = fc.oneof(fc.integer({ min: 1, max: 2 }), fc.nat(12));
  await fc.assert(fc.asyncProperty(fc.constantFrom(1, 1, 3, 4, 5, 5, 0), opcodes, bodies, check), fuzzing(3000));
  await ownClient(cluster.addresses).write("/alive", "");
});

test("fuzz: a peer's message decodes to one that can be encoded again, or to nothing", () => {
  const entries = [{ index: 6, term: 2, time: 9, type: 2, data: path }];
  const body = {
    type: "append",
    previousIndex: 5,
    previousEpoch: 7,
    heldIndex: 3,
    previousTerm: 2,
    commitIndex: 4,
    round: 1,
    clusterTime: 9,
    entries,
  } as const;
  const message = { clusterId: "c", term: 2, body };
  expect(decodeMessage(encodeMessage(message))).toEqual(message);
  const property = fc.property(mutated(encodeMessage(message)), (damaged) => {
    const decoded = decodeMessage(damaged);
    expect(decoded && decodeMessage(encodeMessage(decoded))).toEqual(decoded);
  });
  fc.assert(property, fuzzing(2000));
});

test("a client that never reads its replies holds up nobody, and its reads wait unanswered", async () => {
  const observer = ownClient(cluster.addresses);
  await observer.write("/large", Buffer.alloc(MIB));
  const reads = async () => {
    const { stateMachine } = await observer.serverStats(cluster.addresses);
    return (stateMachine as { tree: { numReadSuccess: number } }).tree.numReadSuccess;
  };
  const before = await reads();
  const request = requestFrame(1n, 1, 1, encode(client.Query, { tree: { read: { path: Buffer.from("/large") } } }));
  (await openSocket(cluster.addresses)).pause().write(Buffer.concat(Array(20_000).fill(request)));
  await expect.poll(reads).toBeGreaterThan(before);
  await observer.write("/meanwhile", "");
  expect((await reads()) - before).toBeLessThan(100);
});

test("watchers past the limit are refused, until a connection's closing frees its own", async () => {
  const { addresses } = await ownCluster({ size: 1 });
  const observer = ownClient(addresses);
  const { revision: afterRevision } = await observer.get("/none");
  const hoarder = await openConnection(addresses);
  for (let watchId = 0; watchId < MAX_WATCHERS; watchId++) {
    hoarder.notify(5, 3, encode(extended.Watch, { watchId, path, afterRevision }));
  }
  await hoarder.request(1, 7, EMPTY);
  const nextEvent = async () => (await observer.watch("/", { recursive: true, afterRevision })).next();
  await expect(nextEvent()).rejects.toMatchObject({
    name: "LimitError",
    message: expect.stringContaining("100000 watches"),
  });
  hoarder.close();
  await observer.write("/news", "");
  await expect.poll(nextEvent).toMatchObject({ done: false });
});

test("a full tree refuses growth alike on whichever server leads, and allows removal", async () => {
  const three = await ownCluster({ settings: { maxTreeBytes: 2500 } });
  const subject = three.client();
  const value = Buffer.alloc(1000);
  for (const name of ["/a", "/b"]) await subject.write(name, value);
  for (const { id } of three.servers) {
    await expect.poll(() => subject.transferLeadership(id)).toBe(id);
    await expect(subject.write("/c", value)).rejects.toThrow("the tree is full, at 2258 of 2500 bytes");
  }
  await subject.removeFile("/a");
  await subject.write("/c", value);
});
