// Which server a client uses, given what each says of its past. The servers are stand-ins, so they can say anything.
import { describe, expect, test } from "vitest";
import { type Client, TimeoutError } from "../../src/client/index.js";
import { client, extended } from "../../src/protocol/generated/messages.js";
import { ClientOp, ExtendedOp, RpcStatus, Service } from "../../src/protocol/services.js";
import { EMPTY, encode } from "../../src/protocol/values.js";
import type { Call, Caller } from "../../src/rpc/caller.js";
import { ownClient } from "../support/clusters.js";
import { serveCalls } from "../support/wire.js";

interface Claims extends Partial<extended.ServerStatus.$Properties> {
  revision: number;
  /** It serves unless this is set. */
  refusal?: Partial<client.ServiceError.$Properties>;
}

const FOLLOWER = { refusal: {} };
const epochs = (byStart: Record<number, number>) => ({
  epochStarts: Object.keys(byStart).map(Number),
  epochs: Object.values(byStart),
});

async function standIn(first: Claims) {
  let claims = first;
  const callers = new Set<Caller>();
  const status = () => {
    const self = { serverId: 1, addresses: address, clusterId: "old", leaderId: 1 };
    const position = { commitIndex: claims.revision, appliedIndex: claims.revision };
    return encode(extended.ServerStatus, { ...self, ...position, members: [self], ...claims });
  };
  const { address } = await serveCalls((call: Call) => {
    const { service, opcode } = call;
    const { revision, refusal } = claims;
    callers.add(call.caller);
    if (service === Service.client && opcode === ClientOp.verifyRecipient)
      call.reply(encode(client.Recipient, { ok: true }));
    else if (opcode === ExtendedOp.status) call.reply(status());
    else if (opcode === ExtendedOp.readHere) call.reply(EMPTY);
    else if (!refusal) call.reply(encode(extended.Outcome, { status: client.Status.OK, revision }));
    else {
      const errorCode = client.ServiceError.Code.NOT_LEADER;
      call.reply(encode(client.ServiceError, { errorCode, ...refusal }), RpcStatus.serviceError);
    }
  });
  const restartAs = (next: Claims) => {
    claims = next;
    for (const caller of callers) caller.messages.close();
  };
  const announce = (next: Claims) => {
    claims = next;
    for (const caller of callers) if (!caller.closed) caller.sendNotice(status());
  };
  return { address, restartAs, announce };
}

const revisionOf = async (user: Client, options = {}) => (await user.transaction({}, options)).revision;

async function expectRefusal(user: Client, why: string, options = {}) {
  const explained = async () => {
    const error = await revisionOf(user, { ...options, timeoutMs: 200 }).catch((caught) => caught);
    return error instanceof TimeoutError ? error.message : `it was served at ${error}`;
  };
  await expect.poll(explained).toContain(why);
}

describe("a client that has seen revision 50, in an epoch that began at 40,", () => {
  const SEEN = { revision: 50, ...epochs({ 0: 0, 5: 111, 40: 222 }) };

  test.each([
    ["goes on after an election", SEEN, { revision: 90, ...epochs({ 0: 0, 5: 111, 40: 222, 51: 333 }) }, true],
    ["goes on when older epochs were dropped", SEEN, { revision: 90, ...epochs({ 40: 222, 60: 333 }) }, true],
    ["starts afresh when its own was dropped", SEEN, { revision: 90, ...epochs({ 60: 333 }) }, false],
    ["notices a rollback within it", SEEN, { revision: 90, ...epochs({ 0: 0, 5: 111, 40: 222, 50: 333 }) }, false],
    ["notices a rollback to before it", SEEN, { revision: 20, ...epochs({ 0: 0, 5: 111, 19: 333 }) }, false],
    ["notices a rollback to an earlier release", SEEN, { revision: 90 }, false],
    ["or in none, goes on after an upgrade", { revision: 50 }, { revision: 90, ...epochs({ 0: 0, 70: 111 }) }, true],
    ["or in none, notices a leader that is behind it", { revision: 50 }, { revision: 49 }, false],
  ])("%s", async (_, before, after, isKept) => {
    const server = await standIn(before);
    const user = ownClient(server.address);
    await revisionOf(user);
    const { timeline } = user;
    server.restartAs(after);
    expect(await revisionOf(user)).toBe(after.revision);
    expect(user.timeline === timeline).toBe(isKept);
  });

  test("waits for a busy leader that cannot tell yet, and takes it for no rollback", async () => {
    const server = await standIn(SEEN);
    const user = ownClient(server.address);
    await revisionOf(user);
    const { timeline } = user;
    server.restartAs({ revision: 30, ...epochs({ 0: 0, 5: 111 }), refusal: { stillLeader: true } });
    await expectRefusal(user, "cannot tell yet");
    server.restartAs(SEEN);
    await revisionOf(user);
    expect(user.timeline).toBe(timeline);
  });

  test("notices when the server that it is connected to goes on in another timeline", async () => {
    const server = await standIn(SEEN);
    const user = ownClient(server.address);
    await revisionOf(user);
    const { timeline } = user;
    server.announce({ revision: 90, ...epochs({ 0: 0, 5: 111, 30: 333 }) });
    await revisionOf(user);
    expect(user.timeline).not.toBe(timeline);
  });

  test("stays with a majority that still holds it, and takes no stale read from a leaderless fork", async () => {
    const [loyal, rival] = [await standIn(SEEN), await standIn({ ...SEEN, ...FOLLOWER })];
    const user = ownClient(`${loyal.address},${rival.address}`);
    await revisionOf(user);
    await revisionOf(user);
    const fork = { serverId: 2, revision: 90, ...epochs({ 0: 0, 5: 111, 30: 333 }) };
    rival.restartAs(fork);
    loyal.restartAs({ ...SEEN, ...FOLLOWER });
    await expectRefusal(user, "has lost what this client has seen, and the one that this client has been using");
    rival.restartAs({ ...fork, leaderId: 0 });
    await expectRefusal(user, "has lost what this client has seen, which has no leader", { stale: true });
  });
});

describe("a client that lists a cluster and its successor", () => {
  const OLD = { revision: 50 };
  const NEW = { revision: 1000, clusterId: "new", ancestors: ["old"], used: true };
  const GONE = { revision: 0, clusterId: "", ...FOLLOWER };

  async function both(old: Claims, successor: Claims) {
    const servers = [await standIn(old), await standIn(successor)];
    const addresses = servers.map(({ address }) => address).join();
    return { old: servers[0], successor: servers[1], addresses, user: ownClient(addresses) };
  }

  test("chooses the successor, unless the old cluster has prevailed over it", async () => {
    const { old, successor, addresses } = await both(OLD, NEW);
    for (const options of [{}, { stale: true }]) expect(await revisionOf(ownClient(addresses), options)).toBe(1000);
    old.restartAs({ ...OLD, prevailedOver: ["new"] });
    successor.restartAs({ ...NEW, ...FOLLOWER });
    expect(await revisionOf(ownClient(addresses))).toBe(50);
  });

  test.each([
    ["the old cluster has prevailed", { ...OLD, prevailedOver: ["new"] }, GONE],
    [
      "the successor has given way",
      OLD,
      { ...NEW, stopped: "yielded", gaveWayTo: "old", refusal: { error: "yielded" } },
    ],
  ])("goes back only once %s", async (_, oldAtLast, successorAtLast) => {
    const { old, successor, user } = await both(GONE, NEW);
    await revisionOf(user);
    old.restartAs(OLD);
    successor.restartAs(GONE);
    for (const options of [{}, { stale: true }]) await expectRefusal(user, "and does not go back", options);
    successor.restartAs(successorAtLast);
    old.restartAs(oldAtLast);
    expect(await revisionOf(user)).toBe(50);
  });

  test("leaves a living cluster only for a successor that is in use at one of its members' addresses", async () => {
    const { old, successor, user } = await both(OLD, GONE);
    await revisionOf(user);
    await revisionOf(user);
    for (const notBelieved of [NEW, { ...NEW, addresses: old.address, used: false }]) {
      successor.restartAs(notBelieved);
      old.restartAs({ ...OLD, ...FOLLOWER });
      await expectRefusal(user, "is still there");
    }
    successor.restartAs({ ...NEW, addresses: old.address });
    expect(await revisionOf(user)).toBe(1000);
  });
});
