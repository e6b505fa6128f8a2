import { expect, test } from "vitest";
import { UnsupportedError } from "../../src/client/index.js";
import { client as messages } from "../../src/protocol/generated/messages.js";
import { RpcStatus } from "../../src/protocol/services.js";
import { ownClient, sharedCluster } from "../support/clusters.js";
import { goBetween } from "../support/go-between.js";
import { complaint } from "../support/programs.js";

const cluster = sharedCluster({ size: 1 });

test("a listing that a C++ server died on goes to no other, and the error names the directory", async () => {
  await ownClient(cluster.addresses).write("/top/huge/file", "", { parents: true });
  let deaths = 0;
  const address = await goBetween(cluster.addresses, async (call, forward) => {
    if (call.service !== 1) return call.reject(RpcStatus.invalidService);
    const listed = call.opcode === 1 && messages.Query.decode(call.body).tree?.listDirectory?.path;
    if (String(listed) !== "/top/huge" || deaths === 10) return (await forward())();
    deaths++;
    call.caller.messages.close();
  });
  await expect(ownClient(address).list("/top/huge")).rejects.toThrow(UnsupportedError);
  expect(deaths).toBe(1);
  for (const command of [
    ["list", "/top/huge"],
    ["dump", "/top"],
    ["tree", "/top"],
    ["export", "/top"],
  ]) {
    expect(await complaint("logcabin", ["--cluster", address, ...command])).toContain('"/top/huge"');
  }
  expect(deaths).toBe(5);
});
