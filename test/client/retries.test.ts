import { expect, test } from "vitest";
import { Client, ClosedError } from "../../src/client/index.js";
import { SYSTEM_CLOCK } from "../../src/platform/clock.js";
import { client as messages } from "../../src/protocol/generated/messages.js";
import { encode } from "../../src/protocol/values.js";
import type { Call } from "../../src/rpc/caller.js";
import { SYSTEM_PLATFORM } from "../../src/rpc/platform.js";
import { freePort } from "../../src/testing/free-port.js";
import { followersOf, ownClient, ownCluster, sharedCluster } from "../support/clusters.js";
import { goBetween } from "../support/go-between.js";
import { launch, ROOT } from "../support/programs.js";
import { openConnection } from "../support/wire.js";

const cluster = sharedCluster({ size: 1 });
const treeCommand = ({ service, opcode, body }: Call) =>
  service === 1 && opcode === 2 && messages.Command.decode(body).tree;

async function sessionCount() {
  const { stateMachine } = await ownClient(cluster.addresses).serverStats(cluster.addresses);
  return (stateMachine as { numSessions: number }).numSessions;
}

async function closeSession(clientId: messages.Session.$Properties["clientId"]) {
  await (await openConnection(cluster.addresses)).request(
    1,
    2,
    encode(messages.Command, { closeSession: { clientId } }),
  );
}

test("a command whose replies are lost takes effect once", async () => {
  let losses = 0;
  const address = await goBetween(cluster.addresses, async (call, forward) => {
    const reply = await forward();
    if (treeCommand(call) && losses++ < 3) call.caller.messages.close();
    else reply();
  });
  await ownClient(address).write("/once", "mine", { condition: { path: "/once", contents: "" } });
  expect(losses).toBe(4);
});

test("giving up tells a command that was sent from one that never was, and from a read", async () => {
  const controller = new AbortController();
  const address = await goBetween(cluster.addresses, async (call, forward) => {
    if (treeCommand(call)) controller.abort("enough");
    else (await forward())();
  });
  const sent = ownClient(address).write("/a", "", { signal: controller.signal });
  await expect(sent).rejects.toMatchObject({ name: "AbortError", cause: "enough", mayHaveBeenApplied: true });

  const nowhere = ownClient(`127.0.0.1:${await freePort()}`, { timeoutMs: 50 });
  for (const call of [() => nowhere.write("/a", ""), () => nowhere.read("/a")]) {
    await expect(call()).rejects.toMatchObject({ name: "TimeoutError", mayHaveBeenApplied: false });
  }
});

test("an expired session is replaced unnoticed, unless a command's outcome was in doubt", async () => {
  let next: "expire" | "apply, expire and lose the reply" | undefined = "expire";
  const address = await goBetween(cluster.addresses, async (call, forward) => {
    const command = treeCommand(call);
    const plan = command && next;
    if (command) next = undefined;
    if (plan && plan !== "expire") await forward();
    if (command && plan) await closeSession(command.exactlyOnce.clientId);
    if (plan && plan !== "expire") call.caller.messages.close();
    else (await forward())();
  });
  const client = ownClient(address);
  await client.write("/session", "1");
  next = "apply, expire and lose the reply";
  await expect(client.write("/session", "2")).rejects.toMatchObject({
    name: "SessionExpiredError",
    mayHaveBeenApplied: true,
  });
  await client.write("/session", "3", { condition: { path: "/session", contents: "2" } });
});

test("an idle client keeps its session alive, and closing ends it", async () => {
  const paths: string[] = [];
  const address = await goBetween(cluster.addresses, async (call, forward) => {
    const command = treeCommand(call);
    if (command) paths.push(String(command.write?.path));
    (await forward())();
  });
  const minuteTimers: (() => void)[] = [];
  const inBackground = (delayMs: number, task: () => void) => {
    if (delayMs === 60_000) minuteTimers.push(task);
    return SYSTEM_CLOCK.inBackground(delayMs, task);
  };
  const before = await sessionCount();
  const client = new Client(address, {}, { ...SYSTEM_PLATFORM, clock: { ...SYSTEM_CLOCK, inBackground } });
  await client.write("/idle", "");
  minuteTimers[0]();
  await expect.poll(() => paths).toEqual(["/idle", "keepalive"]);
  expect(await sessionCount()).toBe(before + 1);
  await client.close();
  expect(await sessionCount()).toBe(before);
  await expect(client.read("/idle")).rejects.toThrow(ClosedError);
  await expect(client.write("/idle", "")).rejects.toThrow(ClosedError);
});

test("a client that knows one follower finds the leader, and its pipeline survives the leader's death", async () => {
  const three = await ownCluster();
  const leader = await three.leader();
  const client = ownClient((await followersOf(three))[0].address);
  const step = (number: number) =>
    client.write("/n", String(number + 1), { condition: { path: "/n", contents: String(number || "") } });
  const writes = Array.from({ length: 20_000 }, (_, number) => step(number));
  await writes[100];
  await leader.stop("SIGKILL");
  await Promise.all(writes);
  expect(await client.readText("/n")).toBe("20000");
});

test("the package's main export loads no LevelDB, and an idle client lets its process end", async () => {
  const script = `
    import { Client } from "logcabin-ts";
    await new Client("${cluster.addresses}").write("/bye", "");
    console.log(process.report.getReport().sharedObjects.filter((name) => name.endsWith(".node")).length);`;
  const { status, stdout } = await launch([process.execPath, "--input-type=module", "-e", script], { cwd: ROOT }).ended;
  expect([status, stdout]).toEqual([0, "0\n"]);
});

test("a transfer whose reply is lost is not made twice", async () => {
  const pair = await ownCluster({ size: 2 });
  const first = await pair.leader();
  let lost = false;
  const relays = pair.servers.map(({ address }) =>
    goBetween(address, async (call, forward) => {
      const reply = await forward();
      if (call.service !== 5 || call.opcode !== 7 || lost) return reply();
      lost = true;
      call.caller.messages.close();
    }),
  );
  const successor = await ownClient((await Promise.all(relays)).join()).transferLeadership();
  expect([lost, successor]).toEqual([true, first.id === "1" ? "2" : "1"]);
});

test("a pipeline of conditions that fail with long texts keeps its session", async () => {
  const sessions = new Set<string>();
  const address = await goBetween(cluster.addresses, async (call, forward) => {
    const command = treeCommand(call);
    if (command) sessions.add(String(command.exactlyOnce.clientId));
    (await forward())();
  });
  const client = ownClient(address);
  await client.write("/binary", Buffer.alloc(512, 1));
  const condition = { path: "/binary", contents: Buffer.alloc(512, 2) };
  const swaps = Array.from({ length: 4000 }, () =>
    client.write("/binary", "", { condition }).catch(({ name }) => name),
  );
  expect([new Set(await Promise.all(swaps)), sessions.size]).toEqual([new Set(["ConditionError"]), 1]);
});
