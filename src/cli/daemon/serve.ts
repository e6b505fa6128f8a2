import { AuditFile } from "../../server/audit/audit-file.js";
import type { Config, Settings } from "../../server/config/config.js";
import { DEFAULTS } from "../../server/config/keys.js";
import { refuseSharedPorts } from "../../server/config/shared-ports.js";
import { forkDaemon, TETHER_VARIABLE } from "../../server/daemon-process.js";
import { LogOutput } from "../../server/logging/log-output.js";
import { Logs } from "../../server/logging/logs.js";
import { logStats } from "../../server/monitoring/stats.js";
import { descriptorLimit, fitToDescriptors } from "../../server/process/descriptors.js";
import { place } from "../../server/process/placement.js";
import { RestartingServer } from "../../server/process/restarting-server.js";
import { describeError } from "../run-program.js";
import { Exits } from "./exits.js";
import { removePidfile, writePidfile } from "./pidfile.js";

interface ServeOptions {
  readonly config?: string;
  readonly log?: string;
  readonly pidfile?: string;
}

/** For a parent that used `forkDaemon`. */
function announceReady(): void {
  if (process.connected) process.send?.("ready", undefined, undefined, () => {});
}

function handleSignals(server: RestartingServer, logs: Logs, audit: AuditFile | undefined, exits: Exits): () => void {
  let stopping = false;
  const stop = (): void => {
    if (stopping) return;
    stopping = true;
    logs.of.server.info("stopping");
    exits.after(server.stop()).catch(exits.die);
  };
  process.on("SIGINT", stop).on("SIGTERM", stop);
  process.on("SIGHUP", () => server.reloadCertificates());
  process.on("SIGUSR1", () => logStats(server.parts));
  const reopen = (file: LogOutput | AuditFile, name: string): Promise<void> =>
    file.reopen().then(
      () => logs.of.server.info(`reopened the ${name}`),
      (error: unknown) => logs.of.server.error(describeError(error)),
    );
  process.on("SIGUSR2", () => {
    void reopen(logs.output, "log");
    if (audit) void reopen(audit, "audit log");
  });
  return stop;
}

/** A wait for names can be long. So the process counts as started once it begins, and a signal ends it. */
async function placePatiently(settings: Settings, logs: Logs, { pidfile }: ServeOptions): Promise<Config> {
  const exits = Object.assign(new Exits(logs, undefined), { pidfile });
  const giveUp = (): void => void exits.after(Promise.resolve());
  let hasWaited = false;
  const events = ["SIGINT", "SIGTERM", ...(process.env[TETHER_VARIABLE] ? ["disconnect"] : [])];
  for (const event of events) process.on(event, giveUp);
  try {
    return await place(settings, async (why) => {
      if (logs.isDue(why)) logs.of.server.warn(why);
      if (hasWaited) return;
      hasWaited = true;
      if (pidfile) await writePidfile(pidfile);
      announceReady();
    });
  } finally {
    for (const event of events) process.off(event, giveUp);
  }
}

async function start(settings: Settings, options: ServeOptions): Promise<void> {
  const output = new LogOutput(options.log);
  await output.reopen();
  const logs = new Logs(output, settings.given.logPolicy ?? DEFAULTS.logPolicy);
  try {
    const config = await placePatiently(settings, logs, options);
    await refuseSharedPorts(config);
    const audit = config.auditLogFile ? new AuditFile(config.auditLogFile) : undefined;
    const exits = new Exits(logs, audit);
    process.on("uncaughtException", exits.die);
    await audit?.reopen();
    const fitted = fitToDescriptors(config, await descriptorLimit());
    const server = await RestartingServer.start(fitted, logs, audit, exits.die);
    const stop = handleSignals(server, logs, audit, exits);
    try {
      // The pid file is written only now. A second server, refused for a lock or a port, must leave the first one's
      // alone.
      exits.pidfile = options.pidfile;
      if (options.pidfile) await writePidfile(options.pidfile);
    } catch (error) {
      await server.stop();
      throw error;
    }
    if (process.env[TETHER_VARIABLE]) {
      if (process.connected) process.on("disconnect", stop);
      else stop();
    }
  } catch (error) {
    if (options.log) logs.of.server.error(describeError(error));
    if (options.pidfile) await removePidfile(options.pidfile).catch(() => {});
    throw error;
  } finally {
    await output.flush();
  }
}

/** Resolves once the server is up; it then runs until a signal stops it. */
export async function serve(settings: Settings, options: ServeOptions): Promise<void> {
  await start(settings, options);
  announceReady();
}

export async function detach({ config, log, pidfile }: ServeOptions): Promise<void> {
  const flags = Object.entries({ config, log, pidfile }).flatMap(([name, value]) =>
    value ? `--${name}=${value}` : [],
  );
  const daemon = await forkDaemon(flags, { outliveParent: true });
  daemon.unref();
}
