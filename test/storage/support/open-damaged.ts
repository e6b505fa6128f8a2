// A child process that tries each fault of a trial on a fresh copy, and prints one outcome a line.
import fs from "node:fs";
import path from "node:path";
import { StorageError } from "../../../src/storage/errors.js";
import type { Fault, Outcome, Trial } from "./damage.js";
import { contentsOf, digest, flipBit, type Opened, openStore } from "./stores.js";

const SECTOR_BYTES = 512;
const trial: Trial = JSON.parse(fs.readFileSync(process.argv[2], "utf8"));
const { copy } = trial;

function inflict(fault: Fault) {
  const file = path.join(copy, fault.file);
  if (fault.kind === "flip") {
    flipBit(file, fault.at, fault.bit);
  } else if (fault.kind === "truncate") {
    fs.truncateSync(file, fault.at);
  } else if (fault.kind === "zero") {
    const bytes = fs.readFileSync(file);
    const start = fault.at - (fault.at % SECTOR_BYTES);
    fs.writeFileSync(file, bytes.fill(0, start, Math.min(bytes.length, start + SECTOR_BYTES)));
  } else {
    fs.rmSync(file, { recursive: true });
    if (fault.kind === "empty") fs.mkdirSync(file);
  }
}

async function start(): Promise<Outcome> {
  let opened: Opened;
  try {
    opened = await openStore(copy);
  } catch (error) {
    const { message } = error as Error;
    const parts = ["is damaged", `mv ${copy} ${copy}.damaged`, "logcabind --config", "members add"];
    const explained = error instanceof StorageError && parts.every((part) => message.includes(part));
    return explained ? "refused" : `refused without advice: ${message}`;
  }
  try {
    return digest(await contentsOf(opened)) === trial.digest ? "whole" : "opened with wrong contents";
  } catch (error) {
    return `opened, then failed: ${(error as Error).message}`;
  } finally {
    await opened.store.close();
  }
}

for (const fault of trial.faults) {
  fs.rmSync(copy, { recursive: true, force: true });
  fs.cpSync(trial.specimen, copy, { recursive: true });
  inflict(fault);
  const [first, second] = [await start(), await start()];
  const outcome = first === second ? first : `first ${first}, then ${second}`;
  fs.writeSync(1, `${outcome.replace(/\s+/g, " ")}\n`);
}
