// A child process, under held-unlinks.c: slow-unlink.ts FOLDER (log | snapshot | sweep). It makes one call while LevelDB
// is stuck in a deletion, and prints the result. Only its event loop can release the deletion, so a stall is a hang.
import fs from "node:fs";
import { setImmediate, setTimeout } from "node:timers/promises";
import { MIB } from "../../../src/protocol/limits.js";
import { DurableMark } from "../../../src/storage/durable-mark.js";
import { layout, openFolder } from "../../../src/storage/folder.js";
import { recoverLog } from "../../../src/storage/log-recovery.js";
import { LogStore } from "../../../src/storage/log-store.js";
import { Driver } from "./driver.js";

const [folder, script] = process.argv.slice(2);
const [hold, waiting] = ["hold", "waiting"].map((name) => `${process.env.HELD_UNLINKS}/${name}`);

/** `overflow` must write to a database whose buffer is full. LevelDB then makes a table, and deletes the old journal. */
async function duringDeletion<Result>(overflow: () => Promise<unknown>, call: () => Promise<Result>) {
  fs.writeFileSync(hold, "");
  const writing = overflow();
  while (!fs.existsSync(waiting)) await setTimeout(5);
  const result = call();
  await setImmediate();
  fs.rmSync(hold);
  await writing;
  return result;
}

async function readLog() {
  const driver = await Driver.create(folder);
  await driver.writeEach(1, 3 * MIB);
  const [entry] = await duringDeletion(
    () => driver.writeEach(1, 10),
    () => driver.opened.read(1, 1),
  );
  await driver.close();
  return entry.data.length;
}

async function readSnapshot() {
  const driver = await Driver.create(folder);
  const { store, wait, chunk } = driver.opened;
  const writer = store.beginSnapshot();
  const append = (bytes: number) => wait((done) => writer.append([Buffer.alloc(bytes)], done));
  await append(3 * MIB);
  const first = await duringDeletion(
    () => append(10),
    () => chunk(writer.id, 0),
  );
  await driver.close();
  return first?.length;
}

async function sweep() {
  const { database } = await openFolder({ folder, serverId: "1", clusterUuid: "" });
  const recovered = await recoverLog(database, 0);
  const log = new LogStore(database, undefined, await DurableMark.open(layout(folder).mark), recovered);
  const write = (index: number, bytes: number) => {
    const entries = [{ index, term: 1, time: 0, type: 2, data: Buffer.alloc(bytes) }];
    return log.write({ ...recovered.saved, base: { index: index - 1, term: 1 }, firstIndex: index, entries });
  };
  await write(1, 10);
  await write(2, 3 * MIB);
  await duringDeletion(() => write(3, 10), log.planSweep());
  const records = await database.keys().all();
  await log.close();
  return records.length;
}

console.log(String(await { log: readLog, snapshot: readSnapshot, sweep }[script]?.()));
