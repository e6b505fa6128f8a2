import fs from "node:fs";
import net from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { judgeHealth } from "../../src/client/cluster/health.js";
import { survey } from "../../src/client/cluster/survey.js";
import type { ClientOptions } from "../../src/client/index.js";
import { SUPPORTED_VERSION } from "../../src/state/state.js";
import { freePort } from "../../src/testing/free-port.js";
import type { LocalServer } from "../../src/testing/local-cluster.js";
import { Authority, contentsOf, flagsOf, install } from "../support/authority.js";
import { logOf, ownClient, ownCluster, scratchFolder, spareServer } from "../support/clusters.js";
import { complaint, output, run } from "../support/programs.js";
import { secureServer } from "../support/secure-servers.js";

const fresh = async () => `127.0.0.1:${await freePort()}`;
/** The arguments of the last `members relocate` in a message. */
const commandIn = (text: string) => /.*logcabin (members relocate [^`\n]+)/s.exec(text)?.[1].split(" ") ?? [];

/** The last server observes. `--cluster` stays at the first addresses, as an operator's setting would. */
async function movableCluster(servers: LocalServer[], flags: string[] = [], options?: ClientOptions) {
  await servers[0].bootstrap();
  await Promise.all(servers.map((server) => server.start()));
  const places = new Map(servers.map((server) => [server, server.address]));
  const at = (...some: LocalServer[]) => some.map((server) => places.get(server) as string);
  const env = { LOGCABIN_CLUSTER: String(at(...servers)) };
  const attempt = (...args: string[]) => run("logcabin", [...flags, ...args], { env });
  const logcabin = (...args: string[]) => output("logcabin", [...flags, ...args], { env });
  const [voters, observers] = [servers.slice(0, -1), servers.slice(-1)];
  const infoOf = (server: LocalServer) => ({ id: server.id, addresses: at(server)[0] });
  const founder = ownClient(env.LOGCABIN_CLUSTER, options);
  await founder.setMembership((await founder.getMembership()).id, voters.map(infoOf), {
    observers: observers.map(infoOf),
  });
  let written = "0";
  await founder.write("/kept", written);
  await founder.close();
  // Servers look out for copies only from this version on.
  const versions = async () =>
    judgeHealth(await survey(env.LOGCABIN_CLUSTER, options ?? {})).members.map((row) => row.stateMachineVersion);
  await expect.poll(versions).toEqual(servers.map(() => SUPPORTED_VERSION));

  const move = async (movers: LocalServer[], addresses?: string[]) => {
    await Promise.all(movers.map((server) => server.stop("SIGKILL")));
    for (const [index, server] of movers.entries()) {
      places.set(server, addresses?.[index] ?? (await fresh()));
      fs.appendFileSync(server.configFile, `listenAddresses = ${places.get(server)}\n`);
    }
    await Promise.all(movers.map((server) => server.start()));
  };
  /** What the first one's log says to type, with the others' addresses added as it asks. */
  const followLog = async (first: LocalServer, ...others: LocalServer[]) => {
    const advice = () =>
      logOf(first)
        .split("\n")
        .findLast((line) => line.includes("stored membership")) ?? "";
    await expect
      .poll(advice)
      .toContain(`\`logcabin members relocate ${at(first)}\`, adding the new address of every other`);
    return attempt(...commandIn(advice()), ...at(...others));
  };
  const status = async () => judgeHealth(await survey(String(at(...servers)), options ?? {}));
  const expectMended = async () => {
    const client = ownClient(String(at(...servers)), options);
    expect(await client.getMembership()).toMatchObject({
      servers: voters.map(infoOf),
      observers: observers.map(infoOf),
    });
    expect(await client.readText("/kept")).toBe(written);
    written += "+";
    await client.write("/kept", written);
    await client.close();
    const rows = servers.map(({ pid }) => (pid ? { reachable: true, problem: null, lag: 0 } : { reachable: false }));
    await expect.poll(async () => (await status()).members).toMatchObject(rows);
    for (const server of servers) expect(logOf(server)).not.toContain("is a copy");
  };
  return { at, env, attempt, logcabin, move, followLog, status, expectMended };
}

async function plainCluster(size = 4) {
  const servers: LocalServer[] = [];
  while (servers.length < size) servers.push(await spareServer(servers.length + 1));
  return { servers, ...(await movableCluster(servers)) };
}

test("the command in the log mends any change of addresses", async () => {
  const { servers, at, env, move, followLog, expectMended } = await plainCluster();
  const [a, b, c, observer] = servers;
  const cases: [string, LocalServer[], LocalServer[]?][] = [
    ["one", [a]],
    ["a majority and the observer", [observer, b, c]],
    ["all", servers],
    ["two swapped", [a, b], [b, a]],
    ["all rotated", servers, [b, c, observer, a]],
  ];
  for (const [name, [first, ...others], owners] of cases) {
    env.LOGCABIN_CLUSTER = String(at(...servers));
    await move([first, ...others], owners && at(...owners));
    expect(await followLog(first, ...others), name).toMatchObject({ status: 0 });
    await expectMended();
  }
});

test("status says where members are and what to type, and too few names get a quick answer", async () => {
  const { servers, at, attempt, logcabin, move, followLog, status, expectMended } = await plainCluster();
  const [a, b, , observer] = servers;
  // Only the other members know where it has gone.
  await move([observer]);
  const shown = async () => (await attempt("status")).stdout;
  await expect
    .poll(shown)
    .toMatch(new RegExp(`\n4 +${observer.address} +observer .* no: it has moved to ${at(observer)}\n`));
  expect(commandIn(await shown())).toEqual(["members", "relocate", ...at(observer)]);

  await move(servers);
  const { leader, members, summary } = await status();
  expect(leader).toBeNull();
  expect(members).toMatchObject(
    servers.map((server) => ({ address: server.address, reachable: false, problem: `it has moved to ${at(server)}` })),
  );
  const tooFew = await followLog(a);
  expect(tooFew.status).toBe(1);
  expect(commandIn(tooFew.stderr)).toEqual(["members", "relocate", ...at(a), "ADDRESS_OF_2", "ADDRESS_OF_3"]);

  // Those that are not named stay as they are recorded.
  const partly = await attempt("-c", String(at(...servers)), "members", "relocate", ...at(a, b));
  expect(partly.stdout).toContain(servers[2].address);
  expect(commandIn(partly.stderr)).toEqual(["members", "relocate", ...at(servers[2], observer)]);
  await logcabin(...commandIn(summary));
  await expectMended();
});

test("members move while one is dead, even to its address, and it is relocated when it returns", async () => {
  const { servers, at, env, attempt, logcabin, move, followLog, status, expectMended } = await plainCluster();
  const [a, b, dead, observer] = servers;
  await dead.stop("SIGKILL");
  await move([a, b, observer], [...at(b, dead), await fresh()]);
  expect(await attempt("-t", "1s", "members", "relocate", ...at(b), a.address)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("Leave out a member that is down"),
  });
  expect(await followLog(a, b, observer)).toMatchObject({ status: 0 });
  await expectMended();
  expect((await status()).members[2].problem).toBe("server 2 answers at this address");
  expect((await attempt("members", "remove", dead.address)).stderr).toContain("servers 2 and 3 are both recorded at");
  await logcabin("members", "promote", "4");
  await logcabin("members", "demote", "4");

  env.LOGCABIN_CLUSTER = String(at(a, b));
  await move([dead]);
  expect(await followLog(dead)).toMatchObject({ status: 0 });
  await expectMended();
});

test("members replace and logcabin-reconfigure mend a cluster that has moved too, or say what will", async () => {
  const { servers, at, env, attempt, logcabin, move, expectMended } = await plainCluster(3);
  const [a, b] = servers;
  await move([a, b], at(b, a));
  for (const server of [a, b]) await logcabin("members", "replace", server.id, ...at(server));
  await expectMended();

  await move(servers);
  expect(commandIn((await attempt("members", "replace", "1", ...at(a))).stderr)).toContain("ADDRESS_OF_2");
  env.LOGCABIN_CLUSTER = String(at(...servers));
  const set = await run("logcabin-reconfigure", ["set", ...at(a, b)], { env });
  expect(set).toMatchObject({ status: 0, stdout: expect.stringContaining("Membership change result: OK") });
  await logcabin(...commandIn(set.stderr));
  await expectMended();
});

test("relocate admits no stranger or copy, and a stranger at a dead member's address does not hold it up", async () => {
  const { servers, at, env, attempt, logcabin, move, expectMended } = await plainCluster();
  const [a, b, c, observer] = servers;
  await c.stop("SIGKILL");
  const stranger = await spareServer(3, { listenAddresses: c.address });
  await stranger.bootstrap();
  await Promise.all([stranger.start(), move([a, b])]);
  const refusal = async (...args: string[]) => (await attempt("members", "relocate", ...args)).stderr;
  env.LOGCABIN_CLUSTER = c.address;
  expect(await refusal(...at(a, b))).toContain("is in another cluster");
  env.LOGCABIN_CLUSTER = String(at(a, b));
  expect(await refusal(...at(a, b, c))).toMatch(
    new RegExp(`${c.address}( is in another cluster|; leave one of them out)`),
  );
  expect((await attempt("status")).stdout).toContain("it holds another cluster's data");
  await logcabin("members", "relocate", ...at(a, b));
  await stranger.stop("SIGKILL");

  await observer.stop("SIGKILL");
  const clone = await spareServer(4);
  fs.cpSync(observer.storageFolder, clone.storageFolder, { recursive: true });
  await move([observer], at(observer));
  await clone.start();
  await expect.poll(() => logOf(clone)).toContain("is a copy");
  await expect
    .poll(() => refusal(clone.address))
    .toContain("cannot be relocated, because the folder of server 4 is a copy");

  await Promise.all([observer.stop("SIGKILL"), clone.stop("SIGKILL")]);
  fs.rmSync(observer.storageFolder, { recursive: true });
  await move([observer]);
  const [, remedy] = /has other storage .*: logcabin (.*)/.exec(await refusal(...at(observer))) ?? [];
  await logcabin(...remedy.split(" "));
  await expectMended();
});

test("all can move under TLS, to names that their new certificates give, but only for an administrator", async () => {
  const authority = new Authority(scratchFolder(), "ca");
  const [admin, writer] = [authority.issue("admin", "admin"), authority.issue("read-write", "app")];
  const servers = await Promise.all([1, 2, 3].map((id) => secureServer(id, authority.issue("peer", `server${id}`))));
  const { at, env, move, followLog, expectMended } = await movableCluster(servers, flagsOf(admin), {
    tls: contentsOf(admin),
  });
  await Promise.all(servers.map((server) => server.stop("SIGKILL")));
  for (const { id, folder } of servers)
    install(folder, authority.issue("peer", `server${id}`, { names: "DNS:localhost" }));
  await move(servers, await Promise.all(servers.map(async () => `localhost:${await freePort()}`)));
  const relocate = [...flagsOf(writer), "members", "relocate", ...at(...servers)];
  expect(await complaint("logcabin", relocate, { env })).toContain("the request needs admin");
  expect(await followLog(servers[0], ...servers.slice(1))).toMatchObject({ status: 0 });
  await expectMended();
});

test("a member behind a proxy, or seen through a tunnel, has not moved", async () => {
  const cluster = await ownCluster({ size: 2 });
  const [first, second] = cluster.servers;
  const forward = async (server: LocalServer) => {
    const port = await freePort();
    const proxy = net.createServer((inbound) => {
      const outbound = net.connect(Number(server.address.split(":")[1]), "127.0.0.1");
      for (const socket of [inbound, outbound]) socket.on("error", () => {});
      inbound.pipe(outbound).pipe(inbound);
    });
    onTestFinished(() => void proxy.close());
    await new Promise<void>((resolve) => proxy.listen(port, "127.0.0.1", resolve));
    return { address: `127.0.0.1:${port}`, proxy };
  };
  const [tunnel, front] = [await forward(first), await forward(second)];
  const client = cluster.client();
  await client.transferLeadership("1");
  const members = [first, front].map(({ address }, index) => ({ id: String(index + 1), addresses: address }));
  await client.setMembership((await client.getMembership()).id, members);
  const rows = async () =>
    JSON.parse(await output("logcabin", ["-c", `${tunnel.address},${second.address}`, "--json", "status"])).members;
  const well = { reachable: true, problem: null };
  expect(await rows()).toMatchObject([well, well]);
  // The leader keeps its connection, so now only we cannot reach the proxy.
  front.proxy.close();
  expect(await rows()).toMatchObject([well, well]);
});
