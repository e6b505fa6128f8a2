// What processes use, from Linux's /proc.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

export const MIB = 2 ** 20;
const TICKS_PER_SECOND = 100;

export interface Process {
  readonly pid?: number | undefined;
}

function readProc({ pid }: Process, file: string): string {
  if (pid === undefined) throw new Error("a server has died");
  return fs.readFileSync(`/proc/${pid}/${file}`, "utf8");
}

export function cpuSeconds(server: Process): number {
  const stat = readProc(server, "stat");
  const [user, system] = stat
    .slice(stat.lastIndexOf(")") + 2)
    .split(" ")
    .slice(11);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}

function statusMiB(server: Process, field: string): number {
  const line = readProc(server, "status")
    .split("\n")
    .find((each) => each.startsWith(`${field}:`));
  if (!line) throw new Error(`/proc does not give ${field} for process ${server.pid}`);
  return Number.parseInt(line.slice(field.length + 1), 10) / 1024;
}

export function residentMiB(server: Process): number {
  return statusMiB(server, "VmRSS");
}

export function peakMiB(server: Process): number {
  return statusMiB(server, "VmHWM");
}

/** The size of all files below a folder, while a server adds and deletes them. */
export async function diskMiB(folder: string): Promise<number> {
  const sizeOf = async (place: string): Promise<number> => {
    try {
      const stat = await fs.promises.stat(place);
      if (!stat.isDirectory()) return stat.size;
      const names = await fs.promises.readdir(place);
      const sizes = await Promise.all(names.map((name) => sizeOf(path.join(place, name))));
      return sizes.reduce((total, size) => total + size, 0);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ENOENT" && place !== folder) return 0;
      throw error;
    }
  };
  return (await sizeOf(folder)) / MIB;
}

export function describeMachine(): string {
  const processor = `${os.availableParallelism()} cores of ${os.cpus()[0]?.model.trim() ?? os.arch()}`;
  const memory = `${Math.round(os.totalmem() / MIB / 1024)} GiB`;
  return `${processor}, ${memory}, ${os.type()} ${os.release()}, Node ${process.versions.node}`;
}
