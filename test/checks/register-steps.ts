// Turns one key's history into steps over small integers, and settles what can be inferred about unknown outcomes.

/** Undefined means that the file is absent, as it is at first. */
export type Value = string | undefined;

interface Call {
  readonly key: string;
  /** On any one clock. Calls whose intervals touch count as concurrent. */
  readonly start: number;
  /** Undefined when the outcome is unknown: the call may take effect at any time after `start`, or never. */
  readonly end: number | undefined;
}

/** Leave out calls that certainly had no effect. Without an `end`, a read's `value` and `swapped` are ignored. */
export type Operation = Call &
  (
    | { readonly kind: "read"; readonly value: Value }
    | { readonly kind: "write"; readonly value: string }
    | { readonly kind: "remove" }
    | { readonly kind: "compareAndSet"; readonly expected: Value; readonly value: Value; readonly swapped?: boolean }
  );

export const ABSENT = 0;
/** Stands for every value that no call read or compared with, since nothing tells those apart. */
const UNSEEN = 1;

export interface Step {
  readonly operation: Operation;
  /** The value that the register must hold, must not hold, and holds afterwards. */
  readonly needs: number | undefined;
  readonly forbids: number | undefined;
  readonly writes: number | undefined;
  /** Undefined for a step that need not happen. */
  end: number | undefined;
}

export interface Steps {
  readonly steps: readonly Step[];
  /** The values that the register can take only once. */
  readonly unrepeatable: ReadonlySet<number>;
  /** For each value, the last to start of the steps that certainly saw it. */
  readonly lastWitness: ReadonlyMap<number, Step>;
}

function toSteps(history: readonly Operation[]): Step[] {
  const operations = history.filter(({ kind, end }) => kind !== "read" || end !== undefined);
  const numbers = new Map<Value, number>([[undefined, ABSENT]]);
  for (const operation of operations) {
    if (operation.kind !== "read" && operation.kind !== "compareAndSet") continue;
    const seen = operation.kind === "read" ? operation.value : operation.expected;
    if (!numbers.has(seen)) numbers.set(seen, numbers.size + 1);
  }
  const numberOf = (value: Value): number => numbers.get(value) ?? UNSEEN;
  return operations.map((operation) => {
    const { end } = operation;
    let needs: number | undefined;
    let forbids: number | undefined;
    let writes: number | undefined;
    if (operation.kind === "read") needs = numberOf(operation.value);
    else if (operation.kind === "write") writes = numberOf(operation.value);
    else if (operation.kind === "remove") writes = ABSENT;
    else if (end !== undefined && !operation.swapped) forbids = numberOf(operation.expected);
    else [needs, writes] = [numberOf(operation.expected), numberOf(operation.value)];
    return { operation, needs, forbids, writes, end };
  });
}

export function prepare(history: readonly Operation[]): Steps {
  const steps = toSteps(history);
  const soleWriter = new Map<number, Step | undefined>();
  for (const step of steps) {
    if (step.writes !== undefined) soleWriter.set(step.writes, soleWriter.has(step.writes) ? undefined : step);
  }
  const unrepeatable = new Set<number>(soleWriter.has(ABSENT) ? [] : [ABSENT]);
  for (const [value, writer] of soleWriter) if (writer && value > UNSEEN) unrepeatable.add(value);

  // The only call that could have written a value did take effect, and did so before a call that saw it ended.
  const lastWitness = new Map<number, Step>();
  const witnesses = steps.filter(({ end }) => end !== undefined).sort((a, b) => (a.end ?? 0) - (b.end ?? 0));
  for (const witness of witnesses) {
    const { needs, end = 0, operation } = witness;
    if (needs === undefined) continue;
    if (operation.start >= (lastWitness.get(needs)?.operation.start ?? operation.start)) {
      lastWitness.set(needs, witness);
    }
    const writer = unrepeatable.has(needs) ? soleWriter.get(needs) : undefined;
    if (!writer || writer.end !== undefined) continue;
    writer.end = Math.max(end, writer.operation.start);
    witnesses.push(writer);
  }
  return { steps, unrepeatable, lastWitness };
}
