// An application's pod. It writes numbered files through the library and through a gateway, and prints the way of each
// one that is acknowledged. A call of the library that fails ends it. At SIGTERM it reads them all back.
import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { Client } from "logcabin-ts";

const [cluster, gateway, token] = process.argv.slice(2);
const PACE_MS = 10;
const client = new Client(cluster);
const acknowledged = [];
let isStopping = false;
process.on("SIGTERM", () => {
  isStopping = true;
});

async function keepWriting(way, write) {
  for (let count = 0; !isStopping; count++) {
    const file = `/load/${way}-${count}`;
    if (await write(file)) {
      acknowledged.push(file);
      console.log(way);
    }
    await pause(PACE_MS);
  }
}

await client.makeDirectory("/load");
await Promise.all([
  keepWriting("library", (file) => client.write(file, file).then(() => true)),
  keepWriting("gateway", async (file) => {
    const request = { method: "PUT", body: file, headers: { authorization: `Bearer ${token}` } };
    const response = await fetch(`${gateway}/v1/files${file}`, request);
    const text = await response.text();
    // A gateway waits only five seconds for a leader.
    assert(response.ok || response.status === 503, text);
    return response.ok;
  }),
]);
assert.deepEqual(await Promise.all(acknowledged.map((file) => client.readText(file))), acknowledged);
await client.close();
