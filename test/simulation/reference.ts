import type { Entry, Position, SnapshotInfo } from "../../src/raft/types.js";
import type { SnapshotLoader, StateMachine } from "../../src/replica/ports.js";
import type { State } from "../../src/state/state.js";
import { TreeStateMachine } from "../../src/state/state-machine.js";
import type { Change } from "../../src/tree/tree.js";
import { Violation } from "./world.js";

interface Step {
  readonly entry: Entry;
  readonly reply: Buffer;
  /** Encoded only when some replica is compared with it. */
  state: Iterable<Buffer> | Buffer;
}

/** What a restored cluster starts from. */
export interface Origin {
  readonly snapshot: SnapshotInfo;
  readonly chunks: readonly Buffer[];
}

export function sameEntry(a: Entry, b: Entry): boolean {
  return a === b || (a.term === b.term && a.type === b.type && a.time === b.time && a.data.equals(b.data));
}

/** Applies each committed entry once, never crashes and never loads a snapshot. Every replica must agree with it. */
export class Reference {
  readonly machine = new TreeStateMachine();
  /** The committed history. */
  readonly changes: Change[] = [];
  /** Told of each entry, just after it is applied here. */
  readonly observers: ((entry: Entry, changes: readonly Change[]) => void)[] = [];
  /** The entry before the first: of a restored cluster, the last that its snapshot covers. */
  readonly base: Position;
  readonly #origin: Origin | undefined;
  readonly #steps = new Map<number, Step>();

  constructor(origin?: Origin) {
    this.#origin = origin;
    this.base = origin?.snapshot ?? { index: 0, term: 0 };
    if (!origin) return;
    const loader = this.machine.restore();
    for (const chunk of origin.chunks) loader.add(chunk);
    loader.finish();
    const entry = { ...origin.snapshot, type: 0, data: Buffer.alloc(0) };
    this.#steps.set(entry.index, { entry, reply: entry.data, state: origin.chunks });
  }

  get lastIndex(): number {
    return this.machine.state.tree.revision;
  }

  /** Another, with the same history so far and no observers. */
  fork(): Reference {
    const fork = new Reference(this.#origin);
    for (const [index, { entry }] of this.#steps) if (index > this.base.index) fork.commit(entry);
    return fork;
  }

  entryAt(index: number): Entry | undefined {
    return this.#steps.get(index)?.entry;
  }

  commit(entry: Entry): void {
    const { machine } = this;
    const reply = machine.apply(entry);
    this.#steps.set(entry.index, { entry, reply, state: machine.snapshot() });
    const changes: Change[] = [];
    machine.state.history.scan(entry.index - 1, (change) => changes.push(change.read()) > 0);
    this.changes.push(...changes);
    for (const observe of this.observers) observe(entry, changes);
  }

  checkApplied(who: string, entry: Entry, reply: Buffer): void {
    const step = this.#steps.get(entry.index);
    if (!step || !sameEntry(step.entry, entry)) {
      throw new Violation("state machine safety", `${who} applied an entry at ${entry.index} that is not committed`);
    }
    if (!step.reply.equals(reply)) {
      throw new Violation("identical state", `${who} gave another reply to entry ${entry.index}`);
    }
  }

  checkState(who: string, index: number, chunks: Iterable<Buffer>): void {
    const step = this.#steps.get(index);
    if (step && !Buffer.isBuffer(step.state)) step.state = Buffer.concat([...step.state]);
    if (!step || !Buffer.concat([...chunks]).equals(step.state as Buffer)) {
      throw new Violation("identical state", `${who} holds another state at index ${index}`);
    }
  }
}

/** A whole chunk, in the form in which a `CheckedStateMachine` stores pieces of one. */
export function asPiece(chunk: Buffer): Buffer {
  return Buffer.concat([ENDS, chunk]);
}

/** Lets a loader of whole chunks take those pieces. */
export function fromPieces(loader: SnapshotLoader): SnapshotLoader["add"] {
  const pieces: Buffer[] = [];
  return (piece) => {
    pieces.push(piece.subarray(1));
    if (piece[0] === ENDS[0]) loader.add(Buffer.concat(pieces.splice(0)));
  };
}

const CONTINUES = Buffer.of(0);
const ENDS = Buffer.of(1);

/**
 * The real state machine, compared with the reference as it goes. Its chunks are far larger than a simulated tree, so
 * they are cut into pieces here, to give transfers several steps in which to fail.
 */
export class CheckedStateMachine implements StateMachine {
  readonly supportedVersion: number;
  /** Whether the state has been made wrong on purpose. */
  isExcused: (when: "loaded" | "held") => boolean = () => false;
  readonly #inner: TreeStateMachine;
  readonly #who: string;
  readonly #reference: Reference;
  readonly #pieceCount: number;
  readonly #beforeApply: () => void;

  constructor(inner: TreeStateMachine, who: string, reference: Reference, pieceCount: number, beforeApply: () => void) {
    this.supportedVersion = inner.supportedVersion;
    this.#inner = inner;
    this.#who = who;
    this.#reference = reference;
    this.#pieceCount = pieceCount;
    this.#beforeApply = beforeApply;
  }

  get keepsLineage(): boolean {
    return this.#inner.keepsLineage;
  }

  get state(): State {
    return this.#inner.state;
  }

  get digests(): StateMachine["digests"] {
    return this.#inner.digests;
  }

  get rottenPaths(): readonly string[] {
    return this.#inner.rottenPaths;
  }

  /** As if a thousand times larger, so that turns to snapshot are long enough to meet faults. */
  get bytes(): number {
    return 1000 * this.#inner.bytes;
  }

  apply(entry: Entry): Buffer {
    if (entry.index > this.#reference.lastIndex) this.#beforeApply();
    const reply = this.#inner.apply(entry);
    this.#reference.checkApplied(this.#who, entry, reply);
    return reply;
  }

  snapshot(): Iterator<Buffer> {
    return this.#cut(this.#inner.snapshot(), this.#inner.state.tree.revision);
  }

  records(): Iterator<Buffer> {
    return this.#inner.records();
  }

  clear(): void {
    this.#inner.clear();
  }

  restore(): SnapshotLoader {
    const loader = this.#inner.restore();
    return {
      add: fromPieces(loader),
      finish: () => {
        loader.finish();
        if (!this.isExcused("loaded")) this.checkState();
      },
    };
  }

  choreDueAt(commonVersion: number): number {
    return this.#inner.choreDueAt(commonVersion);
  }

  chore(commonVersion: number): ReturnType<StateMachine["chore"]> {
    return this.#inner.chore(commonVersion);
  }

  /** A wiped server that was not readmitted has none. */
  checkState(): void {
    if (this.#inner.state.tree.revision === 0) return;
    this.#reference.checkState(this.#who, this.#inner.state.tree.revision, this.#inner.snapshot());
  }

  *#cut(chunks: Iterable<Buffer>, index: number): Generator<Buffer, void> {
    const taken: Buffer[] = [];
    for (const chunk of chunks) {
      const size = taken.push(chunk) === 1 ? chunk.length : Math.ceil(chunk.length / this.#pieceCount);
      for (let start = 0; start < chunk.length; start += size) {
        yield Buffer.concat([start + size < chunk.length ? CONTINUES : ENDS, chunk.subarray(start, start + size)]);
      }
    }
    if (!this.isExcused("held")) this.#reference.checkState(`a snapshot by ${this.#who}`, index, taken);
  }
}
