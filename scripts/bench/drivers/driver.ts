/** One connection, with as little between it and the wire as works. A call that is refused or lost rejects. */
export interface Driver {
  create(key: string, value: Buffer): Promise<unknown>;
  write(key: string, value: Buffer): Promise<unknown>;
  /** Linearizable. Rejects unless the key holds `expected`. */
  read(key: string, expected: Buffer): Promise<unknown>;
  close(): void;
}

export interface Member {
  readonly port: number;
  readonly pid: number | undefined;
  /** As `kill -9`; resolves once the process is gone. */
  kill(): Promise<void>;
}

/** A running cluster of any of the systems compared. */
export interface System {
  readonly members: readonly Member[];
  /** Waits until there is one. */
  leader(): Promise<Member>;
  connect(member: Member): Promise<Driver>;
  /** Ends the servers and deletes their data. */
  stop(): Promise<void>;
}

export interface Contender {
  /** Why it cannot run on this machine, if so. */
  obstacle(): string | undefined;
  start(): Promise<System>;
}

/** Stops the system however `use` ends. */
export async function withSystem<Kind extends System, Result>(
  starting: Promise<Kind>,
  use: (system: Kind) => Promise<Result>,
): Promise<Result> {
  const system = await starting;
  try {
    return await use(system);
  } finally {
    await system.stop();
  }
}
