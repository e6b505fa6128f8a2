import { Command, Option } from "commander";
import { readTlsFiles } from "../../rpc/tls-files.js";
import { type Config, loadConfig } from "../../server/config/config.js";
import { bootstrap, inspect, recover, restore } from "../../server/offline.js";
import { printable, printableJson, printableLines } from "../../text/printable.js";
import { configure, runProgram, tell, UsageError } from "../run-program.js";
import { detach, serve } from "./serve.js";

interface Options {
  readonly config?: string;
  readonly bootstrap?: true;
  readonly restore?: string;
  readonly recover?: true;
  readonly inspect?: true;
  readonly json?: true;
  readonly test?: true;
  readonly log?: string;
  readonly pidfile?: string;
  readonly daemon?: true;
}

async function inspectionReport(config: Config, json: boolean): Promise<string> {
  const facts = await inspect(config);
  if (json) return printableJson(JSON.stringify(facts));
  return Object.entries(facts)
    .map(([name, value]) => `${name.padEnd(10)} ${printable(String(value))}`)
    .join("\n");
}

/** The report of an option that does one thing and exits; undefined when the server is to run. */
function oneOffTask(config: Config, options: Options): Promise<string> | string | undefined {
  if (options.test) {
    if (config.tls) readTlsFiles(config.tls);
    return `The configuration is valid: server ${config.serverId} on ${config.addresses}, storage in ${config.folder}.`;
  }
  if (options.bootstrap) return bootstrap(config);
  if (options.restore !== undefined) return restore(config, options.restore);
  if (options.recover) return recover(config);
  return options.inspect && inspectionReport(config, options.json === true);
}

async function run(options: Options): Promise<void> {
  if (options.daemon && !options.log) throw new UsageError("--daemon needs --log FILE, because it leaves no terminal");
  const config = loadConfig(options.config, process.env);
  const task = oneOffTask(config, options);
  if (task === undefined) return options.daemon ? detach(options) : serve(config, options);
  for (const remark of [...config.notices, ...config.warnings]) tell(`logcabind: ${remark}`);
  process.stdout.write(`${printableLines(await task)}\n`);
}

const TASKS = ["bootstrap", "restore", "recover", "inspect"];

function task(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.conflicts(TASKS.filter((name) => name !== option.name()));
}

await runProgram(
  configure(new Command("logcabind"))
    .description("Runs one server of a cluster. Each key of its configuration can also be set as LOGCABIN_KEY_NAME.")
    .option("-c, --config <file>", "the configuration file (default: logcabin.conf)")
    .option("-t, --test", "check the configuration and exit")
    .option("-l, --log <file>", "log there instead of to stderr")
    .option("-p, --pidfile <file>", "write the process id there, and remove it at exit")
    .option("-d, --daemon", "detach once the server is up; needs --log")
    .addOption(task("--bootstrap", "found a new cluster of this server alone in empty storage, and exit"))
    .addOption(task("--restore <file>", "found a new cluster from a backup in empty storage, and exit"))
    .addOption(task("--recover", "found a new cluster from this server's storage after a lost quorum, and exit"))
    .addOption(task("--inspect", "verify and summarise stopped storage, and exit"))
    .option("--json", "print --inspect's summary as JSON")
    .action(run),
);
