// Checks that histories of registers, one per key, are linearizable. It sweeps each history once in order of time,
// keeping every distinct state that the calls so far can have left, and orders a call only when its end forces that.
// It is fastest when no two writes carry the same value.
import { ABSENT, type Operation, prepare, type Step, type Steps } from "./register-steps.js";

export type { Operation, Value } from "./register-steps.js";

export type Verdict =
  | { readonly result: "linearizable" }
  | {
      /** Inconclusive: no order was found, but the bound on states cut the search short. */
      readonly result: "violation" | "inconclusive";
      readonly key: string;
      /** The call that fits in no order, the calls concurrent with it, and later ones that pin the value. */
      readonly operations: readonly Operation[];
      readonly explanation: string;
    };

/** A narrow search settles nearly every history; a wider one runs only when that fails after dropping states. */
const FIRST_WIDTH = 16;
const WIDENING = 8;
const DEFAULT_MAX_STATES = 1024;
const VISITS_PER_STATE = 8;

/** Calls of unknown outcome with the same effect. Any that has started can stand for another. */
interface Pool {
  readonly step: Step;
  started: number;
}

/** The masks have a bit for each open call. */
interface State {
  readonly value: number;
  /** Calls that may end now: they have a place in the order, or are writes that another could have hidden at once. */
  readonly satisfied: bigint;
  /** Writes that have a place in the order. */
  readonly spent: bigint;
  readonly drawn: ReadonlyMap<Pool, number>;
}

function allows({ needs, forbids }: Step, value: number): boolean {
  return (needs ?? value) === value && forbids !== value;
}

/** Whether every future open to `b` is open to `a`, which has the same value. */
function dominates(a: State, b: State): boolean {
  if ((a.satisfied & b.satisfied) !== b.satisfied || (a.spent & b.spent) !== a.spent) return false;
  if (a.drawn !== b.drawn) for (const [pool, count] of a.drawn) if (count > (b.drawn.get(pool) ?? 0)) return false;
  return true;
}

/** States of which none dominates another. */
class BestStates {
  readonly #byValue = new Map<number, State[]>();

  /** Returns whether the state adds anything. */
  add(state: State): boolean {
    const rivals = this.#byValue.get(state.value) ?? [];
    if (rivals.some((rival) => dominates(rival, state))) return false;
    this.#byValue.set(state.value, [...rivals.filter((rival) => !dominates(state, rival)), state]);
    return true;
  }

  all(): State[] {
    return [...this.#byValue.values()].flat();
  }
}

function bitCount(mask: bigint): number {
  return mask.toString(2).replaceAll("0", "").length;
}

class Sweep {
  droppedStates = false;
  readonly #steps: Steps;
  readonly #maxStates: number;
  readonly #open = new Map<Step, bigint>();
  /** By the value that they need, then by the value that they write. */
  readonly #pools = new Map<number | undefined, Map<number | undefined, Pool>>();
  #openBits = 0n;
  #states: State[] = [{ value: ABSENT, satisfied: 0n, spent: 0n, drawn: new Map() }];

  constructor(steps: Steps, maxStates: number) {
    this.#steps = steps;
    this.#maxStates = maxStates;
  }

  /** Returns the calls at fault, if there are any. */
  run(): Operation[] | undefined {
    const { steps, lastWitness } = this.#steps;
    const starts = steps.toSorted((a, b) => a.operation.start - b.operation.start);
    const ends = steps.filter(({ end }) => end !== undefined).sort((a, b) => (a.end ?? 0) - (b.end ?? 0));
    let started = 0;
    for (const ending of ends) {
      const now = ending.end ?? 0;
      for (let step = starts[started]; step && step.operation.start <= now; step = starts[++started]) this.#start(step);
      const before = this.#states;
      this.#end(ending, now);
      if (this.#states.length > 0) continue;
      const witnesses = before.flatMap(({ value }) => lastWitness.get(value) ?? []);
      return [...new Set([ending, ...this.#open.keys(), ...witnesses])].map((step) => step.operation);
    }
    return undefined;
  }

  #start(step: Step): void {
    if (step.end === undefined) {
      const pools = this.#pools.get(step.needs) ?? new Map<number | undefined, Pool>();
      const pool = pools.get(step.writes) ?? { step, started: 0 };
      pool.started++;
      this.#pools.set(step.needs, pools.set(step.writes, pool));
      return;
    }
    const bit = ~this.#openBits & (this.#openBits + 1n);
    this.#openBits |= bit;
    this.#open.set(step, bit);
    if (step.writes !== undefined) return;
    this.#states = this.#states.map((state) =>
      allows(step, state.value) ? { ...state, satisfied: state.satisfied | bit } : state,
    );
  }

  #end(ending: Step, now: number): void {
    const bit = this.#open.get(ending) ?? 0n;
    const isPlaced = (state: State): boolean =>
      ((ending.writes === undefined ? state.satisfied : state.spent) & bit) !== 0n;
    const survivors = this.#states.filter((state) => state.satisfied & bit);
    const toVisit = this.#states.filter((state) => !isPlaced(state));
    const seen = new BestStates();
    for (const state of toVisit) {
      for (const next of this.#successors(state, ending, now)) {
        if (isPlaced(next)) survivors.push(next);
        else if (this.#isPinned(next.value, now)) continue;
        else if (toVisit.length >= this.#maxStates * VISITS_PER_STATE) this.droppedStates = true;
        else if (seen.add(next)) toVisit.push(next);
      }
    }
    this.#open.delete(ending);
    this.#openBits &= ~bit;
    this.#keepBest(survivors.map((each) => ({ ...each, satisfied: each.satisfied & ~bit, spent: each.spent & ~bit })));
  }

  #keepBest(states: State[]): void {
    this.#states = states;
    if (states.length < 2) return;
    const best = new BestStates();
    for (const state of states) best.add(state);
    this.#states = best.all();
    if (this.#states.length <= this.#maxStates) return;
    this.droppedStates = true;
    const ranked = this.#states.map((state) => ({ state, rank: bitCount(state.satisfied) }));
    ranked.sort((a, b) => b.rank - a.rank);
    this.#states = ranked.slice(0, this.#maxStates).map(({ state }) => state);
  }

  /** Whether a call still to start saw this value, which once replaced cannot come back. */
  #isPinned(value: number, now: number): boolean {
    const { unrepeatable, lastWitness } = this.#steps;
    return unrepeatable.has(value) && (lastWitness.get(value)?.operation.start ?? now) > now;
  }

  /** The states one write later. A write that nothing open would notice is left for later. */
  #successors(state: State, ending: Step, now: number): State[] {
    if (this.#isPinned(state.value, now)) return [];
    const neverReturns = this.#steps.unrepeatable.has(state.value);
    for (const [step, bit] of neverReturns ? this.#open : []) {
      // A swap away from this value has no later chance.
      if (step.needs === state.value && !(state.satisfied & bit)) return [this.#write(state, step, bit, state.drawn)];
    }
    const successors: State[] = [];
    for (const [step, bit] of this.#open) {
      if (step.writes === undefined || state.spent & bit || !allows(step, state.value)) continue;
      if (step === ending || step.needs !== undefined || this.#wouldNotice(state, step.writes)) {
        successors.push(this.#write(state, step, bit, state.drawn));
      }
    }
    for (const needs of [undefined, state.value]) {
      for (const pool of this.#pools.get(needs)?.values() ?? []) {
        const count = state.drawn.get(pool) ?? 0;
        if (count === pool.started || !this.#wouldNotice(state, pool.step.writes ?? ABSENT)) continue;
        const drawn = needs !== undefined && neverReturns ? state.drawn : new Map(state.drawn).set(pool, count + 1);
        successors.push(this.#write(state, pool.step, 0n, drawn));
      }
    }
    return successors;
  }

  #wouldNotice(state: State, value: number): boolean {
    for (const [step, bit] of this.#open) {
      const looks = step.needs !== undefined || step.forbids !== undefined;
      if (looks && !(state.satisfied & bit) && allows(step, value)) return true;
    }
    return this.#pools.has(value);
  }

  #write(state: State, { needs, writes: value = ABSENT }: Step, bit: bigint, drawn: State["drawn"]): State {
    const { unrepeatable, lastWitness } = this.#steps;
    let satisfied = state.satisfied | bit;
    for (const [other, otherBit] of this.#open) {
      if (other.writes === undefined) {
        if (allows(other, value)) satisfied |= otherBit;
      } else if (needs === undefined && other.needs === undefined) {
        if (!unrepeatable.has(other.writes) || !lastWitness.has(other.writes)) satisfied |= otherBit;
      }
    }
    return { value, satisfied, spent: state.spent | bit, drawn };
  }
}

/** `maxStates` bounds the memory, and the time per call. */
export function checkLinearizability(history: Iterable<Operation>, maxStates: number = DEFAULT_MAX_STATES): Verdict {
  const byKey = new Map<string, Operation[]>();
  for (const operation of history) {
    if (!byKey.get(operation.key)?.push(operation)) byKey.set(operation.key, [operation]);
  }
  let verdict: Verdict = { result: "linearizable" };
  for (const [key, ofKey] of byKey) {
    const steps = prepare(ofKey);
    let width = Math.min(FIRST_WIDTH, maxStates);
    let sweep = new Sweep(steps, width);
    let operations = sweep.run();
    while (operations && sweep.droppedStates && width < maxStates) {
      width = Math.min(width * WIDENING, maxStates);
      sweep = new Sweep(steps, width);
      operations = sweep.run();
    }
    if (!operations) continue;
    const calls = operations.map((operation) => `\n  ${JSON.stringify(operation)}`).join("");
    const finding = sweep.droppedStates ? `none of ${maxStates} states kept` : "no order";
    const explanation = `${finding} explains the first of these calls on ${key}:${calls}`;
    verdict = { result: sweep.droppedStates ? "inconclusive" : "violation", key, operations, explanation };
    if (!sweep.droppedStates) break;
  }
  return verdict;
}
