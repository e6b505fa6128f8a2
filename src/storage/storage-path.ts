// The folders in a `storagePath`: a server's own, those that were set aside, and any other server's.
import fs from "node:fs/promises";
import path from "node:path";
import { listIfPresent, syncPath } from "../platform/files.js";
import { Damage, nameForDamaged } from "./errors.js";
import { isUsed } from "./folder.js";

export interface DataFolder {
  readonly path: string;
  /** As its name gives it. */
  readonly serverId: string | undefined;
  readonly state: "inUse" | "damaged" | "setAside";
}

/** Those that hold a server's data, or may. It opens none, so they can be damaged or locked. */
export async function foldersWithData(storagePath: string): Promise<DataFolder[]> {
  const found: DataFolder[] = [];
  // Opening the server's own folder will report what is wrong with the path.
  for (const name of (await listIfPresent(storagePath).catch(() => [])).sort()) {
    const folder = path.resolve(storagePath, name);
    const [, serverId, suffix] = /^server([1-9]\d*)(.*)$/s.exec(name) ?? [];
    const state = suffix === "" ? "inUse" : suffix?.startsWith(".damaged") ? "damaged" : "setAside";
    if (!(await fs.stat(folder).catch(() => undefined))?.isDirectory()) continue;
    if (
      state === "damaged" ||
      (await isUsed(folder).catch((error: unknown) => error instanceof Damage || serverId !== undefined))
    ) {
      found.push({ path: folder, serverId, state });
    }
  }
  return found;
}

/** Returns where it now is. */
export async function setAsideAsDamaged(folder: string): Promise<string> {
  const name = await nameForDamaged(folder);
  await fs.rename(folder, name);
  await syncPath(path.dirname(folder));
  return name;
}
