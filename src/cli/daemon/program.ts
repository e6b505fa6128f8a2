import fs from "node:fs";
import { Command, InvalidArgumentError, Option } from "commander";
import { TlsFileError } from "../../rpc/tls/pem.js";
import { checkAuditFile } from "../../server/audit/audit-file.js";
import { CertificateFiles } from "../../server/certificates/certificate-files.js";
import { type Config, loadSettings } from "../../server/config/config.js";
import { refuseSharedPorts } from "../../server/config/shared-ports.js";
import { bootstrap, inspect, recover, restore } from "../../server/offline/tasks.js";
import { tuneHeap } from "../../server/process/heap.js";
import { memoryWarning } from "../../server/process/memory.js";
import { place } from "../../server/process/placement.js";
import { formatTime } from "../../text/expiry.js";
import { printable, printableLines, toPrintableJson } from "../../text/printable.js";
import { typedFlags, warnOfLostValues } from "../flag-checks.js";
import { endOnUnhandledSignals, killSelf } from "../forced-exit.js";
import { configure, runProgram, tell, UsageError } from "../run-program.js";
import { detach, serve } from "./serve.js";

interface Options {
  readonly config?: string;
  readonly bootstrap?: true;
  readonly restore?: string;
  readonly recover?: true;
  readonly inspect?: true;
  readonly export?: true;
  readonly json?: true;
  readonly test?: true;
  readonly log?: string;
  readonly pidfile?: string;
  readonly daemon?: true;
}

async function inspectionReport(config: Config, json: boolean): Promise<string> {
  const facts = await inspect(config);
  if (json) return toPrintableJson(facts);
  return Object.entries(facts)
    .map(([name, value]) => `${name.padEnd(10)} ${printable(String(value))}`)
    .join("\n");
}

async function tlsReport({ tls: files, addresses }: Config): Promise<string> {
  if (!files) return "TLS is off.";
  const { inUse, warnings, expiryWarning, expiresAt } = await CertificateFiles.open(files, addresses);
  if (inUse.misnamed) throw new TlsFileError(inUse.misnamed);
  for (const warning of [...warnings, expiryWarning]) if (warning) warn(warning);
  const list = files.crl ? "a revocation list" : "no revocation list";
  return `TLS is on, with ${list} and a certificate that is valid until ${formatTime(expiresAt)}.`;
}

async function testReport(config: Config): Promise<string> {
  const tls = await tlsReport(config);
  if (config.auditLogFile) await checkAuditFile(config.auditLogFile);
  await refuseSharedPorts(config);
  const shortOfMemory = memoryWarning(config.maxTreeBytes);
  if (shortOfMemory) warn(shortOfMemory);
  return `The configuration is valid: server ${config.serverId} on ${config.addresses}, storage in ${config.folder}.\n${tls}`;
}

/** The options that do one thing and exit. */
const TASKS = ["test", "bootstrap", "restore", "recover", "inspect", "export"];

function taskReport(config: Config, options: Options): Promise<string> {
  if (options.test) return testReport(config);
  if (options.bootstrap) return bootstrap(config);
  if (options.restore !== undefined) return restore(config, options.restore);
  if (options.recover) return recover(config);
  return inspectionReport(config, options.json === true);
}

function warn(text: string): void {
  tell(`logcabind: ${text}`);
}

function isReadableAgain(file: string): boolean {
  return !/^\/dev\/(stdin$|fd\/)/.test(file) && !fs.statSync(file).isFIFO();
}

async function run(options: Options, program: Command): Promise<void> {
  if (options.daemon && !options.log) throw new UsageError("--daemon needs --log FILE, because it leaves no terminal");
  if (options.json && !options.inspect) warn("--json has no effect without --inspect");
  const settings = loadSettings(options.config, process.env);
  const [chosen] = typedFlags(program, TASKS);
  if (!chosen) {
    if (options.daemon && options.config && !isReadableAgain(options.config)) {
      throw new UsageError("with --daemon, --config must be a file and not a pipe, because the daemon reads it again");
    }
    return options.daemon ? detach(options) : serve(settings, options);
  }
  const config = await place(settings);
  for (const flag of typedFlags(program, ["log", "pidfile", "daemon"])) warn(`${flag} has no effect with ${chosen}`);
  for (const remark of [...config.notices, ...config.warnings]) warn(remark);
  // Loaded late, so that a running server does not hold the client.
  if (options.export) return (await import("./export-storage.js")).exportStorage(config);
  process.stdout.write(`${printableLines(await taskReport(config, options))}\n`);
}

function task(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.conflicts(TASKS.filter((name) => name !== option.name()));
}

function oneBackup(file: string, earlier: string | undefined): string {
  if (earlier === undefined || earlier === file) return file;
  throw new InvalidArgumentError("Only one backup can be restored.");
}

const program = configure(new Command("logcabind"))
  .description("Runs one server of a cluster. Each key of its configuration can also be set as LOGCABIN_KEY_NAME.")
  .option("-c, --config <file>", "the configuration file (default: logcabin.conf)")
  .addOption(task("-t, --test", "check the configuration and exit"))
  .option("-l, --log <file>", "log there instead of to stderr")
  .option("-p, --pidfile <file>", "write the process id there, and remove it at exit")
  .option("-d, --daemon", "detach once the server is up; needs --log")
  .addOption(task("-b, --bootstrap", "found a new cluster of this server alone in empty storage, and exit"))
  .addOption(
    task("--restore <file>", "found a new cluster from a backup in empty storage, and exit").argParser(oneBackup),
  )
  .addOption(task("--recover", "found a new cluster from this server's storage after a lost quorum, and exit"))
  .addOption(task("--inspect", "verify and summarise stopped storage, and exit"))
  .addOption(task("--export", "print the tree in stopped storage as `logcabin export` would, and exit"))
  .option("--json", "print --inspect's summary as JSON")
  .action(run);
warnOfLostValues(program, warn);
// Until the server is up, or during a task, a thread may be waiting for the disk.
endOnUnhandledSignals(killSelf);
tuneHeap();
await runProgram(program);
