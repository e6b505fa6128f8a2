// Follows the cluster's health, and remembers enough of it to plot rates and tell what has happened.
import { useRef } from "preact/hooks";
import { fetchJson } from "./api.js";
import { type Live, sleep, useLive } from "./live.js";
import type { Health, Member } from "./types.js";

export const HISTORY_MS = 60_000;
const POLL_MS = 500;
const PATIENCE_MS = 6000;
/** Rates are taken over this long, which smooths them. */
const RATE_WINDOW_MS = 1500;
const MAX_HAPPENINGS = 8;

export interface Sample {
  readonly at: number;
  readonly health: Health;
}

export interface Happening {
  readonly at: number;
  readonly tone: "good" | "bad";
  readonly text: string;
}

export interface ClusterHistory {
  readonly health: Health;
  readonly samples: readonly Sample[];
  /** Newest first. */
  readonly happenings: readonly Happening[];
}

export interface Point {
  readonly at: number;
  readonly value: number;
}

export function nameOf({ id, address }: Member): string {
  return id === null ? address : `Server ${id}`;
}

export function highest({ members }: Health, field: "term" | "commitIndex" | "lag"): number | undefined {
  const values = members.flatMap((member) => (member.problem && field !== "lag" ? [] : (member[field] ?? [])));
  return values.length > 0 ? Math.max(...values) : undefined;
}

function compare(before: Health, now: Health): Omit<Happening, "at">[] {
  const found: Omit<Happening, "at">[] = [];
  for (const member of now.members) {
    const old = before.members.find(({ address }) => address === member.address);
    if (!old) found.push({ tone: "good", text: `${nameOf(member)} joined` });
    else if (old.reachable && !member.reachable) found.push({ tone: "bad", text: `${nameOf(old)} stopped answering` });
    else if (!old.reachable && member.reachable) found.push({ tone: "good", text: `${nameOf(member)} is back` });
  }
  if (now.leader === before.leader) return found;
  if (now.leader === null) return [{ tone: "bad", text: "The cluster lost its leader" }, ...found];
  return [{ tone: "good", text: `Server ${now.leader} took the lead in term ${highest(now, "term")}` }, ...found];
}

function extend(history: ClusterHistory | undefined, health: Health): ClusterHistory {
  const at = Date.now();
  const recent = history?.samples.filter((sample) => sample.at > at - HISTORY_MS - 2 * RATE_WINDOW_MS) ?? [];
  const news = history ? compare(history.health, health).map((each) => ({ ...each, at })) : [];
  const happenings = [...news, ...(history?.happenings ?? [])].slice(0, MAX_HAPPENINGS);
  return { health, samples: [...recent, { at, health }], happenings };
}

/** How fast one of the counters of the leader rises, per second. With no leader, nothing does. */
export function ratesOf(samples: readonly Sample[], field: "commitIndex" | "storageBytes"): Point[] {
  return samples.slice(1).map(({ at, health }) => {
    const earlier = samples.findLast((sample) => sample.at <= at - RATE_WINDOW_MS) ?? (samples[0] as Sample);
    const leader = health.members.find(({ id }) => id !== null && id === health.leader);
    const before = earlier.health.members.find(({ id }) => id === leader?.id)?.[field];
    const rise = before === undefined ? 0 : (leader?.[field] ?? 0) - before;
    return { at, value: (1000 * Math.max(0, rise)) / Math.max(1, at - earlier.at) };
  });
}

export function useCluster(): Live<ClusterHistory> {
  const history = useRef<ClusterHistory | undefined>(undefined);
  return useLive("status", {
    async load(signal: AbortSignal): Promise<ClusterHistory> {
      const patience = AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]);
      history.current = extend(history.current, await fetchJson("v1/status", { signal: patience }));
      return history.current;
    },
    wait: (_, tookMs) => sleep(POLL_MS - tookMs),
  });
}

export function hasFinding({ checks }: Member): boolean {
  return checks !== undefined && checks.outcome !== "ok";
}

/** By the member that is furthest on. Undefined if none says. */
export function spaceOf({ members }: Health): { used: number; limit: number } | undefined {
  const telling = members.filter(({ maxTreeBytes, problem }) => maxTreeBytes && !problem);
  const [best] = telling.sort((a, b) => (b.commitIndex ?? 0) - (a.commitIndex ?? 0));
  return best && { used: best.treeBytes ?? 0, limit: best.maxTreeBytes ?? 0 };
}
