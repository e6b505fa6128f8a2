/**
 * Absolute, or relative to the working directory. Text is UTF-8. A name that is not UTF-8 comes back with each high byte
 * as a lone surrogate (U+DC80 to U+DCFF), and can be passed in again that way. An absolute path given as bytes is sent
 * as it is, so `.` and `..` in it are plain names.
 */
export type Path = string | Uint8Array;

/** Text is written as UTF-8. Leave bytes unchanged until the call has settled. */
export type Contents = string | Uint8Array;

/** The contents of PEM files. Node's other TLS options, such as `servername`, are refused. */
export interface TlsOptions {
  /** The only authorities that are trusted, whatever `NODE_TLS_REJECT_UNAUTHORIZED` says. */
  readonly ca: string | Buffer;
  readonly cert: string | Buffer;
  readonly key: string | Buffer;
  /** For a key that is encrypted. */
  readonly passphrase?: string | undefined;
  /** Revocation lists. A server that one of them names is not trusted. */
  readonly crl?: string | Buffer | undefined;
}

export interface ClientOptions {
  /** The default for every call: 30,000 unless set; 0 waits for ever. */
  readonly timeoutMs?: number | undefined;
  readonly workingDirectory?: Path | undefined;
  /** Servers that have another `clusterUUID` are not used. */
  readonly clusterUuid?: string | undefined;
  /**
   * For mutual TLS. A function is called before each new connection, so it can return renewed files. If it fails, or the
   * certificate has expired, calls fail with an `UntrustedServerError`. A function that has worked before is instead tried
   * again until the call's timeout.
   */
  readonly tls?: TlsOptions | (() => TlsOptions | Promise<TlsOptions>) | undefined;
  /**
   * With "any", reads and watches go to a nearby member, and are still linearizable. "leader" unless set. The client
   * chooses at random among the members that answer about as fast as the fastest, avoids the leader if it can, and stays
   * until that member fails. A member that has no leader, or cannot catch up with it, sends its readers elsewhere within
   * three election timeouts and its watchers within four.
   */
  readonly readFrom?: "leader" | "any" | undefined;
  /** 1,000 unless set. */
  readonly connectTimeoutMs?: number | undefined;
  /** A silent server is pinged after this long, and given up after as long again. 500 unless set; 0 for never. */
  readonly heartbeatTimeoutMs?: number | undefined;
  /** Told what was tried and why each failed, after 1.5 s without a leader and every 30 s from then on. */
  readonly onUnreachable?: ((explanation: string) => void) | undefined;
  /** Called when a leader is found after such an outage, once for each. */
  readonly onReachable?: (() => void) | undefined;
}

/**
 * An option of another call, such as `ttlMs` for a write, is an `InvalidArgumentError`, and so is a near miss such as
 * `timeout`. Unrelated keys are ignored, so you can pass a larger object of your own.
 */
export interface CallOptions {
  /** 0 waits for ever. */
  readonly timeoutMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** Holds when the file has exactly these contents, or when they are empty and nothing is there. */
export interface ContentsCondition {
  readonly path: Path;
  readonly contents: Contents;
}

export type Condition =
  | ContentsCondition
  | { readonly path: Path; readonly exists: boolean }
  /** Holds when the path was last modified at this revision, or when that is 0 and nothing is there. */
  | { readonly path: Path; readonly modified: number };

export interface TreeOptions extends CallOptions {
  /** Checked atomically with the operation. Only a contents condition works on a C++ cluster. */
  readonly condition?: Condition | undefined;
  /** More of them, which must all hold. A C++ cluster takes only one in all. */
  readonly conditions?: readonly Condition[] | undefined;
}

export interface ReadOptions extends TreeOptions {
  /**
   * Any member answers from what it has applied, even with no leader. It is never older than this client has seen, so
   * the call waits if every member that is up is behind that. A server that is wiped, is loading a snapshot, or knows
   * that it has been removed serves none. One that has just started first spends 2.5 election timeouts asking the
   * others about that, unless it hears from a leader.
   */
  readonly stale?: boolean | undefined;
}

/** A lease, or its id. */
export type LeaseReference = { readonly id: number } | number;

export interface ChangeOptions extends TreeOptions {
  /**
   * Up to 256 bytes. For at least ten minutes, a repeat with the same key and identity, from any process, gets the first
   * result and changes nothing. The same key with another body is an `InvalidArgumentError`. The body includes the
   * conditions, and its paths are compared once they are absolute. A keyed transaction is logged even if it only reads.
   */
  readonly idempotencyKey?: string | undefined;
}

export interface WriteOptions extends ChangeOptions {
  /** Also create the directories above the file, atomically with it. */
  readonly parents?: boolean | undefined;
  /** The file vanishes when this lease ends. Without one, the file keeps the lease that it has. 0 is refused. */
  readonly lease?: LeaseReference | undefined;
  /** Takes the file off the lease that it has, if any, so that it stays. */
  readonly noLease?: boolean | undefined;
}

export interface UpdateOptions extends TreeOptions {
  /** Also create the directories above the file, atomically with it. */
  readonly parents?: boolean | undefined;
}

export interface PageOptions extends ReadOptions {
  /** The last name of the previous page. */
  readonly after?: string | undefined;
  /** 1,000 unless set, and at most 10,000. */
  readonly limit?: number | undefined;
}

export interface Stat {
  readonly type: "file" | "directory";
  /** A file's bytes, or a directory's children. */
  readonly size: number;
  readonly created: number;
  /** For a directory, when a child was last added or removed. */
  readonly modified: number;
  readonly lease: number | undefined;
}

/** A file as of `revision`; `contents` and `stat` are undefined when it did not exist. */
export interface Reading {
  readonly revision: number;
  readonly contents: Buffer | undefined;
  readonly stat: Stat | undefined;
}

export interface Page {
  readonly revision: number;
  /** Directories, with a trailing slash, and then files; each group in byte order. */
  readonly names: string[];
  readonly more: boolean;
}

export type Operation =
  | { readonly op: "read" | "stat" | "makeDirectory" | "removeFile" | "removeDirectory"; readonly path: Path }
  | {
      readonly op: "list";
      readonly path: Path;
      readonly after?: string | undefined;
      readonly limit?: number | undefined;
    }
  | {
      readonly op: "write";
      readonly path: Path;
      readonly contents: Contents;
      readonly lease?: LeaseReference | undefined;
      /** Takes the file off the lease that it has, if any. */
      readonly noLease?: boolean | undefined;
      /** Also create the directories above the file. */
      readonly parents?: boolean | undefined;
    };

export interface Transaction {
  readonly conditions?: readonly Condition[] | undefined;
  readonly operations?: readonly Operation[] | undefined;
}

/** A read gives `contents` and `stat`, a stat gives `stat` if the path exists, and a list gives `names` and `more`. */
export interface OperationResult {
  readonly contents?: Buffer;
  readonly stat?: Stat;
  readonly names?: string[];
  readonly more?: boolean;
}

export interface TransactionResult {
  readonly revision: number;
  /** One for each operation. */
  readonly results: OperationResult[];
}

export interface WatchOptions extends CallOptions {
  /** Also report what happens below the path. */
  readonly recursive?: boolean | undefined;
  /** Start just after this revision, instead of now. */
  readonly afterRevision?: number | undefined;
}

/** Removing a directory is one change, which also reaches the watchers of paths below it. */
export type Change =
  | { readonly type: "write"; readonly path: string; readonly contents: Buffer }
  | { readonly type: "makeDirectory" | "removeFile" | "removeDirectory"; readonly path: string };

/** All that one revision changed among the watched paths. */
export interface WatchEvent {
  readonly revision: number;
  readonly changes: Change[];
}

export interface Watch extends AsyncIterableIterator<WatchEvent>, AsyncDisposable {
  /** @internal Every change through this revision has been handed out. Undefined while some wait to be. */
  readonly position?: number | undefined;
  /** Ends the iteration, as leaving a `for await` loop does. */
  close(): void;
}

export interface GrantOptions extends CallOptions {
  /**
   * False for a lease that outlives this client, and that any client can renew by its id with `renewLease`. The library
   * then does not retry a revocation that was given up.
   */
  readonly renew?: boolean | undefined;
  /** Tells people who holds it, in up to 256 bytes. Unless it is set, the program, host and pid. Empty for none. */
  readonly label?: string | undefined;
  /** @internal Stands for the program, host and pid when the lease is for another process. It is cut to fit. */
  readonly defaultLabel?: string | undefined;
}

/** A lease that the library does not renew. */
export interface DetachedLease extends AsyncDisposable {
  readonly id: number;
  readonly ttlMs: number;
  /**
   * Ends the lease now, and resolves once its files are gone. If that fails or is given up, the library goes on trying
   * for up to 30 s, for a lease that it renews.
   */
  revoke(options?: CallOptions): Promise<void>;
}

export interface Lease extends DetachedLease {
  /**
   * Aborts when the lease is revoked or lost. That is at the latest when nine tenths of the time to live have passed
   * since the last acknowledged renewal was sent, which is before the cluster could expire it.
   */
  readonly signal: AbortSignal;
}

export interface LeaseInfo {
  readonly id: number;
  readonly ttlMs: number;
  readonly remainingMs: number;
  /** How many. */
  readonly files: number;
  /** Only when `labels` was asked for. */
  readonly label?: string;
}

export interface LeaseListOptions extends CallOptions {
  /** Give each lease's label too. */
  readonly labels?: boolean | undefined;
}

export interface LeasePageOptions extends CallOptions {
  /** The last path of the previous page. */
  readonly after?: string | undefined;
}

export interface LeaseDetails extends LeaseInfo {
  /** Empty if it has none. */
  readonly label: string;
  /** The subject of the certificate that it was granted to. Empty without TLS, and "(nobody)" after a restore. */
  readonly owner: string;
  /** Its places in locks' queues, and then its other files. */
  readonly paths: string[];
  /** Whether another page of paths follows. */
  readonly more: boolean;
}

/** The timeout and the signal apply until the file has first been written. */
export interface RegisterOptions extends CallOptions {
  /** 10,000 unless set. */
  readonly ttlMs?: number | undefined;
  /** For its lease, as in `grantLease`. */
  readonly label?: string | undefined;
}

export interface Registration extends AsyncDisposable {
  /** Why the file may be missing at present, while the library tries to write it again. */
  readonly problem: Error | undefined;
  /** Removes the file, unless another lease has taken it over. */
  close(options?: CallOptions): Promise<void>;
}

export interface LockOptions {
  /** For the lock's own lease: 10,000 unless set. */
  readonly ttlMs?: number | undefined;
  /** For the lock's own lease, as in `grantLease`. */
  readonly label?: string | undefined;
  /** @internal Called when the lock turns out to be taken, and again whenever the queue ahead has moved. */
  readonly onWaiting?: (() => void) | undefined;
  /** Use this lease instead of one of the lock's own. */
  readonly lease?: Omit<Lease, keyof AsyncDisposable> | undefined;
  /**
   * The lock's directory, and those above it that this call creates, go when the last contender does, even one that
   * crashed. A directory stays if it holds anything else, or if someone has since asked for it with `makeDirectory` or
   * `parents`.
   */
  readonly removeDirectory?: boolean | undefined;
  /** How long to wait for the lock: for ever unless set. `tryLock` has the client's default. */
  readonly timeoutMs?: number | undefined;
  /** Gives up waiting. It has no effect once the lock is held. */
  readonly signal?: AbortSignal | undefined;
}

export interface Lock extends AsyncDisposable {
  /** Higher than that of every earlier holder. */
  readonly token: number;
  /** A call with this condition fails once the lock is lost. */
  readonly condition: ContentsCondition;
  /** Aborts when the lock is released or lost, as it is if someone removes or rewrites the holder's file. */
  readonly signal: AbortSignal;
  /** If it fails, the library goes on trying: for up to 30 s, or for as long as a lease that you gave lasts. */
  release(options?: CallOptions): Promise<void>;
}

/** Whoever is first in an election's or a lock's queue. */
export interface Leader {
  readonly value: Buffer;
  readonly token: number;
}

export interface ServerInfo {
  /** A uint64, in decimal. */
  readonly id: string;
  readonly addresses: string;
}

export interface Membership {
  readonly id: number;
  /** The voters. */
  readonly servers: ServerInfo[];
  /** The members that hold the data and do not vote. */
  readonly observers: ServerInfo[];
}

export interface MembershipOptions extends CallOptions {
  /** Makes exactly these the observers. Unless it is set, they stay as they are, apart from any that become voters. */
  readonly observers?: readonly ServerInfo[] | undefined;
}

/** LogCabin's statistics, with names in camel case. Ids and times in nanoseconds are decimal text. */
export interface ServerStats {
  readonly [name: string]: number | string | boolean | ServerStats | readonly ServerStats[];
}
