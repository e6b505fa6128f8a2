import { plural } from "./printable.js";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
const NOTICE_MS = 30 * DAY_MS;

/** Whether a certificate's end is near enough to warn of. */
export function expiresSoon(expiresAt: number): boolean {
  return expiresAt - Date.now() < NOTICE_MS;
}

export function formatTime(milliseconds: number): string {
  return new Date(milliseconds).toISOString().replace(".000", "");
}

/** As in "expires on 2030-01-31T12:00:00Z, in 5 days". */
export function describeExpiry(expiresAt: number): string {
  const leftMs = expiresAt - Date.now();
  if (leftMs <= 0) return `expired on ${formatTime(expiresAt)}`;
  const [unitMs, unit] =
    leftMs > 2 * DAY_MS ? [DAY_MS, "day"] : leftMs > 2 * HOUR_MS ? [HOUR_MS, "hour"] : [MINUTE_MS, "minute"];
  return `expires on ${formatTime(expiresAt)}, in ${plural(Math.ceil(leftMs / unitMs), unit)}`;
}
