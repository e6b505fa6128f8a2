import fs from "node:fs";
import tls from "node:tls";
import { expect, onTestFinished, test, vi } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { Authority, contentsOf, type Issued } from "../support/authority.js";
import { scratchFolder } from "../support/clusters.js";
import { complaint } from "../support/programs.js";
import { secureServer } from "../support/secure-servers.js";
import { sayWord, ZkConnection, zk } from "../support/zookeeper.js";
import { connect, restartWith, untilServing } from "./support.js";

test("with TLS the port needs certificates, with their roles and subtrees, and audits what it does", async () => {
  const authority = new Authority(scratchFolder(), "ca");
  const [port, auditLogFile] = [await freePort(), `${scratchFolder()}/audit`];
  const server = await secureServer(1, authority.issue("peer", "one"), undefined, {
    zookeeperAddress: `127.0.0.1:${port}`,
    auditLogFile,
  });
  await server.bootstrap();
  await server.start();
  const dial = (issued: Issued) => tls.connect({ host: "127.0.0.1", port, ...contentsOf(issued) });
  const enter = async (issued: Issued, hello = {}) => {
    const connection = new ZkConnection(dial(issued), hello);
    onTestFinished(() => void connection.socket.destroy());
    await connection.greeted;
    return connection;
  };
  const [writer, reader] = [authority.issue("read-write", "writer"), authority.issue("read-only", "reader")];
  await vi.waitUntil(async () => (await sayWord(port, "isro", dial(reader))) === "rw", 30_000);
  expect([(await connect(port)).granted, (await enter(authority.issue("peer", "two"))).granted]).toEqual([
    undefined,
    undefined,
  ]);

  const [owner, looker] = [await enter(writer), await enter(reader)];
  await owner.codes(
    zk.create("/app"),
    zk.create("/mine", "secret value", 0, [{ permissions: 31, scheme: "auth", id: "" }]),
  );
  expect((await owner.must(zk.getAcl("/mine"))).acl).toEqual([
    { permissions: 31, scheme: "x509", id: "CN=writer,OU=read-write" },
  ]);
  expect(await looker.codes(zk.get("/app"), zk.set("/app", ""), zk.get("/mine"))).toEqual(["ok", "noAuth", "noAuth"]);
  expect((await enter(reader, owner.granted)).granted?.timeoutMs).toBe(0);

  const confined = await enter(authority.issue("read-write", "app", { names: "URI:logcabin:/znodes/app" }));
  const allowed = [zk.create("/app/a"), zk.exists("/"), zk.get("/zookeeper/config"), zk.addWatch("/app", true)];
  const denied = [
    zk.create("/app", "", 2),
    zk.children("/"),
    zk.exists("/mine"),
    zk.addWatch("/", true),
    zk.setWatches(0, [], [], ["/"]),
    zk.descendants("/"),
  ];
  expect(await confined.codes(...allowed, ...denied)).toEqual([
    ...allowed.map(() => "ok"),
    ...denied.map(() => "noAuth"),
  ]);
  expect(await confined.must(zk.multi(zk.delete("/app/a"), zk.create("/b")))).toEqual(["ok", "noAuth"]);
  expect(await confined.must(zk.multiRead(zk.get("/"), zk.children("/app")))).toEqual(["noAuth", ["a"]]);

  const trail = () => fs.readFileSync(auditLogFile, "utf8");
  await expect.poll(trail).toMatch(/CN=writer.*"create2".*\/znodes\/mine.*"ok"/);
  await expect.poll(trail).toMatch(/CN=reader.*"setData".*"denied"/);
  expect(trail()).not.toContain("secret value");
  expect(await server.get("/metrics")).toContain(
    'logcabin_zookeeper_requests_total{operation="setData",status="noAuth"} 1',
  );

  await restartWith(server, { zookeeperTls: "off" });
  await untilServing(port);
  expect(await (await connect(port)).codes(zk.set("/app", ""), zk.get("/mine"))).toEqual(["ok", "noAuth"]);
});

test.each([
  ["zookeeperTls = on", "tlsCaFile is needed for zookeeperTls = on"],
  ["zookeeperMaxSessionMilliseconds = 400", "must not be above"],
  ["zookeeperTls = yes", "write on or off"],
  ["zookeeperDirectory = /", "name a directory below the root"],
  ["zookeeperSuperDigest = super:password", "the SHA-1 of user:password"],
  ["httpAddress = 127.0.0.1:2181", "need the same port"],
])("%s is refused", async (line, problem) => {
  const file = `${scratchFolder()}/conf`;
  fs.writeFileSync(file, `serverId = 1\nlistenAddresses = 127.0.0.1\nzookeeperAddress = 127.0.0.1:2181\n${line}\n`);
  expect(await complaint("logcabind", ["--config", file, "--test"])).toContain(problem);
});
