import { expect, test } from "vitest";
import { parseTransaction } from "../../src/cli/commands/txn.js";
import { ownClient, sharedCluster } from "../support/clusters.js";
import { commandLine, complaint, output, run, start } from "../support/programs.js";

const cluster = sharedCluster({ size: 1 });
const options = (input?: string) => ({ env: { LOGCABIN_CLUSTER: cluster.addresses }, input });

test("txn runs a transaction, and watch prints it as one event", async () => {
  const watchers = [
    start("logcabin", ["watch", "/t", "--json"], options()),
    start("logcabin", ["watch", "/t/a"], options()),
  ];
  for (const watcher of watchers) await expect.poll(watcher.stderr).toContain("watching");
  const input = JSON.stringify({
    conditions: [{ path: "/t", exists: false }],
    operations: [
      { op: "makeDirectory", path: "/t" },
      { op: "write", path: "/t/a", contents: "x\n" },
      { op: "read", path: "/t/a" },
    ],
  });
  const { revision, results } = JSON.parse(await output("logcabin", ["txn"], options(input)));
  expect(results[2]).toMatchObject({ contents: "x\n", stat: { modified: revision } });
  const changes = [
    { type: "makeDirectory", path: "/t" },
    { type: "write", path: "/t/a", contents: "x\n" },
  ];
  await expect.poll(watchers[0].stdout).toBe(`${JSON.stringify({ revision, changes })}\n`);
  await expect.poll(watchers[1].stdout).toBe(`${revision} write /t/a x\\x0a\n`);
  await expect
    .poll(start("logcabin", ["watch", "/t", "--after", `${revision - 1}`], options()).stdout)
    .toContain(`${revision} mkdir /t\n`);
  expect(await complaint("logcabin", ["txn"], options(input))).toContain("conditions[0] failed, so nothing changed");
});

test.each([
  [
    '{\r\n "operations": [\r\n  {"op": "read" "path": "/"}]}',
    "line 3, column 17: this is not valid JSON (comma expected)",
  ],
  ["", "the input is empty"],
  ["\ufeff \r\n", "the input is empty"],
  [
    '{"conditions": [{"path": "/", "exists": false}],\n "conditions": []}',
    'line 2, column 2: the key "conditions" is given twice',
  ],
  ['{"condition": []}', 'the transaction: unknown key "condition"'],
  ['{"conditions": [{"path": "/"}]}', "conditions[0]: give exactly one of"],
  ['{"conditions": [{"path": "/", "exists": "no"}]}', 'conditions[0]: "exists" must be true or false'],
  ['{"operations": [{"op": "put", "path": "/"}]}', 'operations[0]: "op" must be one of read'],
  ['{"operations": [{"op": "write", "path": "/a", "contents": 5}]}', 'operations[0]: "contents" must be a string'],
  ['{"operations": [{"op": "removeFile", "path": "/a", "contents": ""}]}', 'operations[0]: unknown key "contents"'],
])("a bad transaction is refused with its place: %j", (input, message) => {
  expect(() => parseTransaction(Buffer.from(input))).toThrow(message);
});

test("lock runs a command without a shell, with a token and a fence, and returns its status", async () => {
  const script =
    '"$0" "$1" -p "$LOGCABIN_LOCK_CONDITION" write /fenced "$LOGCABIN_FENCING_TOKEN" && echo "$2" && exit 7';
  const result = await run(
    "logcabin",
    ["lock", "/l", "--", "sh", "-c", script, ...commandLine("logcabin"), "$HOME; -v"],
    options(),
  );
  expect([result.status, result.stdout]).toEqual([7, "$HOME; -v\n"]);
  const client = ownClient(cluster.addresses);
  expect([await client.list("/l"), await client.readText("/fenced")]).toEqual([[], expect.stringMatching(/^\d+$/)]);
  for (const [program, status] of [
    ["no-such-program", 127],
    ["", 127],
    [`${process.execPath}/x`, 126],
  ] as const) {
    expect(await run("logcabin", ["lock", "/l", "--", program], options())).toMatchObject({ status });
  }
  expect(await client.list("/l")).toEqual([]);
});

test("lock waits its turn, and stops even a stubborn command and its children when the lock is lost", async () => {
  const client = ownClient(cluster.addresses);
  const held = await client.lock("/turn", { ttlMs: 60_000 });
  const command = ["lock", "/turn", "--", "sh", "-c", "trap '' TERM; echo running; sleep 1000; echo never"];
  const [waiter, quitter] = [start("logcabin", command, options()), start("logcabin", command, options())];
  await expect.poll(() => client.list("/turn")).toHaveLength(3);
  quitter.child.kill("SIGTERM");
  expect([(await quitter.ended).status, waiter.stdout()]).toEqual([143, ""]);
  await held.release();
  await expect.poll(waiter.stdout).toBe("running\n");
  await client.removeDirectory("/turn");
  expect(await waiter.ended).toMatchObject({
    status: 75,
    stdout: "running\n",
    stderr: expect.stringContaining("lost the lock"),
  });
});

test("bench reports rates and percentiles, and removes its directory, when interrupted too", async () => {
  const client = ownClient(cluster.addresses);
  const flags = ["bench", "--dir", "/scratch", "--keys", "10"];
  const { results } = JSON.parse(await output("logcabin", [...flags, "--json", "--duration", "100ms"], options()));
  expect(results).toMatchObject(
    ["write", "read"].map((operation) => ({ operation, perSecond: expect.any(Number), p99Ms: expect.any(Number) })),
  );
  const endless = start("logcabin", [...flags, "--duration", "1h", "--concurrency", "1"], options());
  await expect.poll(endless.stderr).toContain("per second");
  expect(await client.list("/scratch")).toHaveLength(1);
  endless.child.kill("SIGINT");
  await endless.ended;
  expect(await client.list("/scratch")).toEqual([]);
});
