import fc from "fast-check";

/** Fixed, so that CI is repeatable. Set FUZZ_SEED and FUZZ_RUNS to explore. */
export function fuzzing(runs: number) {
  return { seed: Number(process.env.FUZZ_SEED ?? 5254), numRuns: Number(process.env.FUZZ_RUNS ?? runs) };
}

export const bytes = (maxLength: number) =>
  fc.uint8Array({ maxLength, size: "max" }).map((array) => Buffer.from(array));

/** Valid bytes with a few changed, and sometimes cut short, which reach deeper than random ones. */
export function mutated(original: Buffer) {
  const edit = fc.tuple(fc.nat(original.length - 1), fc.nat(255));
  const length = fc.oneof(fc.constant(original.length), fc.nat(original.length));
  return fc.tuple(fc.array(edit, { minLength: 1, maxLength: 4 }), length).map(([edits, end]) => {
    const copy = Buffer.from(original);
    for (const [at, value] of edits) copy[at] = value;
    return copy.subarray(0, end);
  });
}
