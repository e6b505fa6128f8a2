/** A broken invariant means that going on could lose data, so it is checked in production too. */
export function invariant(holds: unknown, what: string): asserts holds {
  if (!holds) throw new Error(`Raft invariant broken: ${what}`);
}
