import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { type Command, Option } from "commander";
import type { Client } from "../../client/client.js";
import { AbortError, TimeoutError } from "../../client/errors.js";
import { resolvePath } from "../../client/paths.js";
import type { Lock } from "../../client/types.js";
import { say, withClient } from "../connection-options.js";
import { CommandFailure, DETAILED, failedToPrepare } from "../exit-statuses.js";
import { interruptibly } from "../io.js";
import { parseTime } from "../option-values.js";
import { tell } from "../run-program.js";
import { action, type GlobalOptions } from "./global-options.js";
import { describeHolder } from "./lock-holder.js";

/** As in sysexits.h and in shells. */
const EXIT = { lockLost: 75, cannotRun: 126, notFound: 127, signalBase: 128 } as const;
/** A lease is given up with a tenth of its time left. The command gets half of that to stop by itself. */
const GRACE_SHARE = 1 / 20;
const RELEASE_TIMEOUT_MS = 5000;
const HOLDER_TIMEOUT_MS = 5000;
const PROBE_TIMEOUT_MS = 1000;

interface LockCommandOptions extends GlobalOptions {
  readonly ttl: number;
  readonly wait: boolean;
  readonly label?: string;
  readonly removeDirectory?: true;
}

function exitStatusOf(signal: NodeJS.Signals): number {
  return EXIT.signalBase + constants.signals[signal];
}

async function runHolding(lock: Lock, [program = "", ...rest]: string[], ttlMs: number): Promise<number> {
  const env = {
    ...process.env,
    LOGCABIN_FENCING_TOKEN: String(lock.token),
    LOGCABIN_LOCK_CONDITION: `${lock.condition.path}:${lock.condition.contents}`,
  };
  // In a group of its own, the command's children can be stopped too. But it would lose the terminal, if there is one.
  const ownGroup = !process.stdin.isTTY;
  let child: ChildProcess | undefined;
  const send = (signal: NodeJS.Signals): void => {
    try {
      if (child?.pid !== undefined) process.kill(ownGroup ? -child.pid : child.pid, signal);
    } catch {
      // It has ended already.
    }
  };
  let killTimer: NodeJS.Timeout | undefined;
  const stop = (): void => {
    tell(`logcabin: lost the lock, so stopping the command: ${(lock.signal.reason as Error).message}`);
    send("SIGTERM");
    killTimer = setTimeout(() => send("SIGKILL"), ttlMs * GRACE_SHARE);
  };
  // A terminal sends Ctrl-C to the command itself.
  const forwarded: NodeJS.Signals[] = ownGroup ? ["SIGINT", "SIGTERM", "SIGHUP"] : ["SIGTERM", "SIGHUP"];
  for (const signal of forwarded) process.on(signal, send);
  lock.signal.addEventListener("abort", stop);
  try {
    if (lock.signal.aborted) return EXIT.lockLost;
    child = spawn(program, rest, { env, stdio: "inherit", detached: ownGroup });
    const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
    if (!lock.signal.aborted) return code ?? exitStatusOf(signal);
    if (ownGroup) send("SIGKILL");
    return EXIT.lockLost;
  } catch (error) {
    const missing = program === "" || (error as NodeJS.ErrnoException).code === "ENOENT";
    tell(`logcabin: cannot run ${program}: ${missing ? "no such program" : (error as Error).message}`);
    return missing ? EXIT.notFound : EXIT.cannotRun;
  } finally {
    clearTimeout(killTimer);
    lock.signal.removeEventListener("abort", stop);
    for (const signal of forwarded) process.off(signal, send);
  }
}

async function acquire(client: Client, path: string, options: LockCommandOptions, signal: AbortSignal): Promise<Lock> {
  const { ttl, timeout = 0, wait, removeDirectory, label } = options;
  const absolute = JSON.stringify(resolvePath(client.workingDirectory, path));
  const findHolder = (timeoutMs: number): Promise<string | undefined> =>
    describeHolder(client, path, { signal, timeoutMs });
  const naming = (holder: string | undefined): string => (holder ? `; it is held by ${holder}` : "");
  let isOver = false;
  let notice: Promise<void> | undefined;
  const onWaiting = (): void => {
    notice ??= findHolder(0).then((holder) => {
      if (!isOver) say(options, "NOTICE", `logcabin: waiting for the lock ${absolute}${naming(holder)}`);
    });
  };
  const lockOptions = { ttlMs: Math.ceil(ttl), timeoutMs: Math.ceil(timeout), removeDirectory, label, signal };
  try {
    const lock = await (wait ? client.lock(path, { ...lockOptions, onWaiting }) : client.tryLock(path, lockOptions));
    if (lock) return lock;
    const holder = await findHolder(HOLDER_TIMEOUT_MS);
    const problem = `the lock ${absolute} is held by another, so the command was not run`;
    throw new CommandFailure(holder ? `${problem}; its holder is ${holder}` : problem, DETAILED.lockHeld);
  } catch (error) {
    if (error instanceof AbortError) throw error;
    // A timeout may mean that another holds the lock, or that there is no leader. A look at the queue tells which.
    const holder =
      error instanceof TimeoutError && (notice || options.detailedExitCodes) && (await findHolder(PROBE_TIMEOUT_MS));
    if (holder) throw new CommandFailure((error as Error).message + naming(holder), DETAILED.lockHeld);
    return failedToPrepare(error);
  } finally {
    isOver = true;
  }
}

async function lockAndRun(path: string, command: string[], options: LockCommandOptions): Promise<void> {
  const ttlMs = Math.ceil(options.ttl);
  process.exitCode = await interruptibly((signal) =>
    withClient(options, async (client) => {
      const lock = await acquire(client, path, options, signal);
      say(options, "VERBOSE", `holding the lock, with fencing token ${lock.token}`);
      const status = await runHolding(lock, command, ttlMs);
      await lock.release({ timeoutMs: RELEASE_TIMEOUT_MS }).catch(() => {
        say(options, "WARNING", "could not release the lock; it ends when its lease expires");
      });
      return status;
    }).catch((error: unknown) => {
      if (error instanceof AbortError && signal.aborted) return exitStatusOf(signal.reason as NodeJS.Signals);
      throw error;
    }),
  );
}

export function addLockCommand(program: Command): void {
  program
    .command("lock <path> <command...>")
    .usage("[options] <path> -- <command> [arguments...]")
    .description("run a command while holding a lock")
    .addOption(
      new Option("--ttl <time>", "how long the lock outlives this process if it dies")
        .argParser(parseTime)
        .default(10_000, "10s"),
    )
    .option("--label <text>", "what others see as the holder (default: this program, host and pid)")
    .option("--no-wait", "fail at once if another holds the lock")
    .option("--remove-directory", "leave no directory behind once nobody holds or awaits the lock")
    .action(action(lockAndRun));
}
