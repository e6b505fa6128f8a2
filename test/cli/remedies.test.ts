// Follows what the membership and backup commands and the manual advise, on clusters with two observers.
import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { extended } from "../../src/protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import type { LocalServer } from "../../src/testing/index.js";
import { addressesOf, startAll } from "../../src/testing/local-cluster.js";
import { ownClient, ownCluster, scratchFolder, sharedCluster, spareServer } from "../support/clusters.js";
import { goBetween } from "../support/go-between.js";
import { documented, enter, expectWhole, moveFolderAway } from "../support/operator.js";
import { complaint, output } from "../support/programs.js";
import { openConnection } from "../support/wire.js";

const CONFIG = "/etc/logcabin/logcabin.conf";

async function wipe(server: LocalServer) {
  await server.stop();
  moveFolderAway(server);
  await server.start();
}

describe("in a cluster that lives", () => {
  const cluster = sharedCluster({ size: 3, observers: 2 });
  const follow = (command: string, blanks?: Record<string, string>) => enter(command, cluster.addresses, blanks);
  const refusal = (...args: string[]) => complaint("logcabin", ["-c", cluster.addresses, ...args]);

  test("the manual readmits a wiped voter and a wiped observer", async () => {
    const [host2, far1] = [cluster.servers[1], cluster.observers[0]];
    await wipe(host2);
    await follow(documented("logcabin members add host2"), { host2: host2.address });
    await expectWhole(cluster);
    await wipe(far1);
    await follow(documented("logcabin members add --observer far1"), { far1: far1.address });
    await expectWhole(cluster);
    await wipe(host2);
    documented("Give it every voter");
    await follow(`${documented("logcabin-reconfigure set")} ${cluster.addresses.replaceAll(",", " ")}`);
    await expectWhole(cluster);
  });

  test("status says how to readmit each, and that works while an observer is down", async () => {
    const [wiped, down] = cluster.observers;
    for (const server of [cluster.servers[2], wiped]) {
      await Promise.all([wipe(server), down.stop()]);
      await expect.poll(() => follow("logcabin status").catch(String)).toContain("readmit it with");
      await follow(/readmit it with: (.*)/.exec(await follow("logcabin status"))?.[1] ?? "false");
      await down.start();
      await expectWhole(cluster);
    }
  });

  test("one that is readmitted in the wrong role is refused, and told the right flag", async () => {
    const [voter, observer] = [cluster.servers[1], cluster.observers[1]];
    await wipe(voter);
    expect(await refusal("members", "add", "--observer", voter.address)).toContain("readmit it without --observer");
    await follow(`logcabin members add ${voter.address}`);
    await wipe(observer);
    expect(await refusal("members", "add", observer.address)).toContain("readmit it with --observer");
    await follow(`logcabin members add --observer ${observer.address}`);
    await expectWhole(cluster);
  });

  test("the refusals that name promote and demote change that server's role alone", async () => {
    const [observer, other] = cluster.observers;
    const quoted = (message: string) => `logcabin ${/`(.*?)`/.exec(message)?.[1]}`;
    expect(await refusal("transfer", observer.id)).toContain("promote it first");
    await follow(quoted(await refusal("members", "add", observer.address)));
    await expectWhole({ servers: [...cluster.servers, observer], observers: [other] });
    await expect.poll(() => follow(`logcabin transfer ${observer.id}`).catch(String)).toBe("Server 4 leads.\n");
    await follow(quoted(await refusal("members", "add", "--observer", observer.address)));
    await expectWhole(cluster);
  });

  test("a newcomer with a member's id, or that was bootstrapped, joins once that is mended", async () => {
    const twin = await spareServer(4);
    await twin.start();
    const add = (server: LocalServer) => ["members", "add", "--observer", server.address];
    expect(await refusal(...add(twin))).toContain("give the new server its own serverId");
    await twin.stop();
    fs.appendFileSync(twin.configFile, "serverId = 6\n");
    await twin.bootstrap();
    await twin.start();
    expect(await refusal(...add(twin))).toContain("without --bootstrap");
    await twin.stop();
    moveFolderAway({ storageFolder: twin.storageFolder.replace(/4$/, "6") });
    await twin.start();
    await follow(`logcabin ${add(twin).join(" ")}`);
    await expectWhole({ ...cluster, observers: [...cluster.observers, { id: "6", address: twin.address }] });
    await twin.stop();
    documented("remove those that are gone for good");
    await follow("logcabin members remove 6");
    await expectWhole(cluster);
  });

  test("a backup that is refused because others are running works after one of them", async () => {
    const { address } = await cluster.leader();
    const running = [await openConnection(address), await openConnection(address)];
    const begin = encode(extended.BackupRequest, { offset: 0 });
    for (const connection of running) await connection.request(Service.extended, ExtendedOp.backup, begin);
    const file = `${scratchFolder()}/backup`;
    expect(await refusal("backup", file)).toContain("try again after one");
    running[0].close();
    expect(await follow(`logcabin backup ${file}`)).toContain("Wrote");
  });

  test("a backup that was interrupted works when it is started again", async () => {
    let pieces = 0;
    const flaky = await goBetween((await cluster.leader()).address, async (call, forward) => {
      const isPiece = call.service === Service.extended && call.opcode === ExtendedOp.backup;
      const answer = await forward();
      if (isPiece && ++pieces === 2) call.caller.messages.close();
      else answer();
    });
    const backup = ["-c", flaky, "backup", `${scratchFolder()}/backup`];
    expect(await complaint("logcabin", backup)).toContain("the backup was interrupted; start it again");
    expect(await output("logcabin", backup)).toContain("Wrote");
  });
});

test("a dead host is replaced, and its successor takes its role", async () => {
  const cluster = await ownCluster({ size: 3, observers: 2 });
  const [host4, far] = [await spareServer(6), await spareServer(4)];
  await Promise.all([cluster.servers[2].stop("SIGKILL"), cluster.observers[0].stop("SIGKILL"), startAll([host4, far])]);
  await enter(documented("logcabin members replace 3 host4"), cluster.addresses, { host4: host4.address });
  const message = await complaint("logcabin", ["-c", cluster.addresses, "members", "add", "--observer", far.address]);
  await enter(`logcabin ${/or use `(.*?)`/.exec(message)?.[1]}`, cluster.addresses);
  await expectWhole({ servers: [...cluster.servers.slice(0, 2), host4], observers: [far, cluster.observers[1]] });
});

describe("a new cluster is founded, and the others return in their roles", () => {
  /** The report's last steps, for servers that have stopped. */
  async function regrow(report: string, founder: LocalServer, voters: LocalServer[], observers: LocalServer[]) {
    expect(report).toContain("add them with `logcabin members add`, with --observer for each observer");
    await startAll([founder, ...voters, ...observers]);
    const listed = (servers: LocalServer[]) => addressesOf(servers).replaceAll(",", " ");
    const blanks = { RECOVERED_HOST: founder.address, host2: listed(voters), host3: "", far1: listed(observers) };
    await enter(documented("logcabin --cluster RECOVERED_HOST members add host2 host3"), "", blanks);
    await enter(documented("logcabin --cluster RECOVERED_HOST members add --observer far1"), "", blanks);
    expect(await ownClient(founder.address).readText("/kept")).toBe("yes");
  }

  test("from a backup", async () => {
    const cluster = await ownCluster({ size: 2, observers: 2 });
    const all = [...cluster.servers, ...cluster.observers];
    const [founder, ...voters] = cluster.servers;
    await cluster.client().write("/kept", "yes");
    const [file, spoilt] = [`${scratchFolder()}/good`, `${scratchFolder()}/spoilt`];
    await enter(documented("logcabin backup FILE"), cluster.addresses, { FILE: file });
    fs.writeFileSync(spoilt, fs.readFileSync(file).subarray(0, -1));
    await Promise.all(all.map((server) => server.stop()));

    const refusal = (backup: string) => complaint("logcabind", ["--config", founder.configFile, "--restore", backup]);
    expect(await refusal(`${file}.missing`)).toContain("check the path");
    expect(await refusal(spoilt)).toContain("try another backup");
    expect(await refusal(file)).toContain("move that folder away first");
    for (const server of all) moveFolderAway(server);
    const place = "/var/lib/logcabin/cluster.backup";
    const restore = documented(`logcabind --config ${CONFIG} --restore ${place}`);
    const report = await enter(restore, "", { [CONFIG]: founder.configFile, [place]: file });
    await regrow(report, founder, voters, [...cluster.observers]);
    await expectWhole(cluster);
  });

  test("from an observer, when the only voter's storage is damaged", async () => {
    const cluster = await ownCluster({ size: 1, observers: 2 });
    const [voter] = cluster.servers;
    await cluster.client().write("/kept", "yes");
    await expectWhole(cluster);
    await Promise.all([voter, ...cluster.observers].map((server) => server.stop()));
    fs.rmSync(`${voter.storageFolder}/durable-mark`);
    expect(await complaint("logcabind", ["--config", voter.configFile])).toContain(
      "`logcabind --recover` on the most up-to-date voter or observer",
    );
    const inspected = await Promise.all(
      cluster.observers.map(async (server) => {
        return { server, ...JSON.parse(await output("logcabind", ["-c", server.configFile, "--inspect", "--json"])) };
      }),
    );
    inspected.sort((a, b) => b.lastTerm - a.lastTerm || b.lastIndex - a.lastIndex);
    const [founder, other] = inspected.map(({ server }) => server as LocalServer);
    const report = await enter(documented(`logcabind --config ${CONFIG} --recover`), "", {
      [CONFIG]: founder.configFile,
    });
    for (const server of [voter, other]) moveFolderAway(server);
    await regrow(report, founder, [voter], [other]);
    documented("`members demote ID`");
    await enter(`logcabin members demote ${founder.id}`, `${founder.address},${voter.address}`);
    await expectWhole(cluster);
  });
});
