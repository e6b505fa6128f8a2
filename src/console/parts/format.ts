export function count(value: number | undefined): string {
  return value === undefined ? "–" : value.toLocaleString("en-US", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

export function counted(value: number, noun: string, nouns = `${noun}s`): string {
  return `${count(value)} ${value === 1 ? noun : nouns}`;
}

export function size(bytes: number | undefined): string {
  if (bytes === undefined) return "–";
  const units = ["B", "KiB", "MiB", "GiB"];
  const power = units.findLastIndex((_, at) => at === 0 || bytes >= 1024 ** at);
  return `${count(bytes / 1024 ** power)} ${units[power]}`;
}

const TIME_UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
] as const;

export function duration(milliseconds: number): string {
  const [unit, length] = TIME_UNITS.find(([, each]) => milliseconds >= 2 * each) ?? ["s", 1000];
  return `${count(milliseconds / length)} ${unit}`;
}

export function percent(part: number, whole: number): string {
  const share = (100 * part) / (whole || 1);
  return share > 0 && share < 0.1 ? "<0.1%" : `${count(share)}%`;
}
