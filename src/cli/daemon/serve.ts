import fs from "node:fs";
import type { Config } from "../../server/config/config.js";
import { LogOutput } from "../../server/log-output.js";
import { Logs } from "../../server/logs.js";
import { logStats } from "../../server/monitoring/stats.js";
import { Server } from "../../server/server.js";
import { StorageError } from "../../storage/errors.js";
import { forkDaemon, TETHER_VARIABLE } from "../../testing/daemon-process.js";
import { describeError, tell, UsageError } from "../run-program.js";

export interface ServeOptions {
  readonly config?: string;
  readonly log?: string;
  readonly pidfile?: string;
}

function writePidfile(file: string): void {
  const contents = `${process.pid}\n`;
  try {
    fs.writeFileSync(file, contents);
  } catch (error) {
    throw new UsageError(`cannot write the pid file ${file}: ${(error as Error).message}`);
  }
  process.on("exit", () => {
    if (fs.existsSync(file) && fs.readFileSync(file, "utf8") === contents) fs.rmSync(file, { force: true });
  });
}

function handleSignals(server: Server, logs: Logs): () => void {
  let stopping = false;
  const stop = (): void => {
    if (stopping) return;
    stopping = true;
    logs.of.server.info("stopping");
    server.stop().then(() => process.exit(0));
  };
  process.on("SIGINT", stop).on("SIGTERM", stop);
  process.on("SIGHUP", () => server.reloadCertificates());
  process.on("SIGUSR1", () => logStats(server.context));
  process.on("SIGUSR2", () => {
    try {
      logs.output.reopen();
      logs.of.server.info("reopened the log");
    } catch (error) {
      logs.of.server.error(describeError(error));
    }
  });
  return stop;
}

async function start(config: Config, options: ServeOptions): Promise<void> {
  const logs = new Logs(new LogOutput(options.log), config.logPolicy);
  const die = (error: unknown): never => {
    const text = error instanceof StorageError ? error.message : String((error as Error).stack ?? error);
    logs.of.server.error(text);
    if (options.log || !logs.of.server.isLevelEnabled("error")) tell(`logcabind: ${text}`);
    return process.exit(1);
  };
  process.on("uncaughtException", die);
  try {
    const server = await Server.start(config, logs, die);
    const stop = handleSignals(server, logs);
    if (process.env[TETHER_VARIABLE]) {
      if (process.connected) process.on("disconnect", stop);
      else stop();
    }
    try {
      // Only now, so that a second server refused for a lock or a port leaves the first one's file alone.
      if (options.pidfile) writePidfile(options.pidfile);
    } catch (error) {
      await server.stop();
      throw error;
    }
  } catch (error) {
    if (options.log) logs.of.server.error(describeError(error));
    throw error;
  }
}

/** Resolves once the server is up; it then runs until a signal stops it. */
export async function serve(config: Config, options: ServeOptions): Promise<void> {
  await start(config, options);
  // For a parent that used `forkDaemon`.
  if (process.connected) process.send?.("ready", undefined, undefined, () => {});
}

export async function detach({ config, log, pidfile }: ServeOptions): Promise<void> {
  const flags = Object.entries({ config, log, pidfile }).flatMap(([name, value]) =>
    value ? `--${name}=${value}` : [],
  );
  const daemon = await forkDaemon(flags, { outliveParent: true });
  daemon.unref();
}
