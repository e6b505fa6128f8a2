import { hostname } from "node:os";
import path from "node:path";

/** As in "worker on web-3, pid 812". A program's arguments may hold secrets, so they are left out. */
export function describeThisProcess(): string {
  // With `node -e`, the first argument is no script.
  const isInline = process.execArgv.some((flag) => /^(-e|-p|-pe|--eval|--print)(=|$)/.test(flag));
  const { name, dir } = path.parse((!isInline && process.argv[1]) || process.execPath);
  // Too many programs have these names for them to say anything.
  const program = /^(index|main)$/.test(name)
    ? `${path.basename(dir.replace(/[\\/](dist|build|lib|src)$/, ""))}/${name}`
    : name;
  return `${program} on ${hostname()}, pid ${process.pid}`;
}
