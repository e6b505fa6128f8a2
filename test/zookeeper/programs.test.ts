// ZooKeeper's own clients, from Debian's packages.
import { spawn } from "node:child_process";
import fs from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { scratchFolder } from "../support/clusters.js";
import { launch, ROOT, start } from "../support/programs.js";
import { zk } from "../support/zookeeper.js";
import { connect, lacksZooKeeper, ownDoors, portOf, untilServing, ZOOKEEPER_JAR } from "./support.js";

const JARS = ["curator-client", "curator-framework", "curator-recipes", "guava", "slf4j-nop"].map(
  (name) => `/usr/share/java/${name}.jar`,
);
const JAVA = ["-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", [ZOOKEEPER_JAR, ...JARS].join(":")];

test.skipIf(lacksZooKeeper)(
  "Curator's lock, latch and cache, and ZooKeeper's command line, work through a kill of each member",
  async () => {
    const { servers } = await ownDoors();
    const hosts = servers.map((server) => `127.0.0.1:${portOf(server)}`).join();
    const curator = spawn("java", [...JAVA, `${ROOT}test/zookeeper/Recipes.java`, hosts]);
    onTestFinished(() => void curator.kill("SIGKILL"));
    let printed = "";
    for (const stream of [curator.stdout, curator.stderr]) {
      stream.on("data", (chunk) => {
        printed += chunk;
      });
    }
    const progress = async (name: string) => {
      curator.stdin.write(`${name}\n`);
      await expect.poll(() => printed, { timeout: 60_000 }).toContain(`done ${name}`);
    };
    await progress("at first");
    for (const server of servers) {
      await server.stop("SIGKILL");
      await progress(`without ${server.id}`);
      const input = `create -s /made- ${server.id}\nls /\nquit\n`;
      const { stdout, stderr } = await launch(
        ["java", ...JAVA, "org.apache.zookeeper.ZooKeeperMain", "-waitforconnection", "-server", hosts],
        { input },
      ).ended;
      expect(stdout, stderr).toMatch(
        new RegExp(`\\[count, election, locks, (made-\\d{10}, ){${server.id}}zookeeper\\]`),
      );
      await server.start();
      await untilServing(portOf(server));
    }
    await progress("at last");
    expect(printed).not.toContain("failed");
  },
);

test.skipIf(lacksZooKeeper)("a Java client that uses SASL is told that it has failed", async () => {
  const { servers } = await ownDoors({ size: 1 });
  const jaas = `${scratchFolder()}/jaas`;
  fs.writeFileSync(
    jaas,
    'Client { org.apache.zookeeper.server.auth.DigestLoginModule required username="a" password="b"; };',
  );
  const words = [`-Djava.security.auth.login.config=${jaas}`, ...JAVA, "org.apache.zookeeper.ZooKeeperMain"];
  const { stdout, stderr } = await launch(["java", ...words, "-server", `127.0.0.1:${portOf(servers[0])}`, "ls", "/"])
    .ended;
  expect(stdout + stderr).toContain("AuthFailed");
});

test("`logcabin dev --zookeeper` says where its port is", async () => {
  const [port, door] = [await freePort(), await freePort()];
  const dev = start("logcabin", [
    "dev",
    "--size",
    "1",
    "--port",
    `${port}`,
    "--zookeeper",
    `${door}`,
    "--folder",
    scratchFolder(),
  ]);
  await expect.poll(dev.stdout).toContain(`ZooKeeper's clients can connect to 127.0.0.1:${door}\n`);
  await untilServing(door);
  expect(await (await connect(door)).must(zk.children("/"))).toEqual(["zookeeper"]);
  dev.child.kill("SIGINT");
  await dev.ended;
});
