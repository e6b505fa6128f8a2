import { inspect } from "node:util";
import { type Figures, formatNumber, median, type Table } from "./figures.js";

const RELATIONS = {
  "at least": (value: number, limit: number): boolean => value >= limit,
  "at most": (value: number, limit: number): boolean => value <= limit,
  over: (value: number, limit: number): boolean => value > limit,
  under: (value: number, limit: number): boolean => value < limit,
};

export type Goal = readonly [relation: keyof typeof RELATIONS, limit: number];

export interface Verdict {
  readonly name: string;
  readonly value: number;
  /** Where there are these two, the target is for the ratio. */
  readonly against?: number;
  readonly ratio?: number;
  readonly target: string;
  readonly result: "met" | "missed" | "not measured" | "reported";
}

const startedAt = performance.now();

/** On standard error, so that standard output is the Markdown alone. */
export function progress(text: string): void {
  const seconds = Math.floor((performance.now() - startedAt) / 1000);
  console.error(`[${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}] ${text}`);
}

function judge(value: number, goal: Goal | undefined): Pick<Verdict, "target" | "result"> {
  if (!goal) return { target: "none", result: Number.isFinite(value) ? "reported" : "not measured" };
  const [relation, limit] = goal;
  const target = `${relation} ${Number(limit.toPrecision(4))}`;
  if (!Number.isFinite(value)) return { target, result: "not measured" };
  return { target, result: RELATIONS[relation](value, limit) ? "met" : "missed" };
}

/** What one section found. A figure that is recorded several times counts as its median. */
export class Report {
  readonly notes: string[] = [];
  readonly failures: string[] = [];
  readonly verdicts: Verdict[] = [];
  readonly samples: Record<string, Record<string, number[]>> = {};

  constructor(readonly section: string) {}

  get table(): Table {
    const rows = Object.entries(this.samples).map(([figure, columns]) => {
      return [figure, Object.fromEntries(Object.entries(columns).map(([column, values]) => [column, median(values)]))];
    });
    return Object.fromEntries(rows);
  }

  progress(text: string): void {
    progress(`${this.section}: ${text}`);
  }

  record(column: string, figures: Figures): void {
    for (const [figure, value] of Object.entries(figures)) {
      const row = this.samples[figure] ?? {};
      this.samples[figure] = { ...row, [column]: [...(row[column] ?? []), value] };
    }
    const parts = Object.entries(figures).map(([figure, value]) => `${figure} = ${formatNumber(value)}`);
    this.progress(`${column}: ${parts.join("; ")}`);
  }

  /** NaN for what was not measured. */
  figure(column: string, figure: string): number {
    return median(this.samples[figure]?.[column] ?? []);
  }

  check(name: string, value: number, goal: Goal): void {
    this.verdicts.push({ name, value, ...judge(value, goal) });
  }

  compare(name: string, value: number, against: number, goal?: Goal): void {
    const ratio = value / against;
    this.verdicts.push({ name, value, against, ratio, ...judge(ratio, goal) });
  }

  /** Runs one part. Its failure is reported, and costs no other part its figures. */
  async attempt(part: string, work: () => Promise<unknown>): Promise<void> {
    this.progress(part);
    try {
      await work();
    } catch (error) {
      this.failures.push(`${part}: ${error instanceof Error ? error.message : String(error)}`);
      this.progress(`${part} FAILED: ${inspect(error)}`);
    }
  }
}
