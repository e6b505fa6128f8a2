import fs from "node:fs/promises";
import path from "node:path";

export async function syncPath(target: string): Promise<void> {
  const handle = await fs.open(target, "r");
  await handle.sync().finally(() => handle.close());
}

/** Creates the folder and any missing parents, durably. */
export async function makeFolder(folder: string): Promise<void> {
  const firstCreated = await fs.mkdir(folder, { recursive: true, mode: 0o700 });
  if (firstCreated === undefined) return;
  for (let made = folder; made.length >= firstCreated.length; made = path.dirname(made)) {
    await syncPath(path.dirname(made));
  }
}

/** After a crash the file has its old contents or its new ones. */
export async function replaceFile(file: string, contents: string | Buffer): Promise<void> {
  await fs.writeFile(`${file}.new`, contents, { flush: true });
  await fs.rename(`${file}.new`, file);
  await syncPath(path.dirname(file));
}

function unlessMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== "ENOENT") throw error;
  return undefined;
}

export function readIfPresent(file: string): Promise<Buffer | undefined> {
  return fs.readFile(file).catch(unlessMissing);
}

export async function listIfPresent(folder: string): Promise<string[]> {
  return (await fs.readdir(folder).catch(unlessMissing)) ?? [];
}

/** Removes one file at a time, to leave the thread pool free for log writes. */
export async function removeFolder(folder: string): Promise<void> {
  for (const name of await listIfPresent(folder)) await fs.rm(path.join(folder, name), { recursive: true });
  await fs.rmdir(folder).catch(unlessMissing);
}
