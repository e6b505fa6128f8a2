// Finds the known key or variable that an unknown one was meant to be.
import { distance } from "fastest-levenshtein";

const TYPO_DISTANCE = 3;
const UNIT = /(millis(econds)?|msecs?|ms|seconds|secs?)$/;

function plain(name: string): string {
  return name
    .slice(0, 100)
    .toLowerCase()
    .replace(/[\s_.-]/g, "");
}

function best(candidates: readonly string[], cost: (candidate: string) => number): string {
  return candidates.reduce((winner, next) => (cost(next) < cost(winner) ? next : winner));
}

/** The candidate that is so close that the name must be a typing mistake for it. */
export function mistypedFor(name: string, candidates: readonly string[]): string | undefined {
  const edits = (candidate: string): number => distance(plain(name), plain(candidate));
  const closest = best(candidates, edits);
  return edits(closest) <= TYPO_DISTANCE ? closest : undefined;
}

/**
 * The most similar candidate. A plain count of edits would favour short ones, so the count is divided by the length.
 * Units of time are ignored, and a candidate that contains the name is preferred.
 */
export function nearest(name: string, candidates: readonly string[]): string {
  const stemOf = (text: string): string => plain(text.replace(/^LOGCABIN_/, "")).replace(UNIT, "");
  const stem = stemOf(name);
  return best(candidates, (candidate) => {
    const other = stemOf(candidate);
    return distance(stem, other) / Math.max(stem.length, other.length) - Number(other.includes(stem));
  });
}
