import { hasQuorum, voters } from "../../raft/configuration.js";
import type { Answer, Finding } from "../../raft/messages.js";
import type { Configuration, NodeId } from "../../raft/types.js";

/** A lone voter is a majority, but its word against another's is no evidence. */
const LEAST_WITNESSES = 2;

/** The answers to one poll. */
export interface Hearing {
  readonly answers: ReadonlyMap<NodeId, Answer>;
  /** Whoever is going to answer has had time to. */
  readonly isRipe: boolean;
}

export function agree(one: Answer, other: Answer | undefined): boolean {
  return one.log === other?.log && one.state === other.state;
}

/** A borrowed state only repeats its lender's word, so it is no witness. */
function canOverrule(
  configuration: Configuration,
  { answers }: Hearing,
  isOnSide: (answer: Answer) => boolean,
): boolean {
  const isWitness = (answer: Answer | undefined): boolean =>
    answer !== undefined && !answer.borrowedAt && isOnSide(answer);
  const hasMajority = hasQuorum(configuration, (node) => isWitness(answers.get(node)));
  return hasMajority && [...answers.values()].filter(isWitness).length >= LEAST_WITNESSES;
}

/** What one poll says of the member that gave `own`. Undefined while more answers could still decide. */
export function judge(configuration: Configuration, hearing: Hearing, own: Answer): Finding["outcome"] | undefined {
  const { answers, isRipe } = hearing;
  if (canOverrule(configuration, hearing, (answer) => agree(own, answer)))
    return own.borrowedAt ? "confirmed" : "agreed";
  const others = [...answers.values()].filter((answer) => !agree(own, answer));
  for (const other of others) {
    // Between releases, the fault may as well be in the one that most of the members run.
    if (canOverrule(configuration, hearing, (answer) => agree(other, answer) && answer.release === own.release))
      return other.log === own.log ? "wrong" : "forked";
  }
  if (others.length > 0) return isRipe ? "disputed" : undefined;
  if (!isRipe || !hasQuorum(configuration, (node) => answers.has(node))) return undefined;
  const haveVotersSpoken = voters(configuration).every(({ node }) => answers.has(node));
  return own.borrowedAt && haveVotersSpoken ? "confirmed" : "agreed";
}
