// The rules by which verdicts are compared. They give every server the same result, in whatever order it hears them.
import type { peer } from "../../protocol/generated/messages.js";
import { MAX_ADDRESSES_LENGTH } from "../../protocol/limits.js";
import type { Verdict } from "../../raft/lineage.js";

const MAX_VERDICTS = 8;
const MAX_CLUSTER_ID_LENGTH = 64;
/** Each overrules those before it. Only the successor itself, or a person, says `yielded`. */
const OUTCOMES: readonly Verdict["outcome"][] = ["succeeded", "contested", "yielded"];

function outranks(one: Verdict, other: Verdict): boolean {
  const order = OUTCOMES.indexOf(one.outcome) - OUTCOMES.indexOf(other.outcome);
  return (one.choices - other.choices || order || Number(one.isUsed) - Number(other.isUsed)) > 0;
}

export function stops({ outcome, ancestor, successor }: Verdict, clusterId: string): boolean {
  return outcome === "contested" || clusterId === (outcome === "succeeded" ? ancestor : successor);
}

export function otherSide({ ancestor, successor }: Verdict, clusterId: string): string {
  return clusterId === ancestor ? successor : ancestor;
}

/** A person's verdict for this cluster. */
export function chosenFor(verdict: Verdict, clusterId: string): Verdict {
  return {
    ...verdict,
    outcome: clusterId === verdict.ancestor ? "yielded" : "succeeded",
    choices: verdict.choices + 1,
  };
}

/** Returns `known` itself if the news changes nothing. When there are too many, those that stop this cluster stay. */
export function withVerdict(known: readonly Verdict[], news: Verdict, clusterId: string): readonly Verdict[] {
  const old = known.find(({ ancestor, successor }) => ancestor === news.ancestor && successor === news.successor);
  if (old && !outranks(news, old)) return known;
  if (!old && known.length >= MAX_VERDICTS && !stops(news, clusterId)) return known;
  return [news, ...known.filter((each) => each !== old)]
    .sort((a, b) => Number(stops(b, clusterId)) - Number(stops(a, clusterId)))
    .slice(0, MAX_VERDICTS);
}

/** Undefined for one that this release does not understand. */
export function verdictFromWire(wire: peer.Past.Verdict.$Properties): Verdict | undefined {
  const { ancestor, successor, choices, address, isUsed, succeededAt, sharedIndex, ancestorIndex, successorIndex } =
    wire;
  const outcome = OUTCOMES.find((each) => each === wire.outcome);
  const fits =
    Math.max(ancestor.length, successor.length) <= MAX_CLUSTER_ID_LENGTH && address.length <= MAX_ADDRESSES_LENGTH;
  const numbers = { choices, succeededAt, sharedIndex, ancestorIndex, successorIndex };
  const isSound = outcome && fits && Object.values(numbers).every(Number.isFinite);
  return isSound ? { ancestor, successor, outcome, address, isUsed, ...numbers } : undefined;
}
