// The damage test at any width: npx tsx test/storage/sweep-damage.ts [FLIPS_PER_FILE] [SEED]
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { isAcceptable, kindOfFile, sweepDamage } from "./support/damage.js";

const [flipsPerFile = 300, seed = 1] = process.argv.slice(2).map(Number);
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "logcabin-damage-"));
const counts: Record<string, Record<string, number>> = {};
try {
  for (const ending of ["killed", "stopped"] as const) {
    for (const result of await sweepDamage(scratch, ending, seed + Number(ending === "killed"), flipsPerFile)) {
      for (const row of ["all", kindOfFile(result.file)]) {
        counts[row] ??= { whole: 0, refused: 0, failed: 0 };
        counts[row][isAcceptable(result) ? result.outcome : "failed"]++;
      }
      if (!isAcceptable(result)) console.log(ending, JSON.stringify(result));
    }
  }
} finally {
  fs.rmSync(scratch, { recursive: true });
}
console.table(counts);
process.exitCode = counts.all.failed > 0 ? 1 : 0;
