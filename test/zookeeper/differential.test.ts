// Seeded random calls go to a real ZooKeeper and to us, and must get the same answers and events.
import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { Random } from "../simulation/random.js";
import { fuzzing } from "../support/fuzz.js";
import { OPEN, type Request, type ZkConnection, zk } from "../support/zookeeper.js";
import { connect, lacksZooKeeper, portOf, sharedDoors, sharedZooKeeper } from "./support.js";

const { seed: FIRST_SEED, numRuns: SEED_COUNT } = fuzzing(25);
const STEPS = 120;
const digestOf = (login: string) => `${login.split(":")[0]}:${createHash("sha1").update(login).digest("base64")}`;
const ODD_NAMES = ["", ".", "..", "a/", "\x01", "\xc3\xa9", "\xf0\x9f\x98\x80", "\xff", "a b", ".x"];

function draw(random: Random, top: string, usesAcls: boolean) {
  const name = () => (random.chance(0.04) ? random.pick(ODD_NAMES) : random.pick(["a", "a", "b", "s0000000001"]));
  const path = () => [top, ...Array.from({ length: random.pick([0, 1, 1, 1, 2, 2, 3]) }, name)].join("/");
  const data = () => random.pick([null, "", "x", "y".repeat(3000)]);
  const version = () => random.pick([-1, -1, -1, 0, 1, 2]);
  const entry = () => {
    const [scheme, id] = random.pick([
      ["world", "anyone"],
      ["world", "anyone"],
      ["auth", ""],
      ["digest", digestOf("ann:1")],
      ["digest", digestOf("bob:2")],
      ["ip", "127.0.0.0/8"],
      ["ip", "10.0.0.1"],
      ["ip", "bad"],
      ["digest", "bad"],
      ["world", "else"],
      ["sasl", "x"],
      ["x509", "CN=x"],
    ]);
    return { permissions: random.pick([31, 31, 1, 30, 15, 16, 0, 6]), scheme, id };
  };
  const acl = () => (usesAcls && random.chance(0.4) ? Array.from({ length: random.integer(0, 3) }, entry) : OPEN);
  const create = () =>
    zk.create(random.chance(0.2) ? `${path()}/s` : path(), data(), random.pick([0, 0, 0, 0, 1, 2, 3, 4]), acl());
  const part = (): Request =>
    random.pick([
      create,
      create,
      () => zk.set(path(), data(), version()),
      () => zk.delete(path(), version()),
      () => zk.check(path(), version()),
    ])();
  const several = (make: () => Request) => Array.from({ length: random.integer(0, 4) }, make);
  const watch = () => random.chance(0.5);
  const everyones = [
    create,
    create,
    create,
    () => zk.set(path(), data(), version()),
    () => zk.delete(path(), version()),
    () => zk.multi(...several(part)),
    () => zk.multiRead(...several(() => random.pick([zk.get, zk.children])(path()))),
    () => zk.getAcl(path()),
    () => zk.setAcl(path(), acl(), version()),
    () => zk.descendants(path()),
    () => zk.ephemerals(path()),
    () => zk.whoAmI(),
    () => (usesAcls ? zk.logIn(random.pick(["ann:1", "bob:2", "bob:wrong"])) : zk.ping()),
  ];
  const oneShot = [
    ...[zk.exists, zk.get, zk.children, zk.children2].map((read) => () => read(path(), watch())),
    // Its checkWatches finds anybody's watch, so only removal is compared.
    () => zk.removeWatches(path(), random.integer(1, 3)),
  ];
  // ZooKeeper 3.8.0 lets kinds of watch on one path replace each other, and tells lasting ones what they may not read.
  const lasting = (isRecursive: boolean) => [
    () => (usesAcls ? zk.exists(path()) : zk.addWatch(top + random.pick(["", "/a", "/a/b"]), isRecursive)),
  ];
  return (client: number) =>
    random.pick([...everyones, ...(client < 2 ? [...oneShot, ...oneShot] : lasting(client === 3))])() as Request;
}

/** Replaces what must differ: a zxid by the step that made it, an owner by whether there is one, and a time by whether it is near. */
class Side {
  readonly #steps = new Map<number, number>();
  #latestZxid = 0;

  constructor(
    readonly ports: number[],
    readonly clients: ZkConnection[],
  ) {}

  async call(step: number, client: number, request: Request) {
    const { code, zxid, value } = await this.clients[client].call(request);
    if (zxid > this.#latestZxid && !this.#steps.has(zxid)) this.#steps.set(zxid, step);
    this.#latestZxid = Math.max(this.#latestZxid, zxid);
    const normalize = (key: string, each: unknown) => {
      if (key.endsWith("zxid")) return `step ${this.#steps.get(each as number)}`;
      if (key.endsWith("time")) return Math.abs((each as number) - Date.now()) < 600_000;
      return key === "ephemeralOwner" ? each !== 0 : each;
    };
    // Before any sync, since its own events must have come before its reply.
    const early = this.clients[client].events.length;
    if (request.op === zk.close().op) this.clients[client] = await connect(this.ports[client % this.ports.length]);
    await Promise.all(this.clients.map((each) => each.must(zk.sync())));
    const events = this.clients.map((each) => each.events.splice(0));
    // A session's ephemerals go in no fixed order.
    if (request.op === zk.close().op) for (const list of events) list.sort();
    return { code, value: JSON.parse(JSON.stringify(value ?? null, normalize)), events, early };
  }
}

describe.skipIf(lacksZooKeeper)("beside a real ZooKeeper", () => {
  const real = sharedZooKeeper();
  const cluster = sharedDoors({ settings: { zookeeperContainerMilliseconds: 3_600_000 } });

  test.each(Array.from({ length: SEED_COUNT }, (_, at) => FIRST_SEED + at))(
    "seed %i gives the same answers and events",
    async (seed) => {
      const random = new Random(seed);
      const [theirs, ours] = await Promise.all(
        [[real.port], [...cluster.servers, ...cluster.observers].map(portOf)].map(
          async (ports) =>
            new Side(ports, await Promise.all([0, 1, 2, 3].map((at) => connect(ports[at % ports.length])))),
        ),
      );
      const top = `/seed${seed}`;
      const next = draw(random, top, seed % 2 === 0);
      for (let step = 0; step < STEPS; step++) {
        const client = random.integer(0, 3);
        const request = step === 0 ? zk.create(top) : random.chance(0.02) ? zk.close() : next(client);
        const [wanted, got] = await Promise.all([theirs, ours].map((side) => side.call(step, client, request)));
        expect(got, `step ${step}, opcode ${request.op}`).toEqual(wanted);
      }
    },
  );
});
