// A child process that fills a folder: writer.ts FOLDER (killed | stopped | busy). It prints `writing DIGEST` before
// each write, with the digest of what the store will then hold, and `written DIGEST` after it.
import fs from "node:fs";
import path from "node:path";
import { setTimeout } from "node:timers/promises";
import { Driver } from "./driver.js";
import { digest, filesIn } from "./stores.js";

const [folder, script] = process.argv.slice(2);
const driver = await Driver.create(folder);

async function write() {
  const expected = digest(driver.expected);
  fs.writeSync(1, `writing ${expected}\n`);
  await driver.write();
  fs.writeSync(1, `written ${expected}\n`);
}

async function until(condition: () => boolean) {
  while (!condition()) await setTimeout(5);
}

async function smallWrites(count: number) {
  for (let made = 0; made < count; made++) {
    if (made % 25 === 3) driver.reconfigure();
    if (made % 20 === 9) driver.overrule(2);
    driver.append(1 + (made % 3), (made * 37) % 400);
    await write();
  }
}

/** Leaves tables and a journal with data in both the log's database and the snapshot's. */
async function specimen() {
  await smallWrites(40);
  await driver.reopen();
  await smallWrites(40);
  await driver.reopen();
  const before = filesIn(folder).filter((file) => file.endsWith(".ldb"));
  // Finishing would cancel the table that LevelDB is making of the first journal.
  const snapshot = path.join(folder, "snapshots", "1");
  driver.beforeFinish = () =>
    until(() => fs.readdirSync(snapshot).filter((name) => name.endsWith(".log")).length === 1);
  await driver.compact(60, 10, [530_000, 530_000, 3000, 3000]);
  await write();
  // The sweep ends by rewriting the older tables.
  await until(() => !before.some((file) => fs.existsSync(path.join(folder, file))));
  await smallWrites(90);
  driver.vote();
  await write();
}

/** Passes through every kind of change: new journals, snapshots made, received and replaced, sweeps, and reopening. */
async function busy() {
  for (let round = 0; round < 3; round++) {
    await smallWrites(4);
    driver.append(3, 800_000);
    await write();
    if (round === 1) await driver.install(20, [600_000, 600_000, 10]);
    else await driver.compact(0, round, [1000, 1000]);
    await write();
    await smallWrites(2);
    if (round === 1) await driver.reopen();
  }
}

await (script === "busy" ? busy() : specimen());
if (script === "killed") process.kill(process.pid, "SIGKILL");
await driver.close();
