// Runs the Python programs of release 0.2.0's manual, which people have copied. Today's are run by readers.test.ts.
import { execFileSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { launch, ROOT } from "../support/programs.js";
import { lacksHistory } from "../support/released.js";
import { lacks } from "../support/tools.js";
import { exhaustHistory, ownGateway, sharedGateway } from "./support.js";

const shared = sharedGateway();

function runExample(name: string, ...args: string[]) {
  const manual = execFileSync("git", ["show", "a152381:docs/http.md"], { cwd: ROOT, encoding: "utf8" });
  const programs = [...manual.matchAll(/^```python\n(.*?)^```/gms)].map(([, source]) => source);
  const input = programs.find((source) => source.startsWith(`# ${name}`));
  expect(input).toBeDefined();
  const running = launch(["python3", "-", ...args], { input });
  return { ...running, lines: () => (running.stdout() + running.stderr()).trimEnd().split("\n") };
}

describe.skipIf(lacks("python3") || lacksHistory())("the released manual's Python", () => {
  test("the watcher misses nothing through a gateway's restart, and reads afresh after lost history", async () => {
    const { client, cluster } = shared;
    let gateway = await ownGateway(cluster.addresses);
    const whileDown = async (work: () => Promise<unknown>) => {
      await gateway.stop();
      await work();
      gateway = await ownGateway(cluster.addresses, { port: Number(new URL(gateway.url).port) });
    };
    const write = (contents: string | Buffer) => client.write("/config/a flag", contents, { parents: true });
    const { lines } = runExample("watch_config.py", gateway.url, "/config/a flag");
    await expect.poll(lines).toEqual(["None"]);
    await write("on");
    await expect.poll(lines).toEqual(["None", "b'on'"]);
    await whileDown(() => write(Buffer.of(0xff)).then(() => client.removeDirectory("/config")));
    await expect.poll(lines).toEqual(["None", "b'on'", "b'\\xff'", "None"]);
    await whileDown(() => write("off").then(() => exhaustHistory(client)));
    await expect.poll(lines).toEqual(["None", "b'on'", "b'\\xff'", "None", "b'off'"]);
  });

  test("the lock holder waits its turn, works under the lock's fence, and lets go", async () => {
    const { api, client } = shared;
    const lock = await client.lock("/locks/report");
    const holder = runExample("hold_lock.py", api.url);
    await expect.poll(() => client.list("/locks/report")).toHaveLength(2);
    expect(await client.stat("/report")).toBeUndefined();
    await lock.release();
    expect(await holder.ended).toMatchObject({ status: 0, stderr: "" });
    expect(Number(/\d+/.exec(await client.readText("/report")))).toBeGreaterThan(lock.token);
    expect([await client.leader("/locks/report"), await client.listLeases()]).toEqual([undefined, []]);
  });
});
