// What a cluster knows of its own past: who led it, which life each member is in, and which clusters it succeeds.

/** One stretch of a server's existence. A folder and its copy draw different marks for the next. */
export interface Life {
  /** Rises only once the life before is committed, so a copy cannot get ahead by being started again and again. */
  readonly number: number;
  readonly mark: number;
}

/** By node. */
export type Lives = Readonly<Record<string, Life>>;

/** A random number that a leader draws and logs. With an index, it names the whole log up to there, as a term cannot. */
export type EpochStart = readonly [firstIndex: number, epoch: number];

/** A cluster that this one was recovered or restored from. */
export interface Ancestor {
  readonly clusterId: string;
  /** How much of its log was inherited. */
  readonly index: number;
  /** Where its other members were. Unknown after a restore from a backup that does not say. */
  readonly addresses?: readonly string[];
  /** The wall time at which a successor first had a leader. */
  readonly succeededAt?: number;
  /** Whether a successor has since taken a command or changed its membership. */
  readonly isLeftBehind?: boolean;
}

export interface Lineage {
  /** Oldest first. Empty until the state machine's version shows that every member keeps a lineage. */
  readonly epochs: readonly EpochStart[];
  readonly lives: Lives;
  /** Nearest first. */
  readonly ancestors: readonly Ancestor[];
  /** The wall time of a recent command, and where that was noted. */
  readonly wroteAt: number;
  readonly wroteIndex: number;
}

/** What a lineage entry holds, as JSON. */
export interface LineageNote {
  readonly epoch?: number;
  /** Replaces all that were known. */
  readonly lives?: Lives;
  readonly ledAt?: number;
  readonly wroteAt?: number;
}

export interface LoggedNote extends LineageNote {
  readonly index: number;
}

/** How things stand between a cluster and one that was founded from it. Servers of both keep it, and pass it on. */
export interface Verdict {
  readonly ancestor: string;
  readonly successor: string;
  /** After `succeeded` the ancestor stops, after `yielded` the successor, and while it is `contested`, both. */
  readonly outcome: "succeeded" | "contested" | "yielded";
  /** How many times a person has chosen between them. */
  readonly choices: number;
  /** Where the successor was found, and the configuration that had a member there. */
  readonly address: string;
  readonly configurationId: number;
  readonly isUsed: boolean;
  /** By the clock of the ancestor's member that found it. */
  readonly succeededAt: number;
  /** The last entry that they share, and the last that each was seen to hold. */
  readonly sharedIndex: number;
  readonly ancestorIndex: number;
  readonly successorIndex: number;
}

export const MAX_EPOCHS = 256;
export const MAX_ANCESTORS = 16;
export const NO_LINEAGE: Lineage = { epochs: [], lives: {}, ancestors: [], wroteAt: 0, wroteIndex: 0 };

/** For a mark or an epoch. Never 0. */
export function drawNumber(random: () => number): number {
  return 1 + Math.floor(random() * 2 ** 52);
}

export function encodeNote(note: LineageNote): Buffer {
  return Buffer.from(JSON.stringify(note));
}

export function decodeNote({ index, data }: { readonly index: number; readonly data: Buffer }): LoggedNote {
  return { ...(JSON.parse(data.toString()) as LineageNote), index };
}

export function withNote(lineage: Lineage, { index, epoch, lives, ledAt, wroteAt }: LoggedNote): Lineage {
  const update = (ancestor: Ancestor): Ancestor => ({
    ...ancestor,
    succeededAt: ancestor.succeededAt ?? ledAt,
    isLeftBehind: ancestor.isLeftBehind || wroteAt !== undefined,
  });
  return {
    epochs: epoch ? [...lineage.epochs, [index, epoch] as const].slice(-MAX_EPOCHS) : lineage.epochs,
    lives: lives ?? lineage.lives,
    ancestors: lineage.ancestors.map(update),
    wroteAt: wroteAt ?? lineage.wroteAt,
    wroteIndex: wroteAt === undefined ? lineage.wroteIndex : index,
  };
}

/** The lineage that a cluster begins with, when it is founded from `ancestor`, whose own were `earlier`. */
export function descendantOf(ancestor: Ancestor, earlier: readonly Ancestor[]): Lineage {
  // A successor that was never used has not settled anything, so its own successor asks again.
  const inherited = earlier.map((each) => (each.isLeftBehind ? each : { ...each, succeededAt: undefined }));
  return { ...NO_LINEAGE, ancestors: [ancestor, ...inherited].slice(0, MAX_ANCESTORS) };
}

/** 0 before the first epoch, and undefined for an index so old that its epoch has been forgotten. */
export function epochAt({ epochs }: Pick<Lineage, "epochs">, index: number): number | undefined {
  for (let at = epochs.length - 1; at >= 0; at--) {
    const start = epochs[at] as EpochStart;
    if (start[0] <= index) return start[1];
  }
  return epochs.length < MAX_EPOCHS ? 0 : undefined;
}

export function isSameLife(one: Life | undefined, other: Life | undefined): boolean {
  return one?.number === other?.number && one?.mark === other?.mark;
}

/** Whether a node that has lived `known` cannot have gone on to `shown`. */
export function supersedes(known: Life | undefined, shown: Life | undefined): boolean {
  return known !== undefined && known.number >= (shown?.number ?? 0) && !isSameLife(known, shown);
}
