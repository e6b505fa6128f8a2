import fs from "node:fs";
import { readIfPresent } from "../../platform/files.js";
import { UsageError } from "../run-program.js";

const CONTENTS = `${process.pid}\n`;

export async function writePidfile(file: string): Promise<void> {
  await fs.promises.writeFile(file, CONTENTS).catch((error: Error) => {
    throw new UsageError(`cannot write the pid file ${file}: ${error.message}`);
  });
}

/** Leaves it alone if another process has taken it over. */
export async function removePidfile(file: string): Promise<void> {
  if ((await readIfPresent(file))?.toString() === CONTENTS) await fs.promises.rm(file, { force: true });
}

/** For a process that must end without another turn of the event loop. */
export function removePidfileBlocking(file: string): void {
  try {
    if (fs.readFileSync(file, "utf8") === CONTENTS) fs.rmSync(file);
  } catch {
    // The cause of the exit matters more, and the next start overwrites the file.
  }
}
