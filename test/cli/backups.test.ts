import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { blocksOf } from "../docs/pages.js";
import { keepWriting } from "../forming/support.js";
import { ownCluster, scratchFolder, sharedCluster } from "../support/clusters.js";
import { enter } from "../support/operator.js";
import { complaint, launch, output, ROOT, run } from "../support/programs.js";
import { lacks } from "../support/tools.js";

const cluster = sharedCluster({ size: 1 });
const call = (...args: string[]) => ["logcabin", args, { env: { LOGCABIN_CLUSTER: cluster.addresses } }] as const;
const OTHER_CLUSTERS_BACKUP = `${ROOT}test/storage/fixtures/format-1.backup`;
const backUpInto = async (folder: string, ...flags: string[]) => {
  const { status, stdout, stderr } = await run(...call("backup", "--into", folder, "--json", ...flags));
  expect(status, stderr).toBe(0);
  return { ...JSON.parse(stdout), stderr };
};
const filesIn = (folder: string) => fs.readdirSync(folder).map((name) => path.join(folder, name));

test("--into keeps the newest of this cluster's backups, and removes nothing else", async () => {
  const folder = path.join(scratchFolder(), "new", "folder");
  const first = await backUpInto(folder, "--keep", "2");
  expect([first.stderr, first.removed, fs.statSync(first.file).mode & 0o777]).toEqual(["", [], 0o600]);
  // They differ from one of its own only in being older, and in what they are.
  const olderName = (year: number) => first.file.replace(/logcabin-\d{4}(?=\d{4}T)/, `logcabin-${year}`);
  const strangers = [olderName(2001), olderName(2002), olderName(2003), olderName(2004), `${olderName(2005)}.saved`];
  fs.copyFileSync(OTHER_CLUSTERS_BACKUP, strangers[0]);
  fs.writeFileSync(strangers[1], "notes");
  fs.mkdirSync(strangers[2]);
  fs.symlinkSync(first.file, strangers[3]);
  fs.copyFileSync(first.file, strangers[4]);

  const [second, third] = [await backUpInto(folder), await backUpInto(folder)];
  expect(filesIn(folder)).toEqual([...strangers, first.file, second.file, third.file]);
  const fourth = await backUpInto(folder, "--keep", "2");
  expect(fourth.removed).toEqual([first.file, second.file]);
  expect(filesIn(folder)).toEqual([...strangers, third.file, fourth.file]);
  expect(fourth.stderr).toContain(`1 backup of another cluster, the latest being ${strangers[0]}`);
  expect(fourth.stderr).toContain(`${strangers[1]} cannot be read as a backup`);

  const unreachable = ["-t", "100ms", "-c", cluster.observers[0].address];
  await cluster.observers[0].stop();
  expect(await complaint(...call(...unreachable, "backup", "--into", folder, "--keep", "1"))).toContain("no backup");
  expect(filesIn(folder)).toEqual([...strangers, third.file, fourth.file]);
  await cluster.observers[0].start();
});

test("the newest backup sorts last, and is the one kept, after the clock has gone back", async () => {
  const folder = scratchFolder();
  const { file } = await backUpInto(folder);
  const ahead = file.replace(/logcabin-\d{4}(?=\d{4}T)/, "logcabin-2400");
  fs.renameSync(file, ahead);
  const next = await backUpInto(folder, "--keep", "1");
  expect([next.file > ahead, filesIn(folder), next.stderr]).toEqual([
    true,
    [next.file],
    expect.stringContaining("clock"),
  ]);
});

test("a backup to a file warns of another cluster's there, and keeps it", async () => {
  const folder = scratchFolder();
  const file = path.join(folder, "nightly");
  fs.copyFileSync(OTHER_CLUSTERS_BACKUP, file);
  const { status, stderr } = await run(...call("backup", file));
  const [, aside] = /another cluster.* is now (.*)\n/.exec(stderr) ?? [];
  expect([status, fs.readFileSync(aside)]).toEqual([0, fs.readFileSync(OTHER_CLUSTERS_BACKUP)]);
  expect(await run(...call("backup", file))).toMatchObject({ status: 0, stderr: "" });
  expect(filesIn(folder)).toEqual([file, aside]);
});

test.for([
  ["backup", "name a file, or give --into"],
  ["backup FILE --keep 2", "--keep needs --into"],
  ["backup FILE --into FILE", "not both"],
  ["backup --into FILE --keep 0", "at least 1"],
  ["backup --into FILE --verify", "cannot be used with"],
  ["backup --into=", "--into needs a folder"],
  ["export --from-backup FILE", "cannot read"],
  ["export --from-backup -", "standard input cannot be exported: it is not a LogCabin backup"],
  ["-p /a:b export --from-backup FILE", "--condition does not apply"],
])("%s is refused", async ([line, text]) => {
  const folder = scratchFolder();
  expect(await complaint(...call(...line.replaceAll("FILE", `${folder}/x`).split(" ")))).toContain(text);
  expect(filesIn(folder)).toEqual([]);
});

test("a backup holds no removed secret, from the history or from a reply that quoted it", async () => {
  const [client, tester, classic] = [cluster.client(), cluster.client(), cluster.client()];
  await client.write("/secret", "hunter2");
  await client.write("/kept", "plain to see");
  const condition = { path: "/secret", contents: "a guess" };
  await expect(tester.put("/x", "", { condition })).rejects.toThrow("hunter2");
  await expect(classic.write("/x", "", { condition })).rejects.toThrow("hunter2");
  await client.transaction({ operations: (["read", "removeFile"] as const).map((op) => ({ op, path: "/secret" })) });
  const { bytes } = await run(...call("backup", "-"));
  expect([bytes.includes("plain to see"), bytes.includes("hunter2")]).toEqual([true, false]);
});

test("--from-backup prints what export did, with no cluster", async () => {
  const client = cluster.client();
  await client.write("/then/dir/text", "é", { parents: true });
  await client.write(Buffer.from("/then/\xff", "latin1"), Buffer.of(0, 255));
  await client.makeDirectory("/then/empty");
  await client.write("/then/leased", "", { lease: await client.grantLease(600_000) });
  const requests = [[], ["/then/"], ["/then/dir/text"], ["--dir", "/then", "dir"]];
  const then = await Promise.all(requests.map((words) => output(...call("export", ...words))));
  const { file } = await backUpInto(scratchFolder());
  await client.removeDirectory("/then");
  // The variable names the cluster, which no longer has these files.
  const fromBackup = (...words: string[]) => call("export", "--from-backup", file, ...words);
  expect(await Promise.all(requests.map((words) => output(...fromBackup(...words))))).toEqual(then);
  expect(await run(...fromBackup("/then/none", "--detailed-exit-codes"))).toMatchObject({ status: 66, stdout: "" });
});

test("the manual puts one subtree back from last night, on three servers under load", async () => {
  const cluster = await ownCluster();
  const client = cluster.client();
  const stopWriting = keepWriting(client);
  const folder = scratchFolder();
  const follow = (text: string) => {
    const block = blocksOf("docs/backups.md", "sh").find((each) => each.includes(text)) as string;
    return enter(
      `cd ${folder}\n${block.replaceAll("/var/lib/logcabin-backups", `${folder}/backups`)}`,
      cluster.addresses,
    );
  };
  for (const night of ["the night before", "last night"]) {
    for (const file of ["/app/a", "/app/deep/b", "/other"]) await client.write(file, night, { parents: true });
    await follow("backup --into");
  }
  await client.removeDirectory("/app");
  for (const file of ["/app/new", "/other"]) await client.write(file, "today", { parents: true });
  await follow("--from-backup");
  await follow("import app.jsonl");
  const texts = await Promise.all(["/app/a", "/app/deep/b", "/app/new", "/other"].map((file) => client.readText(file)));
  expect(texts).toEqual(["last night", "last night", "today", "today"]);
  await stopWriting();
});

test("the nightly service's command saves a backup", async () => {
  const unit = fs.readFileSync(`${ROOT}config/logcabin-backup.service`, "utf8");
  const setting = (key: string) => new RegExp(`^${key}=(.*)`, "m").exec(unit)?.[1] as string;
  const folder = scratchFolder();
  const command = setting("ExecStart").replace("/usr/bin/env ", "");
  await enter(`STATE_DIRECTORY=${folder} ${setting("Environment")}\n${command}`, cluster.addresses);
  expect(await output("logcabin", ["backup", "--verify", ...filesIn(folder)])).toContain("Verified");
});

test.skipIf(lacks("systemd-analyze"))("systemd finds nothing wrong in the units", async () => {
  const units = filesIn(`${ROOT}config`).filter((file) => /\.(service|timer)$/.test(file));
  expect(units).toHaveLength(4);
  const { status, stderr } = await launch(["systemd-analyze", "verify", ...units]).ended;
  expect([status, stderr.split("\n").filter((line) => line.includes("logcabin"))]).toEqual([0, []]);
});
