// Follows docs/security.md from top to bottom, running its commands as they stand, on three voters and an observer.
import fs from "node:fs";
import os from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import type { ClusterHealth } from "../../src/client/cluster/health.js";
import { addressesOf, join, type LocalServer, startAll } from "../../src/testing/local-cluster.js";
import { contentsOf, type Issued } from "../support/authority.js";
import { logOf, ownClient, scratchFolder, spareServer } from "../support/clusters.js";
import { commandLine, launch, output, ROOT, run, start } from "../support/programs.js";
import { isServed } from "../support/secure-servers.js";
import { lacks } from "../support/tools.js";
import { blocksOf, textOf } from "./pages.js";

const PAGE = "docs/security.md";

function found(candidates: string[], words: string) {
  const text = candidates.find((each) => each.includes(words));
  if (!text) throw new Error(`${PAGE} no longer says ${words}`);
  return text;
}

const block = (words: string) => found(blocksOf(PAGE, "sh"), words);
const inline = (words: string) => found(textOf(PAGE).match(/(?<=\s`)[^`\n]+(?=`)/g) ?? [], words);

/** An operator's shell, in which each server has a folder that stands for the root of its host. */
function operatorOf(servers: LocalServer[]) {
  const home = scratchFolder();
  fs.symlinkSync(`${ROOT}scripts`, `${home}/scripts`);
  const rootOf = (server: LocalServer) => `${home}/host${server.id}`;
  for (const server of servers) fs.mkdirSync(`${rootOf(server)}/etc/logcabin`, { recursive: true });
  const { uid, gid } = os.userInfo();
  const on = (server: LocalServer, text: string) =>
    text
      .replaceAll("host1", `host${server.id}`)
      .replaceAll("192.0.2.1", "127.0.0.1")
      .replace("-o logcabin", `-o ${uid} -g ${gid}`)
      .replace("runuser -u logcabin -- logcabind", commandLine("logcabind").join(" "))
      .replace(/\/(etc|var\/log)\/logcabin/g, `${rootOf(server)}$&`)
      .replace(`${rootOf(server)}/etc/logcabin/logcabin.conf`, server.configFile);
  const env: Record<string, string> = { LOGCABIN_CLUSTER: addressesOf(servers) };
  const type = async (text: string) => {
    const lines = text
      .split("\n")
      .flatMap((line) => (/host1|\/logcabin\b/.test(line) ? servers.map((server) => on(server, line)) : line));
    const script = `set -e\n${lines.join("\n")}\nenv`;
    const { status, stdout, stderr } = await launch(["bash", "-c", script], { cwd: home, env }).ended;
    expect(status, stderr).toBe(0);
    for (const [, name, value] of stdout.matchAll(/^(LOGCABIN_\w+)=(.*)/gm)) env[name] = value;
    return stdout + stderr;
  };
  const configure = (text: string) => {
    for (const server of servers) fs.appendFileSync(server.configFile, `${on(server, text)}\n`);
  };
  const health = async (): Promise<ClusterHealth> =>
    JSON.parse((await run("logcabin", ["status", "--json"], { env })).stdout);
  const expectAllWell = () =>
    expect
      .poll(async () => {
        const { leader, members } = await health();
        return [!!leader, ...members.map(({ problem, warnings = [] }) => [problem ?? [], warnings].flat())];
      })
      .toEqual([true, [], [], [], []]);
  /** Types a step, and waits as the page says. */
  const step = async (text: string) => {
    const lengths = servers.map((server) => logOf(server).length);
    await type(text);
    for (const [at, server] of servers.entries()) {
      await expect.poll(() => logOf(server).slice(lengths[at])).toContain("reloaded the certificates");
    }
    await expectAllWell();
  };
  return { home, env, rootOf, type, configure, health, expectAllWell, step };
}

async function restart(server: LocalServer) {
  await server.stop();
  await server.start();
}

/** Writes 1, 2, 3 and so on until the function that it returns is called, which gives the last. No write may fail. */
function keepWriting(write: (text: string) => Promise<unknown>) {
  let [count, isStopped] = [0, false];
  const done = (async () => {
    // Paced, to leave the processor to the tests beside this one.
    while (!isStopped) await Promise.all([write(String(++count)), sleep(25)]);
  })();
  done.catch(() => {});
  const stop = async () => {
    isStopped = true;
    await done;
    return String(count);
  };
  onTestFinished(() => void stop().catch(() => {}));
  return stop;
}

const OPTIONS = { skip: lacks("openssl"), timeout: 400_000 };

test("TLS is turned on, renewed, revoked, moved to a new authority and audited", OPTIONS, async () => {
  const servers = await Promise.all([1, 2, 3, 4].map((id) => spareServer(id)));
  const [first, , , observer] = servers;
  const { home, env, rootOf, type, configure, health, expectAllWell, step } = operatorOf(servers);
  await first.bootstrap();
  await startAll(servers);
  await join(servers.slice(0, 3), first.address);
  await output("logcabin", ["members", "add", "--observer", observer.address], { env });

  await type(block("certs peer host1 host1"));
  await type(block("certs/ca.crl certs/host1.pem"));
  configure(blocksOf(PAGE, "ini")[0]);
  expect((await type(inline("logcabin.conf --test"))).match(/TLS is on/g)).toHaveLength(4);
  await type(inline("install -d"));
  configure(inline("auditLogFile ="));
  for (const server of servers) await restart(server);
  await type(block("LOGCABIN_CLIENT_CA=$PWD/certs"));
  await expectAllWell();

  // An application and a gateway share these files, and neither is ever restarted.
  const app = { ca: `${home}/app.ca`, cert: `${home}/app.cert`, key: `${home}/app.key`, crl: `${home}/app.crl` };
  const give = (files: Partial<typeof app>) => {
    for (const [part, file] of Object.entries(files)) fs.copyFileSync(`${home}/${file}`, `${home}/app.${part}`);
  };
  const issueApp = async (folder: string) => {
    await type(`scripts/make-certificates.sh ${folder} read-write app`);
    give({ cert: `${folder}/app.pem`, key: `${folder}/app.key` });
  };
  give({ ca: "certs/ca.pem", crl: "certs/ca.crl" });
  await issueApp("certs");
  const flags = Object.entries(app).map(([part, file]) => `--tls-${part}=${file}`);
  const gateway = start("logcabin", ["gateway", "--json", "--listen=127.0.0.1:0", "--timeout=60s", ...flags], { env });
  await expect.poll(gateway.stdout).toContain("}");
  const { url } = JSON.parse(gateway.stdout());
  const tls = () => ({ ...contentsOf(app), crl: fs.readFileSync(app.crl) });
  const client = ownClient(addressesOf(servers), { tls });
  await client.write("/leased", "", { lease: await client.grantLease(60_000) });
  const stopLibrary = keepWriting((text) => client.write("/library", text));
  const stopGateway = keepWriting(async (body) => {
    const response = await fetch(new URL("/v1/files/gateway", url), { method: "PUT", body });
    expect(response.ok, await response.text()).toBe(true);
  });

  const holder = (folder: string, name: string): Issued => ({
    ca: env.LOGCABIN_CLIENT_CA,
    cert: `${home}/${folder}/${name}.pem`,
    key: `${home}/${folder}/${name}.key`,
  });
  const expectServed = async (folder: string, name: string, expected: boolean) => {
    const served = await Promise.all(servers.map(({ address }) => isServed(address, holder(folder, name))));
    expect(served, `${folder}/${name}`).toEqual(Array(4).fill(expected));
  };
  await step(`${block("certs peer host1 host1")}\n${block("certs/ca.crl certs/host1.pem")}`);
  await expectServed("certs", "billing", true);
  await step(block("revoke billing"));
  await step(`${inline("certs revoke")}\ninstall -m 644 certs/ca.crl /etc/logcabin/`);
  await expectServed("certs", "billing", false);

  const trustBoth = block("> both.pem");
  await step(trustBoth);
  give({ ca: "both.pem", crl: "both.crl" });
  await expectServed("certs", "billing", false);
  await expectServed("new-certs", "ops", true);
  await step(block("new-certs peer"));
  await issueApp("new-certs");

  const listAgain = trustBoth.split("\n").filter((line) => line.includes("both.crl"));
  await type("scripts/make-certificates.sh new-certs read-only leaver");
  await step(["scripts/make-certificates.sh new-certs revoke leaver", ...listAgain].join("\n"));
  await expectServed("new-certs", "leaver", false);

  // A slip: the observer alone gets the new list without the old.
  fs.copyFileSync(`${home}/new-certs/ca.crl`, `${rootOf(observer)}/etc/logcabin/ca.crl`);
  await expect
    .poll(async () => (await health()).members.map((member) => member.certificateFilesRefused))
    .toEqual([undefined, undefined, undefined, true]);
  expect(await output("logcabin", ["status"], { env })).toMatch(
    /observer .* yes, but it refused the TLS files.*1 more failure.*Server 4: kept the old revocation list/s,
  );
  const viaGateway = (await (await fetch(new URL("/v1/status", url))).json()) as ClusterHealth;
  expect(viaGateway.members[3].certificateFilesRefused).toBe(true);
  await expectServed("certs", "billing", false);

  await step(block("new-certs/ca.pem new-certs/ca.crl"));
  give({ ca: "new-certs/ca.pem", crl: "new-certs/ca.crl" });
  await expectServed("certs", "ops", false);
  for (const server of [first, observer]) {
    await restart(server);
    await expectAllWell();
  }
  await expectServed("certs", "ops", false);
  await expectServed("new-certs", "leaver", false);
  const counts = await Promise.all([stopLibrary(), stopGateway()]);
  expect([await client.readText("/library"), await client.readText("/gateway")]).toEqual(counts);
  expect(await client.stat("/leased")).toBeDefined();

  // Rotate each trail, and search them together.
  for (const server of servers) {
    const trail = `${rootOf(server)}/var/log/logcabin/audit.log`;
    fs.renameSync(trail, `${trail}.1`);
    process.kill(Number(server.pid), "SIGUSR2");
    await expect.poll(() => fs.existsSync(trail)).toBe(true);
    fs.symlinkSync(trail, `${home}/audit${server.id}.log`);
  }
  await client.write("/billing/rates", "", { parents: true });
  await client.removeDirectory("/billing");
  await expect.poll(() => type(block("grep -hE"))).toMatch(/CN=app.*"removeDirectory"/);
});
