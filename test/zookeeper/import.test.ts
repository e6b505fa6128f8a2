import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { ownCluster, scratchFolder } from "../support/clusters.js";
import { complaint, output } from "../support/programs.js";
import { type ZkConnection, zk } from "../support/zookeeper.js";
import { connect, lacksZooKeeper, ownDoors, sharedZooKeeper } from "./support.js";

const MINE = [{ permissions: 31, scheme: "auth", id: "" }];
const READABLE = [...MINE, { permissions: 1, scheme: "world", id: "anyone" }];

/** All that an import keeps. */
async function describeTree(client: ZkConnection, path: string): Promise<unknown> {
  const [{ data, stat }, { acl }, names] = await Promise.all([
    client.must(zk.get(path)),
    client.must(zk.getAcl(path)),
    client.must(zk.children(path)),
  ]);
  const { czxid, mzxid, pzxid, ...kept } = stat;
  return {
    path,
    data,
    acl,
    kept,
    children: await Promise.all(names.map((name) => describeTree(client, `${path}/${name}`))),
  };
}

describe.skipIf(lacksZooKeeper)("from a real ZooKeeper", () => {
  const real = sharedZooKeeper();

  test("znodes arrive with their ACLs, versions and counters, once each obstacle's remedy is followed", async () => {
    const [cluster, theirs] = await Promise.all([ownDoors({ size: 1 }), connect(real.port)]);
    const ours = await connect(cluster.servers[0]);
    const words = (...more: string[]) => [
      "--cluster",
      cluster.addresses,
      "import",
      "--from-zookeeper",
      `127.0.0.1:${real.port}`,
      ...more,
    ];
    const many = Array.from({ length: 1500 }, () => zk.create("/app/q/\xc3\xa9", "x".repeat(300), 2));
    await ours.must(zk.logIn("ann:1"));
    await theirs.codes(
      zk.logIn("ann:1"),
      zk.set("/", "root"),
      zk.create("/app", null),
      zk.create("/app/q"),
      ...many,
      zk.create("/gone", "", 1),
    );
    await theirs.codes(
      zk.create("/app/was"),
      zk.create("/app/was/x"),
      zk.delete("/app/was/x"),
      zk.set("/app/was", "y".repeat(1_000_000)),
    );
    await theirs.codes(
      zk.create("/app/half", "", 0, READABLE),
      zk.setAcl("/app/half", READABLE),
      zk.create("/zookeeper/quota/app"),
    );

    expect(await complaint("logcabin", words())).toMatch(
      /nothing was imported: cannot copy "\/app\/half": its digests are hidden; give --zookeeper-logins/,
    );
    await theirs.must(zk.create("/app/closed", "secret", 0, MINE));
    expect(await complaint("logcabin", words())).toContain('"/app/closed": it may not be read');
    const logins = `${scratchFolder()}/logins`;
    fs.writeFileSync(logins, "\ufeffbob:2\r\nann:1\r\n");
    expect(await complaint("logcabin", words("--zookeeper-logins", logins))).toContain(
      '"/zookeeper/quota/app": quotas are not offered',
    );
    expect(await ours.must(zk.children("/"))).toEqual(["zookeeper"]);
    await theirs.must(zk.delete("/zookeeper/quota/app"));

    for (let count = 0; count < 2; count++) {
      const counts = await output("logcabin", words("--zookeeper-logins", logins, "--json"));
      expect(JSON.parse(counts)).toEqual({ znodes: 1506, ephemeralsLeftOut: 1 });
    }
    expect(await describeTree(ours, "/app")).toEqual(await describeTree(theirs, "/app"));
    expect([(await ours.must(zk.get("/"))).data, await ours.codes(zk.exists("/gone"))]).toEqual(["root", ["noNode"]]);
    for (const path of ["/s", "/app/was/s", "/app/q/s"]) {
      const [one, other] = await Promise.all([ours, theirs].map((each) => each.must(zk.create(path, "", 3))));
      expect(one.path).toBe(other.path);
    }
    await ours.must(zk.set("/app/was", "newer"));
    expect(await complaint("logcabin", words("--zookeeper-logins", logins))).toContain(
      '"/app/was": another znode is there already',
    );
    expect((await ours.must(zk.get("/app/was"))).data).toBe("newer");
  });

  test("one subtree can be taken alone, and mistakes are named", async () => {
    const [cluster, plain, theirs] = await Promise.all([
      ownDoors({ size: 1 }),
      ownCluster({ size: 1 }),
      connect(real.port),
    ]);
    await theirs.codes(...["/top", "/top/in", "/top/in/x", "/top/out"].map((path) => zk.create(path)));
    const words = (hosts: string, { addresses } = cluster) => [
      "--cluster",
      addresses,
      "import",
      "--from-zookeeper",
      hosts,
    ];
    const [dead, hosts] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${real.port}`];
    await output("logcabin", words(`${dead},${hosts}/top/in`));
    const ours = await connect(cluster.servers[0]);
    expect(await ours.codes(zk.exists("/top/in/x"), zk.exists("/top/out"))).toEqual(["ok", "noNode"]);
    expect(await complaint("logcabin", words(hosts, plain))).toContain("set zookeeperAddress");
    expect(await complaint("logcabin", words(`${hosts}/absent`))).toContain("no such lasting znode");
    for (const wrong of [dead, plain.addresses])
      expect(await complaint("logcabin", words(wrong))).toContain("give the ensemble's client port");
  });
});
