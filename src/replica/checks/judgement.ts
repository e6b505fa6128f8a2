import { hasQuorum } from "../../raft/configuration.js";
import type { Answer, Finding } from "../../raft/messages.js";
import type { Configuration, NodeId } from "../../raft/types.js";

/** A lone voter is a majority, but its word against another's is no evidence. */
const LEAST_WITNESSES = 2;

export function agree(one: Answer, other: Answer | undefined): boolean {
  return one.log === other?.log && one.state === other.state;
}

/** What the answers to one poll say of the member that gave `own`. Undefined while nobody differs and too few agree. */
export function judge(
  configuration: Configuration,
  answers: ReadonlyMap<NodeId, Answer>,
  own: Answer,
): Finding["outcome"] | undefined {
  if (hasQuorum(configuration, (node) => agree(own, answers.get(node)))) return "agreed";
  const others = [...answers.values()].filter((answer) => !agree(own, answer));
  for (const other of others) {
    // Between releases, the fault may as well be in the one that most of the members run.
    const isWitness = (answer: Answer | undefined): boolean => agree(other, answer) && answer?.release === own.release;
    const hasMajority = hasQuorum(configuration, (node) => isWitness(answers.get(node)));
    if (hasMajority && others.filter(isWitness).length >= LEAST_WITNESSES)
      return other.log === own.log ? "wrong" : "forked";
  }
  return others.length > 0 ? "disputed" : undefined;
}
