import { expect, test } from "vitest";
import { SYSTEM_CLOCK } from "../../src/platform/clock.js";
import { extended } from "../../src/protocol/generated/messages.js";
import { MAX_LISTED_CONNECTIONS, MAX_PAYLOAD_BYTES } from "../../src/protocol/limits.js";
import { Activity } from "../../src/rpc/activity.js";
import { listClients } from "../../src/server/admin/clients-service.js";

test("requests stop being recent after one to two minutes", () => {
  let now = 5000;
  const activity = new Activity({ ...SYSTEM_CLOCK, now: () => now });
  const recentAfter = (seconds: number, requests: number) => {
    now += 1000 * seconds;
    activity.requests += requests;
    activity.settle();
    return activity.recentRequests;
  };
  const steps = [
    recentAfter(1, 100),
    recentAfter(60, 10),
    recentAfter(60, 1),
    recentAfter(600, 7),
    recentAfter(120, 0),
  ];
  expect([steps, activity.requests]).toEqual([[100, 110, 11, 7, 0], 118]);
});

test("the list merges every source, keeps the busiest, and fits in a frame", () => {
  const source = (protocol: string, counts: number[]) => ({
    connections: () =>
      counts.map((requests) => ({
        protocol,
        address: "[ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff]:65535",
        identity: "é".repeat(1024),
        activity: Object.assign(new Activity(SYSTEM_CLOCK), { requests }),
      })),
  });
  const reply = listClients([
    source("logcabin", [...Array(MAX_LISTED_CONNECTIONS).fill(1), 5]),
    source("other", [3, 9]),
  ]);
  const { connections, omitted } = extended.ClientList.decode(reply);
  const busiest = connections.slice(0, 4).map(({ protocol, requests }) => `${protocol} ${requests}`);
  expect([busiest, omitted]).toEqual([["other 9", "logcabin 5", "other 3", "logcabin 1"], 3]);
  expect(reply.length).toBeLessThan(MAX_PAYLOAD_BYTES);
});
