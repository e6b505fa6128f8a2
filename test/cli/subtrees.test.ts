import { spawn } from "node:child_process";
import { once } from "node:events";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { extended } from "../../src/protocol/generated/messages.js";
import { ExtendedOp, RpcStatus, Service } from "../../src/protocol/services.js";
import { encode, toNumber } from "../../src/protocol/values.js";
import { sharedCluster } from "../support/clusters.js";
import { classicServer, goBetween } from "../support/go-between.js";
import { commandLine, launch, run } from "../support/programs.js";
import { lacksHistory, releasedCommandLine } from "../support/released.js";

const cluster = sharedCluster({ size: 1 });
const bytes = (text: string) => Buffer.from(text, "latin1");
const isTreeRead = ({ service, opcode }) => service === Service.extended && opcode === ExtendedOp.readTree;

beforeAll(async () => {
  const client = cluster.client();
  for (const directory of ["/t/empty", "/t/d/..", "/t/d/\xff/deep", "/t/d-1", "/t/d.1"]) {
    await client.makeDirectory(bytes(directory));
  }
  for (const file of ["/t/d/../.", "/t/d/\xff/a\nb", "/t/d/z", "/t/d-1/f", "/t/da", "/t/\xc3\xa9"]) {
    await client.write(bytes(file), bytes(`${file}\0\n`));
  }
  await client.write("/t/blank", "");
  await client.write("/t/leased", "1", { lease: await client.grantLease(600_000) });
  // Each takes a page of its own.
  for (const name of "bcdefghi") await client.write(`/pages/${name}`, "x".repeat(900_000), { parents: true });
});

test
  .skipIf(lacksHistory())
  .each([
    "dump /t",
    "-d /t dump d/ --json",
    "dump /t/da",
    "tree /t",
    "tree /t --depth 2 --json",
    "tree /none/below",
    "export /t",
    "export /t/da",
    "export /t/da/below",
    "export /none/below",
  ])("%s prints what the last release prints", async (line) => {
  const args = ["-c", cluster.addresses, "-q", ...line.split(" ")];
  expect(await run("logcabin", args)).toEqual(await launch([...releasedCommandLine("logcabin"), ...args]).ended);
});

test("a cluster that has no frozen views is read file by file, with the same output", async () => {
  const older = await goBetween(cluster.addresses, async (call, forward) => {
    if (isTreeRead(call)) call.reject(RpcStatus.invalidRequest);
    else (await forward())();
  });
  const classic = await classicServer(cluster.addresses);
  for (const [address, command] of [
    [older, "export"],
    [classic, "dump"],
    [classic, "tree"],
  ]) {
    const print = (at: string) => run("logcabin", ["-c", at, "-q", command, "/t"]);
    expect(await print(address)).toEqual({ ...(await print(cluster.addresses)), status: 0 });
  }
});

test.each(["dump", "export"])("%s shows one moment, though writes go on while its reader stalls", async (command) => {
  const client = cluster.client();
  const setBoth = (contents: string) =>
    client.transaction({ operations: ["a", "z"].map((name) => ({ op: "write", path: `/pages/${name}`, contents })) });
  await setBoth("early");
  const [node, program] = commandLine("logcabin");
  const child = spawn(node, [program, "-c", cluster.addresses, command, "/pages"]);
  onTestFinished(() => void child.kill("SIGKILL"));
  const closed = once(child, "close");
  await once(child.stdout, "readable");
  await setBoth("late");
  const printed = Buffer.concat(await child.stdout.toArray()).toString();
  expect([printed.match(/early|late/g), (await closed)[0]]).toEqual([["early", "early"], 0]);
});

test("a view that is lost midway is a failure, and is not made up from a later one", async () => {
  let reads = 0;
  const forgetful = await goBetween(cluster.addresses, async (call, forward) => {
    if (isTreeRead(call) && ++reads === 3) {
      const { viewId } = extended.TreeRequest.decode(call.body);
      call.body = encode(extended.TreeRequest, { viewId: toNumber(viewId) + 1000 });
    }
    (await forward())();
  });
  const { status, stdout, stderr } = await run("logcabin", [
    "-c",
    forgetful,
    "--detailed-exit-codes",
    "export",
    "/pages",
  ]);
  expect([status, stdout.includes("/pages/b"), stdout.includes("/pages/i")]).toEqual([69, true, false]);
  expect(stderr).toContain("the output is incomplete");
});
