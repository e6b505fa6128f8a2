// The JSON file of a run.
import fs from "node:fs";
import type { Table } from "./figures.js";
import type { Report } from "./report.js";

export function saveReports(file: string, machine: string, reports: readonly Report[]): void {
  const sections = Object.fromEntries(
    reports.map(({ section, notes, table, verdicts, failures, samples }) => [
      section,
      { notes, table, verdicts, failures, samples },
    ]),
  );
  fs.writeFileSync(file, `${JSON.stringify({ date: new Date().toISOString(), machine, sections }, undefined, 2)}\n`);
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function isTable(value: unknown): value is Table {
  const isRow = (row: unknown): boolean => isObject(row) && Object.values(row).every(Number.isFinite);
  return isObject(value) && Object.values(value).every(isRow);
}

/** From a file that `saveReports` wrote, or from a bare table of figure, then contender, then number. */
export function loadRace(file: string): { table: Table; machine: string | undefined } {
  let saved: unknown;
  try {
    saved = JSON.parse(fs.readFileSync(file, "utf8"));
  } catch (error) {
    throw new Error(`cannot read ${file}: ${(error as Error).message}`);
  }
  if (isTable(saved)) return { table: saved, machine: undefined };
  const { sections, machine } = isObject(saved) ? saved : {};
  const table = isObject(sections) && isObject(sections.race) ? sections.race.table : undefined;
  if (!isTable(table)) throw new Error(`${file} holds no figures of the race`);
  return { table, machine: typeof machine === "string" ? machine : undefined };
}
