import { formatNumber, type Table } from "./figures.js";
import type { Report, Verdict } from "./report.js";

/** Padded, so that it reads in a terminal too. */
function markdownTable(head: readonly string[], body: readonly (readonly string[])[]): string {
  if (body.length === 0) return "";
  const widths = head.map((title, at) => Math.max(3, title.length, ...body.map((row) => row[at]?.length ?? 0)));
  const line = (cells: readonly string[]): string => {
    const padded = widths.map((width, at) => (at === 0 ? cells[at]?.padEnd(width) : cells[at]?.padStart(width)));
    return `| ${padded.join(" | ")} |`;
  };
  const rule = widths.map((width, at) => (at === 0 ? "-".repeat(width) : `${"-".repeat(width - 1)}:`));
  return [head, rule, ...body].map(line).join("\n");
}

function cell(value: number | undefined): string {
  return value === undefined ? "" : formatNumber(value);
}

function figuresTable(table: Table): string {
  const columns = [...new Set(Object.values(table).flatMap((row) => Object.keys(row)))];
  const body = Object.entries(table).map(([figure, row]) => [figure, ...columns.map((column) => cell(row[column]))]);
  return markdownTable(["figure", ...columns], body);
}

function verdictsTable(verdicts: readonly Verdict[]): string {
  const body = verdicts.map(({ name, value, against, ratio, target, result }) => [
    name,
    ...[value, against, ratio].map(cell),
    target,
    result === "missed" ? "**missed**" : result,
  ]);
  return markdownTable(["check", "figure", "against", "ratio", "target", "result"], body);
}

export function toMarkdown({ section, notes, table, verdicts, failures }: Report, machine: string): string {
  const failed = failures.map((failure) => `**Failed:** ${failure}`);
  const blocks = [`## ${section}`, `${machine}.`, ...notes, figuresTable(table), verdictsTable(verdicts), ...failed];
  return `${blocks.filter(Boolean).join("\n\n")}\n`;
}
