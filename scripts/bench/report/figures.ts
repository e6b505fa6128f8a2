/** By name, which ends in the unit. */
export type Figures = Record<string, number>;

/** By figure, then by column. */
export type Table = Record<string, Record<string, number>>;

/** NaN when there are no values. */
export function quantile(values: readonly number[], share: number): number {
  return Float64Array.from(values).sort()[Math.floor(values.length * share)] ?? Number.NaN;
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

/** Three significant digits, which is more than any run repeats. */
export function formatNumber(value: number | undefined): string {
  if (value === undefined || !Number.isFinite(value)) return "n/a";
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

export function formatCount(count: number): string {
  return count.toLocaleString("en-US");
}

export function prefixed(prefix: string, figures: Figures): Figures {
  return Object.fromEntries(Object.entries(figures).map(([name, value]) => [`${prefix} ${name}`, value]));
}
