// The rules by which verdicts are compared. They give every server the same result, in whatever order it hears them.
import type { peer } from "../../protocol/generated/messages.js";
import { MAX_ADDRESSES_LENGTH } from "../../protocol/limits.js";
import type { Verdict } from "../../raft/lineage.js";

const MAX_VERDICTS = 8;
const MAX_CHOICES = 2 ** 32;
const MAX_CLUSTER_ID_LENGTH = 64;
/** Each overrules those before it. Only the successor itself, or a person, says `yielded`. */
const OUTCOMES: readonly Verdict["outcome"][] = ["succeeded", "contested", "yielded"];

function outranks(one: Verdict, other: Verdict): boolean {
  const order = OUTCOMES.indexOf(one.outcome) - OUTCOMES.indexOf(other.outcome);
  const news = Number(one.isUsed) - Number(other.isUsed) || one.configurationId - other.configurationId;
  return (one.choices - other.choices || order || news) > 0;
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
  const { ancestor, successor, address, isUsed } = wire;
  const { choices, configurationId, succeededAt, sharedIndex, ancestorIndex, successorIndex } = wire;
  const numbers = { choices, configurationId, succeededAt, sharedIndex, ancestorIndex, successorIndex };
  const outcome = OUTCOMES.find((each) => each === wire.outcome);
  const idsFit = Math.max(ancestor.length, successor.length) <= MAX_CLUSTER_ID_LENGTH;
  const fits = idsFit && address.length <= MAX_ADDRESSES_LENGTH && choices < MAX_CHOICES;
  const isSound = outcome && fits && Object.values(numbers).every(Number.isSafeInteger);
  return isSound ? { ancestor, successor, outcome, address, isUsed, ...numbers } : undefined;
}

/** Whether an ancestor's member drew it from what it found, as against a successor's yielding or a person's choice. */
export function isFinding({ choices, outcome }: Verdict): boolean {
  return choices === 0 && outcome !== "yielded";
}
