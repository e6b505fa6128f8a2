// Runs the code in docs/recipes.md and the README as it stands there, against the built package.
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { ownClient, scratchFolder, sharedCluster } from "../support/clusters.js";
import { launch, ROOT } from "../support/programs.js";

const cluster = sharedCluster({ size: 1 });

function runExample(page: string, heading: string, env: Record<string, string> = {}) {
  const section = fs.readFileSync(ROOT + page, "utf8").split(`# ${heading}\n`)[1];
  const folder = scratchFolder();
  fs.mkdirSync(path.join(folder, "node_modules"));
  fs.symlinkSync(ROOT, path.join(folder, "node_modules/logcabin-ts"));
  fs.writeFileSync(path.join(folder, "example.mjs"), /```js\n(.*?)```/s.exec(section)?.[1] ?? "throw 'no example'");
  return launch([process.execPath, "example.mjs"], {
    cwd: folder,
    env: { LOGCABIN_CLUSTER: cluster.addresses, ...env },
  });
}

const recipe = (heading: string, env?: Record<string, string>) => runExample("docs/recipes.md", heading, env);
const lastLine = (example: ReturnType<typeof launch>) => () =>
  example.stdout().trim().split("\n").at(-1) || example.stderr();

test("the README's example", async () => {
  expect(await runExample("README.md", "From a program").ended).toMatchObject({ status: 0, stdout: "on\n" });
});

test("a throwaway cluster", async () => {
  expect(await runExample("docs/client.md", "Testing your own code").ended).toMatchObject({
    status: 0,
    stdout: "kept\n",
  });
});

test("live configuration", async () => {
  const client = ownClient(cluster.addresses);
  const follower = recipe("Live configuration");
  await expect.poll(lastLine(follower)).toBe("settings: none");
  await client.write("/config/app", "blue", { parents: true });
  await expect.poll(lastLine(follower)).toBe("settings: blue");
  await client.removeDirectory("/config");
  await expect.poll(lastLine(follower)).toBe("settings: none");
});

test("service discovery", async () => {
  const [first, second] = ["a:1", "b:2"].map((ADDRESS) => recipe("Service discovery", { ADDRESS }));
  await expect.poll(lastLine(first)).toBe("instances: a:1 b:2");
  second.child.kill("SIGKILL");
  await expect.poll(lastLine(first)).toBe("instances: a:1");
});

test("a job that runs once", async () => {
  const runs = await Promise.all([1, 2].map(() => recipe("A job that runs once").ended));
  expect(runs.map(({ status, stdout }) => `${status} ${stdout}`).sort()).toEqual(["0 ", "0 doing job 42\n"]);
  expect(await ownClient(cluster.addresses).stat("/running")).toBeUndefined();
});

test("a singleton worker", async () => {
  const client = ownClient(cluster.addresses);
  const first = recipe("A singleton worker");
  await expect.poll(first.stdout).toMatch(/^working, with token \d+/);
  const second = recipe("A singleton worker");
  await expect.poll(() => client.list("/locks/report")).toHaveLength(2);
  expect(second.stdout()).toBe("");
  first.child.kill("SIGSTOP");
  await expect.poll(second.stdout).toMatch(/^working/);
  first.child.kill("SIGCONT");
  await expect.poll(first.stdout).toContain("lost the lock");
  await expect.poll(async () => second.stdout().includes(`token ${await client.readText("/report")}\n`)).toBe(true);
});
