// An event's id is its revision, and for a reader that asks, a hyphen and that revision's epoch.
import { MAX_DIGITS } from "./schemas.js";

export interface Position {
  readonly revision: number;
  readonly epoch?: number | undefined;
}

export const EVENT_ID_PATTERN: string = `^[0-9]{1,${MAX_DIGITS}}(?:-[0-9]{1,${MAX_DIGITS}})?$`;

/** Ahead of every cluster, so that every gateway refuses to resume from it. */
export const NOWHERE: Position = { revision: Number.MAX_SAFE_INTEGER };

export function formatEventId({ revision, epoch }: Position): string {
  return epoch === undefined ? String(revision) : `${revision}-${epoch}`;
}

/** Takes an id that fits the pattern. */
export function parseEventId(id: string): Position {
  const [revision = 0, epoch] = id.split("-").map(Number);
  return { revision, epoch };
}
