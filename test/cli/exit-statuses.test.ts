import { beforeAll, expect, test } from "vitest";
import { ClientOp, Service } from "../../src/protocol/services.js";
import { freePort } from "../../src/testing/free-port.js";
import { scratchFolder, sharedCluster } from "../support/clusters.js";
import { goBetween } from "../support/go-between.js";
import { run } from "../support/programs.js";

const cluster = sharedCluster({ size: 1 });
beforeAll(() => cluster.client().write("/k", "old"));

async function statusOf(line: string, input?: string) {
  const env = { LOGCABIN_CLUSTER: cluster.addresses };
  return (await run("logcabin", line.split(" "), { env, input })).status;
}
const detailed = (line: string, input?: string) => statusOf(`--detailed-exit-codes ${line}`, input);

test.each([
  ["read /k", 0, undefined],
  ["read /none", 66, undefined],
  ["dump /none", 66, undefined],
  ["-p /k:other write /k new", 65, undefined],
  ["txn", 65, '{"conditions": [{"path": "/k", "exists": false}]}'],
  ["txn", 66, '{"operations": [{"op": "read", "path": "/none"}]}'],
  ["-p /k:other import", 65, '{"type":"directory","path":"/d"}'],
  ["ls /k", 1, undefined],
  ["lock /free -- false", 1, undefined],
])("%s exits with %i", async (line, status, input) => {
  expect(await detailed(line, input)).toBe(status);
});

test("without the option, failures exit with 1", async () => {
  expect([await statusOf("read /none"), await statusOf("-p /k:other rm /k")]).toEqual([1, 1]);
});

test("a cluster that is down is told from a lock that is held", async () => {
  const down = `-c 127.0.0.1:${await freePort()} -t 100ms`;
  for (const line of ["write /k new", "status", `backup ${scratchFolder()}/saved`, "lock /held -- true"]) {
    expect(await detailed(`${down} ${line}`), line).toBe(69);
  }
  await cluster.client().lock("/held");
  expect(await detailed("-t 100ms lock /held -- true")).toBe(73);
});

test("a write whose answer is lost may have been applied", async () => {
  const mute = await goBetween(cluster.addresses, async (call, forward) => {
    const reply = await forward();
    const isWrite = call.service === Service.client && call.opcode === ClientOp.command && call.body.includes("unsure");
    if (!isWrite) reply();
  });
  expect(await detailed(`-c ${mute} -t 3s write /doubt unsure`)).toBe(74);
  expect(await cluster.client().readText("/doubt")).toBe("unsure");
});

test("an import that stops partway does not claim to have changed nothing", async () => {
  const paths = [...Array.from({ length: 500 }, (_, at) => `/part/${at}`), "/k/below-a-file"];
  const input = paths.map((path) => JSON.stringify({ type: "file", path, contents: "" })).join("\n");
  expect(await detailed("import", input)).toBe(74);
});
