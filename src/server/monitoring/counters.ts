import { client } from "../../protocol/generated/messages.js";
import { RpcStatus } from "../../protocol/services.js";
import type { ReplyObserver } from "../../rpc/caller.js";

const STATUS_TAG = 0x08;

/** Where an operation's reply has its status, as field 1: at the top, in its one nested message, or nowhere. */
export type StatusPlace = "top" | "nested" | "none";

/** Counts one operation's replies by status. Plain numbers, because prom-client's labels cost too much per request. */
export class Tally implements ReplyObserver {
  readonly counts = new Map<string, number>();
  readonly #place: StatusPlace;

  constructor(place: StatusPlace) {
    this.#place = place;
  }

  onReply(rpcStatus: number, body: Uint8Array): void {
    const status = this.#statusOf(rpcStatus, body);
    this.counts.set(status, (this.counts.get(status) ?? 0) + 1);
  }

  #statusOf(rpcStatus: number, body: Uint8Array): string {
    if (rpcStatus === RpcStatus.serviceError) return client.ServiceError.Code[body[1] ?? 0] ?? "UNKNOWN";
    if (rpcStatus !== RpcStatus.ok) return "INVALID_REQUEST";
    if (this.#place === "none") return "OK";
    let at = 0;
    if (this.#place === "nested") {
      // Past the tag, and the length's continuation bytes.
      for (at = 1; (body[at] ?? 0) > 0x7f; ) at++;
      at++;
    }
    return (body[at] === STATUS_TAG && client.Status[body[at + 1] ?? 0]) || "UNKNOWN";
  }
}

/** What this server has done since it started. */
export class Counters {
  readonly operations = new Map<string, Tally>();
  readonly refusals = { busy: 0, permission: 0, watchers: 0, connections: 0, memory: 0, certificate: 0 };
  readonly stateFaults = { outvoted: 0, rot: 0 };
  stateReloads = 0;
  elections = 0;
  failedElections = 0;
  readmissions = 0;
  unknownRequests = 0;
  watchers = 0;
  /** Set while metrics are served. */
  observeCommit: ((durationMs: number) => void) | undefined;
  observeSync: ((durationMs: number) => void) | undefined;

  tally(operation: string, place: StatusPlace = "none"): Tally {
    let tally = this.operations.get(operation);
    if (!tally) {
      tally = new Tally(place);
      this.operations.set(operation, tally);
    }
    return tally;
  }
}
