// Damages copies of a folder, one fault at a time, and sorts what opening each then does.
import fs from "node:fs";
import path from "node:path";
import { Random } from "../../simulation/random.js";
import { allowedDigests, runChild } from "./children.js";
import { filesIn } from "./stores.js";

export type Ending = "killed" | "stopped";

export type Fault = { file: string } & (
  | { kind: "flip"; at: number; bit: number }
  | { kind: "truncate" | "zero"; at: number }
  | { kind: "delete" | "empty" }
);

export interface Trial {
  specimen: string;
  copy: string;
  digest: string;
  faults: Fault[];
}

/** "whole" or "refused"; anything else describes a failure. */
export type Outcome = string;

/** Such as `raft-log/N.ldb`. */
export function kindOfFile(file: string) {
  return file.replace(/\d+/g, "N");
}

function listFaults(specimen: string, random: Random, flipsPerFile: number) {
  const faults: Fault[] = [];
  const files = filesIn(specimen);
  for (const file of files) {
    const { size } = fs.statSync(path.join(specimen, file));
    // LevelDB keeps its own structure at the two ends of a file.
    const position = () => {
      const near = Math.floor(random.magnitude(1, Math.min(size, 600) + 1)) - 1;
      return random.pick([
        near,
        size - 1 - near,
        size - 1 - near,
        random.integer(0, size - 1),
        random.integer(0, size - 1),
      ]);
    };
    faults.push({ file, kind: "delete" });
    if (size === 0) continue;
    faults.push({ file, kind: "truncate", at: 0 });
    const flips = /LOG/.test(file) ? 1 : flipsPerFile;
    for (let made = 0; made < flips; made++) {
      faults.push({ file, kind: "flip", at: position(), bit: random.integer(0, 7) });
      if (made % 4 === 0) faults.push({ file, kind: "truncate", at: position() });
      if (made % 8 === 0) faults.push({ file, kind: "zero", at: position() });
    }
  }
  const folders = new Set(["snapshots", ...files.map((file) => path.dirname(file)).filter((name) => name !== ".")]);
  for (const file of folders) faults.push({ file, kind: "delete" }, { file, kind: "empty" });
  return [...new Map(faults.map((fault) => [JSON.stringify(fault), fault])).values()];
}

/** Opens the copies in a child process, which LevelDB may abort; another child then takes the rest. */
export async function sweepDamage(scratch: string, ending: Ending, seed: number, flipsPerFile: number) {
  const specimen = path.join(scratch, ending);
  const made = await runChild("writer.ts", [specimen, ending]);
  if (made.ending !== (ending === "killed" ? "SIGKILL" : "0") || made.stderr) throw new Error(made.stderr);
  const [digest] = allowedDigests(made.lines);
  const faults = listFaults(specimen, new Random(seed), flipsPerFile);
  const outcomes: Outcome[] = [];
  while (outcomes.length < faults.length) {
    const trial: Trial = { specimen, copy: path.join(scratch, "copy"), digest, faults: faults.slice(outcomes.length) };
    const trialFile = path.join(scratch, "trial.json");
    fs.writeFileSync(trialFile, JSON.stringify(trial));
    const child = await runChild("open-damaged.ts", [trialFile]);
    outcomes.push(...child.lines);
    if (child.lines.length < trial.faults.length) outcomes.push(`ended with ${child.ending}: ${child.stderr.trim()}`);
  }
  return faults.map((fault, at) => ({ ...fault, outcome: outcomes[at] }));
}

export function isAcceptable({ outcome }: { outcome: Outcome }) {
  return outcome === "whole" || outcome === "refused";
}
