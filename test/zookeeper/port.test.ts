import fc from "fast-check";
import { expect, test } from "vitest";
import { Op } from "../../src/protocol/zookeeper/codes.js";
import { JuteWriter } from "../../src/protocol/zookeeper/jute.js";
import { followersOf, logOf, ownClient } from "../support/clusters.js";
import { bytes, fuzzing, mutated } from "../support/fuzz.js";
import { complaint, output } from "../support/programs.js";
import { type Request, sayWord, zk } from "../support/zookeeper.js";
import { connect, portOf, sharedDoors } from "./support.js";

const SUPER = "super:xQJmxLMiHGwaqBvst5y6rkB6HQs=";
const cluster = sharedDoors({ settings: { zookeeperContainerMilliseconds: 100, zookeeperSuperDigest: SUPER } });
const range = (length: number) => Array.from({ length }, (_, at) => at);
const cli = (...words: string[]) => output("logcabin", ["--cluster", cluster.addresses, ...words]);

test("a long pipeline on an observer keeps its order, with syncs and large replies among its writes", async () => {
  const client = await connect(cluster.observers[0]);
  await client.codes(zk.create("/order", "0"), zk.create("/large", "x".repeat(900_000)));
  const reads = range(6000).map((count) => {
    void client.call(zk.set("/order", String(count)));
    if (count % 500 === 0) void client.codes(zk.sync(), ...range(12).map(() => zk.get("/large")));
    return client.must(zk.get("/order"));
  });
  expect((await Promise.all(reads)).map(({ data, stat }) => [data, stat.version])).toEqual(
    range(6000).map((count) => [String(count), count + 1]),
  );
});

test("a client that does not read is made to wait, and then gets everything", async () => {
  const [client, other] = await Promise.all([connect(cluster.servers[0]), connect(cluster.servers[0])]);
  await client.must(zk.create("/unread", "x".repeat(900_000)));
  client.socket.pause();
  const codes = client.codes(...range(200).map(() => zk.get("/unread")), zk.create("/unread/after"));
  await expect.poll(() => sayWord(portOf(cluster.servers[0]), "srvr")).toMatch(/Outstanding: 1\d\d\n/);
  expect(await other.codes(zk.exists("/unread/after"))).toEqual(["noNode"]);
  client.socket.resume();
  expect(new Set(await codes)).toEqual(new Set(["ok"]));
});

test("a listing may be larger than any request", async () => {
  const client = await connect(cluster.servers[1]);
  await client.must(zk.create("/wide"));
  await client.codes(...range(1000).map((at) => zk.create(`/wide/${"n".repeat(2000)}${at}`)));
  expect(await client.must(zk.children("/wide"))).toHaveLength(1000);
  expect(await client.codes(zk.multiRead(...range(1000).map(() => zk.children("/wide"))))).toEqual(["badArguments"]);
});

test("one-shot and lasting watches share a path, and each kind is removed alone", async () => {
  const client = await connect(cluster.servers[0]);
  await client.codes(
    zk.create("/both"),
    zk.addWatch("/both", false),
    zk.addWatch("/both", true),
    zk.get("/both", true),
  );
  await client.codes(zk.set("/both", "1"), zk.set("/both", "2"));
  expect(await client.codes(...[2, 4, 4].map((type) => zk.removeWatches("/both", type)))).toEqual([
    "noWatcher",
    "ok",
    "noWatcher",
  ]);
  await client.codes(zk.create("/both/a"), zk.removeWatches("/both", 5), zk.delete("/both/a"));
  expect(client.events).toEqual(["changed /both", "changed /both", "created /both/a"]);
});

test("a lasting watch shows nothing of what its owner may not read, and the super user reads all", async () => {
  const [owner, stranger, root] = await Promise.all(cluster.servers.map((server) => connect(server)));
  await root.codes(zk.logIn("super:admin"), zk.addWatch("/hidden", true));
  await stranger.must(zk.addWatch("/hidden", true));
  await owner.codes(
    zk.logIn("ann:1"),
    zk.create("/hidden"),
    zk.create("/hidden/name", "", 0, [{ permissions: 31, scheme: "auth", id: "" }]),
  );
  const answers = await Promise.all([stranger, root].map((each) => each.codes(zk.sync(), zk.get("/hidden/name"))));
  expect([answers, stranger.events, root.events]).toEqual([
    [
      ["ok", "noAuth"],
      ["ok", "ok"],
    ],
    ["created /hidden"],
    ["created /hidden", "created /hidden/name"],
  ]);
});

test.each<[string, Request, string, boolean]>([
  ["TTL nodes are not offered", zk.create("/ttl", "", 5), "unimplemented", false],
  ["quotas are not offered", zk.create("/zookeeper/quota/a"), "unimplemented", false],
  ["reconfig is not offered", zk.raw(Op.reconfig, () => {}), "unimplemented", false],
  ["SASL is not offered", zk.raw(Op.sasl, (writer) => writer.data("")), "authFailed", true],
  ["too long or too deep", zk.create(`/${"n".repeat(4096)}`), "badArguments", false],
])("%s, as the client and the log are told", async (why, request, code, closes) => {
  const client = await connect(cluster.servers[0]);
  expect(await client.codes(request, zk.ping())).toEqual([code, closes ? "lost" : "ok"]);
  await expect.poll(() => logOf(cluster.servers[0])).toContain(why);
});

test("emptied containers go, upwards, and one that is in use stays", async () => {
  const client = await connect(cluster.observers[0]);
  await client.codes(
    ...["/c", "/c/d", "/used"].map((path) => zk.create(path, "", 4)),
    zk.create("/c/d/e"),
    zk.create("/used/e"),
  );
  await client.codes(zk.exists("/c", true), zk.delete("/c/d/e"));
  await expect.poll(() => client.events).toEqual(["deleted /c"]);
  expect(await client.codes(zk.exists("/used"))).toEqual(["ok"]);
});

test("a session with more ephemerals than one entry removes is closed only once all have gone", async () => {
  const [client, other] = await Promise.all([connect(cluster.servers[0]), connect(cluster.servers[0])]);
  await client.must(zk.create("/many"));
  await client.must(zk.multi(...range(8000).map((at) => zk.create(`/many/${at}`, "", 1))));
  await client.must(zk.close());
  expect(await other.must(zk.children("/many"))).toEqual([]);
});

test("our own clients read and watch znodes, and cannot change them", async () => {
  const [client, native] = [await connect(cluster.servers[2]), ownClient(cluster.addresses)];
  await client.codes(zk.create("/seen", "parent"), zk.create("/seen/leaf", "child"));
  expect(await Promise.all(["seen", "seen/leaf"].map((path) => cli("read", `/znodes/${path}`)))).toEqual([
    "parent\n",
    "child\n",
  ]);
  const mirror = await native.mirror("/znodes/seen");
  await client.codes(zk.create("/seen/leaf/below", "deep"), zk.set("/seen", "new"));
  await expect.poll(() => String(mirror.files.get("/znodes/seen/leaf/below"))).toBe("deep");
  for (const words of [
    "write /znodes/seen/leaf/below x",
    "write /znodes/new x",
    "mkdir /znodes/new",
    "remove /znodes/seen/leaf/below",
    "rmdir /znodes/seen",
  ])
    expect(await complaint("logcabin", ["--cluster", cluster.addresses, ...words.split(" ")])).toContain(
      "through the ZooKeeper port",
    );
  for (const path of ["/", "/znodes"]) await expect(native.removeDirectory(path)).rejects.toThrow("the znodes are in");
  expect(await cli("verify")).toContain("nothing differs");
});

test("a session shows among the clients and the leases, and an administrator can end it", async () => {
  const [follower] = await followersOf(cluster);
  const client = await connect(follower);
  await client.must(zk.create("/held", "", 1));
  expect(await cli("clients")).toContain("zookeeper");
  expect(await cli("lease", "show", String(client.session))).toMatch(
    /ZooKeeper session from 127.0.0.1.*\/znodes\/held/s,
  );
  await cli("lease", "revoke", String(client.session));
  await client.closed;
  expect((await connect(follower, client.granted)).granted?.timeoutMs).toBe(0);
});

test("the four-letter words have the shapes that probes parse", async () => {
  const leader = portOf(await cluster.leader());
  const say = (word: string, port = leader) => sayWord(port, `${word}\n`);
  const summary = String.raw`Latency min/avg/max: \d+/[\d.]+/\d+\nReceived: \d+\nSent: \d+\nConnections: \d+\nOutstanding: \d+\nZxid: 0x\w+\nMode: leader\nNode count: \d+\n$`;
  const version = String.raw`^Zookeeper version: [\w.-]+, built on \d\d/\d\d/\d{4} \d\d:\d\d \w+\n`;
  expect(await say("srvr")).toMatch(new RegExp(version + summary));
  expect(await say("stat")).toMatch(new RegExp(`${version}Clients:\n( /127.*\\)\n)+\n${summary}`));
  expect(await say("mntr")).toMatch(/zk_server_state\tleader\n.*zk_watch_count\t\d+\n.*zk_synced_followers\t2\n/s);
  expect(await say("mntr", portOf(cluster.observers[0]))).toContain("zk_peer_state\tobserving - broadcast");
  expect(await say("envi")).toContain("zookeeper.version=3.8.0-");
  expect(await say("conf")).toContain(`clientPort=${leader}\n`);
  expect([await say("ruok"), await say("dump")]).toEqual(["imok", expect.stringContaining("not executed")]);
});

test("malformed frames close only their own connections", async () => {
  const steady = await connect(cluster.servers[0]);
  const samples = [
    zk.multi(zk.create("/fuzz", "a", 2), zk.set("/fuzz", "b"), zk.check("/", 0), zk.delete("/fuzz")),
    zk.create("/fuzz/a", "", 0, [{ permissions: 31, scheme: "ip", id: "127.0.0.1/8" }]),
    zk.setAcl("/fuzz", [{ permissions: 31, scheme: "digest", id: "a:b" }]),
    zk.multiRead(zk.get("/fuzz", true), zk.children("/")),
    zk.setWatches(0, ["/fuzz"], ["/b"], ["/"], ["/c"], ["d"]),
    zk.removeWatches("/fuzz", 3),
    zk.logIn("a:b"),
  ].map(({ op, write }) => {
    const writer = new JuteWriter().int(op);
    write(writer);
    return writer.take();
  });
  const property = fc.asyncProperty(
    fc.oneof(bytes(40), ...samples.map(mutated)),
    fc.boolean(),
    async (frame, isFramed) => {
      const client = await connect(cluster.servers[0]);
      const padded = Buffer.concat([frame, Buffer.alloc(4)]);
      if (isFramed)
        await client.call(zk.raw(padded.readInt32BE(), (writer) => writer.raw(frame.toString("latin1", 4))));
      else await sayWord(portOf(cluster.servers[0]), frame.toString("latin1"));
      client.socket.destroy();
    },
  );
  await fc.assert(property, fuzzing(600));
  expect(await steady.codes(zk.create("/unharmed"))).toEqual(["ok"]);
  expect(cluster.servers.filter(({ pid }) => !pid)).toEqual([]);
});
