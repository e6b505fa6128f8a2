// `npm run bench`. The exit status is 1 when something could not be measured; a missed target is only reported.
import fs from "node:fs";
import path from "node:path";
import { DAEMON_PROGRAM } from "../../src/server/daemon-process.js";
import { cleanUpAtExit } from "./host/scratch.js";
import { describeMachine } from "./host/usage.js";
import { type Options, parseCommandLine, type SectionName } from "./options.js";
import { drawChart } from "./report/chart.js";
import { toMarkdown } from "./report/markdown.js";
import { progress, Report } from "./report/report.js";
import { loadRace, saveReports } from "./report/saved.js";

type Section = (report: Report, options: Options) => Promise<void>;

// Loaded late, because they need the build, and --help and --from do not.
const SECTIONS: Readonly<Record<SectionName, () => Promise<Section>>> = {
  race: async () => (await import("./sections/race.js")).race,
  strain: async () => (await import("./sections/strain.js")).strain,
  library: async () => (await import("./sections/library.js")).library,
  export: async () => (await import("./sections/export.js")).exporting,
  scale: async () => (await import("./sections/scale.js")).scale,
  crowd: async () => (await import("./sections/crowd.js")).crowd,
  shapes: async () => (await import("./sections/shapes.js")).shapes,
  audit: async () => (await import("./sections/audit.js")).audit,
  gateway: async () => (await import("./sections/gateway.js")).gateway,
  waits: async () => (await import("./sections/waits.js")).waits,
  members: async () => (await import("./sections/members.js")).members,
  checks: async () => (await import("./sections/checks.js")).checks,
  soak: async () => (await import("./sections/soak.js")).soak,
};

function checkReadiness({ json, chart }: Options): void {
  if (process.platform !== "linux") throw new Error("the benchmark reads /proc, so it needs Linux");
  if (!fs.existsSync(DAEMON_PROGRAM)) throw new Error("there is no build to measure; run `npm run build` first");
  for (const file of [json, chart]) if (file) fs.accessSync(path.dirname(path.resolve(file)), fs.constants.W_OK);
}

/** Resolves to whether every part ran. */
async function runSections(names: readonly SectionName[], options: Options): Promise<boolean> {
  checkReadiness(options);
  cleanUpAtExit();
  const machine = describeMachine();
  const reports: Report[] = [];
  for (const name of names) {
    const report = new Report(name);
    reports.push(report);
    await report.attempt("running", async () => (await SECTIONS[name]())(report, options));
    console.log(toMarkdown(report, machine));
    // After each section, so that an interrupted run keeps what it has.
    if (options.json) saveReports(options.json, machine, reports);
    const { chart } = options;
    if (chart && name === "race") {
      await report.attempt("drawing", async () => fs.writeFileSync(chart, drawChart(report.table, machine)));
    }
  }
  const results = reports.flatMap(({ verdicts }) => verdicts.map(({ result }) => result));
  const tally = (wanted: string): number => results.filter((result) => result === wanted).length;
  const failureCount = reports.flatMap(({ failures }) => failures).length;
  progress(`targets: ${tally("met")} met, ${tally("missed")} missed; parts that failed to run: ${failureCount}`);
  return failureCount === 0;
}

const { sections, options } = parseCommandLine();
try {
  if (options.from && options.chart) {
    const { table, machine } = loadRace(options.from);
    fs.writeFileSync(options.chart, drawChart(table, machine));
  } else if (!(await runSections(sections, options))) {
    process.exitCode = 1;
  }
} catch (error) {
  console.error(`bench: ${(error as Error).message}`);
  process.exitCode = 1;
}
process.exit();
