import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import type { AddressInfo } from "node:net";
import os from "node:os";
import path from "node:path";
import { createSecureContext, createServer } from "node:tls";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { type Client, PermissionError, TimeoutError } from "../../src/client/index.js";
import { extended, client as messages, peer } from "../../src/protocol/generated/messages.js";
import { EMPTY, encode, toNumber } from "../../src/protocol/values.js";
import { Connection } from "../../src/rpc/connection.js";
import { dial } from "../../src/rpc/dial.js";
import { readTlsFiles } from "../../src/rpc/tls-files.js";
import { startTestCluster, type TestCluster } from "../../src/testing/index.js";
import { logOf, ownClient, scratchFolder } from "../support/clusters.js";
import { complaint, output, ROOT } from "../support/programs.js";
import { lacks } from "../support/tools.js";
import { openConnection } from "../support/wire.js";

describe.skipIf(lacks("openssl"))("mutual TLS", () => {
  let folder: string;
  let cluster: TestCluster;
  const issue = (where: string, ...args: string[]) =>
    execFileSync(`${ROOT}scripts/make-certificates.sh`, [where, ...args], { stdio: "pipe" });
  const files = (name: string, from = folder) => ({
    ca: `${folder}/ca.pem`,
    cert: `${from}/${name}.pem`,
    key: `${from}/${name}.key`,
  });
  const settings = (name: string) => ({
    tlsCaFile: files(name).ca,
    tlsCertFile: files(name).cert,
    tlsKeyFile: files(name).key,
    tlsCrlFile: `${folder}/ca.crl`,
  });
  const flags = (name: string) => Object.entries(files(name)).map(([key, file]) => `--tls-${key}=${file}`);
  const as = (name: string) => ownClient(cluster.addresses, { tls: readTlsFiles(files(name)) });

  async function connect(identity: ReturnType<typeof files>, address: string) {
    const endpoint = { host: "127.0.0.1", ip: "127.0.0.1", port: Number(address.split(":")[1]) };
    const secureContext = createSecureContext(readTlsFiles(identity));
    const connection = new Connection(await dial(endpoint, { connectTimeoutMs: 30_000, secureContext }), 0);
    onTestFinished(() => connection.close());
    return connection;
  }

  beforeAll(async () => {
    folder = fs.mkdtempSync(path.join(os.tmpdir(), "logcabin-tls-"));
    issue(folder, "peer", "server", "127.0.0.1");
    issue(folder, "admin", "admin");
    for (const name of ["alice", "bob"]) issue(folder, "read-write", name);
    issue(folder, "read-only", "reader");
    issue(folder, "read-write", "app", "/app", "/é, x");
    issue(folder, "read-only", "app-reader", "/app");
    cluster = await startTestCluster({
      settings: settings("server"),
      clientOptions: { tls: readTlsFiles(files("admin")) },
    });
  });
  afterAll(async () => {
    await cluster.stop();
    fs.rmSync(folder, { recursive: true });
  });

  test("each role is denied exactly the requests that are not its own", async () => {
    const { address } = await cluster.leader();
    const anyone = ["1/3", "1/4", "1/7", "5/6"];
    const reading = ["1/1", "5/1", "5/3", "5/4", "5/5", "5/18"];
    const writing = ["1/2", "5/2"];
    const administering = ["1/5", "5/7", "5/8", "5/19", ...Array.from({ length: 11 }, (_, at) => `3/${at + 1}`)];
    const replicating = ["4/1", "4/2"];
    const rights = {
      server: [...anyone, ...replicating],
      admin: [...anyone, ...reading, ...writing, ...administering],
      alice: [...anyone, ...reading, ...writing],
      reader: [...anyone, ...reading],
    };
    for (const [name, expected] of Object.entries(rights)) {
      const connection = await connect(files(name), address);
      const allowed: string[] = [];
      for (const route of [...rights.admin, ...replicating]) {
        const [service, opcode] = route.split("/").map(Number);
        // Malformed, so that an allowed request does nothing.
        const { status } = await connection.request(service, opcode, Buffer.of(0xff));
        if (status !== 1) allowed.push(route);
      }
      expect(allowed.sort(), name).toEqual(expected.toSorted());
    }
    const hello = encode(peer.Hello, { serverId: "9", storageId: "s" });
    expect((await (await connect(files("admin"), address)).request(4, 1, hello)).status).toBe(1);
  });

  test("a confined certificate reaches its subtrees and nothing else, by any route", async () => {
    await as("admin").write("/secret", "s");
    const app = as("app");
    await app.write("/app/a", "1", { parents: true });
    await app.write("/é, x", "2");
    await (await app.lock("/app/lock")).release();
    const lease = await app.grantLease(60_000);
    const outside: ((subject: Client) => Promise<unknown>)[] = [
      (subject) => subject.read("/secret"),
      (subject) => subject.read("/application"),
      (subject) => subject.list("/"),
      (subject) => subject.stat("//secret/"),
      (subject) => subject.read("/app/a", { condition: { path: "/secret", contents: "s" } }),
      (subject) => subject.transaction({ conditions: [{ path: "/secret", exists: true }] }),
      (subject) => subject.watch("/", { recursive: true }),
      (subject) => subject.write("/secret", ""),
      (subject) => subject.write("/leased", "", { lease }),
      (subject) => subject.write("/app/a", "", { condition: { path: "/secret", contents: "s" } }),
      (subject) => subject.makeDirectory("/other"),
      (subject) => subject.removeFile("/secret"),
      (subject) => subject.removeDirectory("/"),
      (subject) =>
        subject.transaction({
          operations: [
            { op: "write", path: "/app/b", contents: "" },
            { op: "read", path: "/secret" },
          ],
        }),
      (subject) => subject.lock("/lock"),
    ];
    const reader = as("app-reader");
    for (const attempt of outside)
      for (const subject of [app, reader]) await expect(attempt(subject)).rejects.toThrow(PermissionError);
    await expect(reader.write("/app/a", "")).rejects.toThrow(/role read-only/);
    expect([await reader.list("/app"), await as("admin").readText("/secret")]).toEqual([["lock/", "a"], "s"]);
  });

  test("one identity cannot use another's session or lease", async () => {
    const { address } = await cluster.leader();
    const [alice, bob] = [await connect(files("alice"), address), await connect(files("bob"), address)];
    const openSession = async (connection: Connection) => {
      const { body } = await connection.request(1, 2, encode(messages.Command, { openSession: {} }));
      return toNumber(messages.CommandReply.decode(body).openSession?.clientId);
    };
    let rpcNumber = 0;
    const command = async (connection: Connection, clientId: number, fields: object) => {
      const exactlyOnce = { clientId, firstOutstandingRpc: 1, rpcNumber: ++rpcNumber };
      return extended.Outcome.decode(
        (await connection.request(5, 2, encode(extended.Command, { exactlyOnce, ...fields }))).body,
      );
    };
    const [hers, his] = [await openSession(alice), await openSession(bob)];
    const lease = toNumber((await command(alice, hers, { grantLease: 600_000 })).revision);
    await bob.request(1, 2, encode(messages.Command, { closeSession: { clientId: hers } }));
    const attach = { transaction: { operations: [{ kind: 10, path: Buffer.from("/x"), lease }] } };
    const attempts = [
      await command(bob, hers, { renewLease: lease }),
      ...(await Promise.all(
        [{ renewLease: lease }, { revokeLease: lease }, attach].map((each) => command(bob, his, each)),
      )),
      await command(alice, hers, { renewLease: lease }),
    ];
    expect(attempts.map(({ status }) => messages.Status[status])).toEqual([
      "SESSION_EXPIRED",
      ...Array(3).fill("LEASE_EXPIRED"),
      "OK",
    ]);
  });

  test("plaintext, a foreign certificate and one without a role get nothing", async () => {
    const [{ address }] = cluster.servers;
    await expect((await openConnection(address)).request(1, 7, EMPTY)).rejects.toThrow(/hung up|protocol/);
    const elsewhere = scratchFolder();
    issue(elsewhere, "admin", "admin");
    const signing = ["-CA", `${folder}/ca.pem`, "-CAkey", `${folder}/ca.key`, "-subj", "/CN=nobody", "-nodes"];
    const { cert, key } = files("nobody", elsewhere);
    execFileSync("openssl", ["req", "-x509", "-newkey", "ed25519", ...signing, "-keyout", key, "-out", cert], {
      stdio: "pipe",
    });
    for (const identity of [files("admin", elsewhere), files("nobody", elsewhere)]) {
      await expect(connect(identity, address).then((connection) => connection.request(1, 7, EMPTY))).rejects.toThrow();
    }
  });

  test("a client trusts only a peer's certificate, for the right host", async () => {
    issue(folder, "peer", "misnamed", "192.0.2.1");
    // Node heeds this variable, unless it is told not to.
    vi.stubEnv("NODE_TLS_REJECT_UNAUTHORIZED", "0");
    onTestFinished(() => void vi.unstubAllEnvs());
    const elsewhere = scratchFolder();
    issue(elsewhere, "peer", "server", "127.0.0.1");
    for (const [identity, message] of [
      [files("alice"), /not trusted/],
      [files("misnamed"), /not trusted.*127\.0\.0\.1/],
      [files("server", elsewhere), /not trusted/],
    ] as const) {
      const impostor = createServer(readTlsFiles(identity), (socket) => socket.destroy()).listen(0, "127.0.0.1");
      onTestFinished(() => void impostor.close());
      await once(impostor, "listening");
      const { port } = impostor.address() as AddressInfo;
      await expect(as("admin").serverInfo(`127.0.0.1:${port}`)).rejects.toThrow(message);
    }
  });

  test("all the programs speak it", async () => {
    const admin = ["-c", cluster.addresses, ...flags("admin")];
    expect(await output("logcabin", [...admin, "status"])).toContain("1 more failure");
    await output("logcabin", [...admin, "backup", `${scratchFolder()}/backup`]);
    await output("logcabin-reconfigure", [...admin, "set", ...cluster.addresses.split(",")]);
    const { ca, cert, key } = files("admin");
    const env = { LOGCABIN_CLIENT_CA: ca, LOGCABIN_CLIENT_CERT: cert, LOGCABIN_CLIENT_KEY: key };
    expect(await output("logcabinctl", ["-s", cluster.servers[0].address, "info", "get"], { env })).toContain(
      "server_id: 1",
    );
    expect(await complaint("logcabin", ["-c", cluster.addresses, ...flags("alice"), "transfer"])).toContain(
      "permission denied",
    );
    expect(await complaint("logcabin", [...admin, `--tls-key=${folder}/bob.key`, "list", "/"])).toContain(
      "bob.key is not",
    );
  });

  test("the script revokes every certificate that it made under a name, and no later one", async () => {
    issue(folder, "read-only", "leaver");
    const first = readTlsFiles(files("leaver"));
    issue(folder, "read-only", "leaver");
    const second = readTlsFiles(files("leaver"));
    const [{ address }] = cluster.servers;
    const ask = (tls: typeof first) => ownClient(address, { tls }).serverInfo(address, { timeoutMs: 500 });
    issue(folder, "revoke", "leaver");
    issue(folder, "revoke", "leaver");
    await expect.poll(() => logOf(cluster.servers[0])).toContain("reloaded the certificates");
    for (const tls of [first, second]) await expect(ask(tls)).rejects.toThrow(TimeoutError);
    expect(logOf(cluster.servers[0])).toMatch(/refused .*CN=leaver.*the certificate is revoked/);
    issue(folder, "read-only", "leaver");
    expect((await as("leaver").serverInfo(address)).id).toBe("1");
    expect(() => issue(folder, "revoke", "stranger")).toThrow(/no certificate named stranger/);
  });

  test("the script's certificates last as many days as DAYS says", () => {
    const env = { ...process.env, DAYS: "2" };
    execFileSync(`${ROOT}scripts/make-certificates.sh`, [folder, "admin", "brief"], { env });
    const { validFrom, validTo } = new X509Certificate(fs.readFileSync(files("brief").cert));
    expect(Math.round((Date.parse(validTo) - Date.parse(validFrom)) / 86_400_000)).toBe(2);
  });

  test("the script never writes over an authority's key, and a new authority is not blocked by old certificates", () => {
    const where = scratchFolder();
    issue(where, "admin", "ops");
    for (const lost of ["ca.pem", "ca.records"]) {
      fs.renameSync(`${where}/${lost}`, `${where}/away`);
      expect(() => issue(where, "admin", "ops")).toThrow(/restore it/);
      fs.renameSync(`${where}/away`, `${where}/${lost}`);
      issue(where, "admin", "ops");
    }
    for (const file of ["ca.pem", "ca.key"]) fs.rmSync(`${where}/${file}`);
    issue(where, "admin", "ops");
    expect(String(issue(where, "revoke", "ops"))).toContain("with 1 revoked");
  });
});
