// The gateway's answers, as /v1/openapi.json describes them.

export interface Stat {
  readonly type: "file" | "directory";
  readonly size: number;
  readonly created: number;
  readonly modified: number;
  readonly lease?: number;
}

export interface Checks {
  readonly outcome: string;
  readonly agreedRevision: number | null;
  readonly stateCheckedAt: string | null;
  readonly diskCheckedAt: string | null;
  readonly reloads: number;
}

export interface Member {
  readonly id: string | null;
  readonly address: string;
  readonly reachable: boolean;
  readonly problem: string | null;
  readonly role?: string;
  readonly term?: number;
  readonly commitIndex?: number;
  readonly lag?: number;
  readonly version?: string;
  readonly storageBytes?: number;
  readonly treeBytes?: number;
  readonly maxTreeBytes?: number;
  readonly checks?: Checks;
  readonly warnings?: readonly string[];
}

export interface Health {
  readonly leader: string | null;
  readonly failuresTolerated: number;
  readonly summary: string;
  readonly members: readonly Member[];
}

export interface Lock {
  readonly path?: string;
  readonly pathBase64?: string;
  readonly queue: readonly { token: number; lease?: number; contents?: string; contentsBase64?: string }[];
  readonly more: boolean;
}

export interface FoundLocks {
  readonly locks: readonly Lock[];
  readonly more: boolean;
}

export interface Lease {
  readonly id: number;
  readonly ttlMs: number;
  readonly remainingMs: number;
  readonly files: number;
  readonly label: string;
}

export interface LeaseDetails extends Lease {
  readonly owner: string;
  readonly paths: readonly (string | { pathBase64: string })[];
}

export interface Usage {
  readonly type: Stat["type"];
  readonly path?: string;
  readonly pathBase64?: string;
  readonly bytes: number;
  readonly valueBytes: number;
  readonly files: number;
  readonly directories: number;
  readonly leasedFiles: number;
}

export interface UsageReport {
  readonly revision: number;
  readonly total: Usage;
  readonly children: readonly Usage[];
  readonly omitted: number;
}
