import { InvalidArgumentError } from "commander";

const SECOND = 1000;
const DAY = 86_400 * SECOND;

/** Milliseconds in each unit, then its names. */
const UNITS: readonly (readonly [number, ...string[]])[] = [
  [1e-6, "ns", "nanosecond"],
  [1e-3, "us", "microsecond"],
  [1, "ms", "millisecond"],
  [SECOND, "", "s", "second"],
  [60 * SECOND, "min", "minute"],
  [3600 * SECOND, "h", "hr", "hour"],
  [DAY, "d", "day"],
  [7 * DAY, "w", "wk", "week"],
  [30.4375 * DAY, "mo", "month"],
  [365.25 * DAY, "y", "yr", "year"],
];

/** LogCabin's TIME, in milliseconds, which may be fractional. */
export function parseTime(text: string): number {
  const [, digits, unit = ""] = /^\s*\+?(\d+)\s*([a-z]*)\s*$/i.exec(text) ?? [];
  const name = unit.toLowerCase();
  const [milliseconds] = UNITS.find((names) => names.includes(name) || `${names.at(-1)}s` === name) ?? [];
  if (digits !== undefined && milliseconds !== undefined) return Number(digits) * milliseconds;
  throw new InvalidArgumentError(
    "Write a whole number and one of ns, us, ms, s, min, h, d, w, mo and y, as in 1500ms.",
  );
}

/** As LogCabin prints one: in the largest unit up to seconds that it fills, with decimals in groups of three. */
export function formatDuration(nanoseconds: bigint): string {
  const digits = String(nanoseconds);
  const groups = Math.min(3, Math.floor((digits.length - 1) / 3));
  const point = digits.length - 3 * groups;
  const fraction = digits.slice(point).replace(/(000)+$/, "");
  return `${digits.slice(0, point)}${fraction && `.${fraction}`} ${["ns", "us", "ms", "s"][groups]}`;
}

export function wholeNumberFrom(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
    throw new InvalidArgumentError(`Write a whole number ${range}.`);
  };
}
