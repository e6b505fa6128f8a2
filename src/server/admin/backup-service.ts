import type { Cancel } from "../../platform/clock.js";
import { writeBackup } from "../../protocol/backup-format.js";
import { extended } from "../../protocol/generated/messages.js";
import { MIB } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { EMPTY, encode, toNumber } from "../../protocol/values.js";
import { everyone } from "../../raft/configuration.js";
import type { Call, Caller } from "../../rpc/caller.js";
import { writeBackupSnapshot } from "../../state/backup-snapshot.js";
import { afterBarrier } from "../calls/read-barrier.js";
import { type RedirectParts, redirect } from "../calls/redirect.js";
import { decoding, type Route } from "../calls/router.js";
import type { Uses } from "../parts.js";

type Parts = RedirectParts & Uses<"stateMachine" | "clock" | "changes">;

/** Each keeps an old view of the tree alive. */
const MAX_BACKUPS = 2;
const IDLE_TIMEOUT_MS = 60_000;
const IN_DOUBT = encode(extended.BackupReply, {
  error: "the leader's state is wrong or in dispute, so it gives no backup; see `logcabin status`",
});

interface Backup {
  readonly chunks: Iterator<Buffer>;
  readonly pieces: Iterator<Buffer>;
  readonly revision: number;
  /** It fills as the chunks are made. */
  readonly rottenPaths: readonly string[];
  cancelIdleTimer?: Cancel;
  unsent: Buffer;
  offset: number;
}

/** Streams the state of one moment, a piece per call. A backup belongs to its connection. */
class BackupService {
  readonly #parts: Parts;
  readonly #backups = new Map<Caller, Backup>();
  readonly #seen = new WeakSet<Caller>();

  constructor(parts: Parts) {
    this.#parts = parts;
    parts.changes.on("wrongState", () => {
      for (const caller of this.#backups.keys()) this.#end(caller);
    });
  }

  begin(call: Call): void {
    const { caller } = call;
    const { stateMachine, replica, clock } = this.#parts;
    this.#end(caller);
    if (this.#backups.size >= MAX_BACKUPS) {
      call.reply(encode(extended.BackupReply, { error: `${MAX_BACKUPS} backups are running; try again after one` }));
      return;
    }
    const { revision } = stateMachine.state.tree;
    const header = {
      clusterId: replica.clusterId,
      revision,
      createdAt: new Date(clock.wallTime()).toISOString(),
      addresses: everyone(replica.configuration).map(({ addresses }) => addresses),
      ancestors: replica.lineage.ancestors,
    };
    const chunks = writeBackupSnapshot(stateMachine.state);
    const { rottenPaths } = stateMachine;
    this.#backups.set(caller, {
      chunks,
      pieces: writeBackup(header, chunks),
      revision,
      rottenPaths,
      unsent: EMPTY,
      offset: 0,
    });
    if (!this.#seen.has(caller)) caller.whenClosed(() => this.#end(caller));
    this.#seen.add(caller);
    replica.checks.whenVouched(revision, (isVouched) => {
      if (!isVouched) this.#end(caller);
      if (isVouched) this.continueAt(0, call);
      // If it is wrong, another server is about to lead.
      else if (replica.isServing) call.reply(IN_DOUBT);
      else redirect(this.#parts, call);
    });
  }

  continueAt(offset: number, call: Call): void {
    const backup = this.#backups.get(call.caller);
    if (backup?.offset !== offset) {
      call.reply(encode(extended.BackupReply, { error: "the backup was interrupted; start it again" }));
      return;
    }
    backup.cancelIdleTimer?.();
    backup.cancelIdleTimer = this.#parts.clock.inBackground(IDLE_TIMEOUT_MS, () => this.#end(call.caller));
    const next = backup.unsent.length > 0 ? { value: backup.unsent, done: false } : backup.pieces.next();
    if (backup.rottenPaths.length > 0) {
      this.#end(call.caller);
      call.reply(IN_DOUBT);
      return;
    }
    const piece: Buffer = next.done ? EMPTY : next.value;
    const data = piece.subarray(0, MIB);
    backup.unsent = piece.subarray(MIB);
    backup.offset += data.length;
    if (next.done) this.#end(call.caller);
    call.reply(encode(extended.BackupReply, { data, done: next.done, revision: backup.revision }));
  }

  #end(caller: Caller): void {
    const backup = this.#backups.get(caller);
    backup?.cancelIdleTimer?.();
    backup?.chunks.return?.();
    this.#backups.delete(caller);
  }
}

export function backupRoute(parts: Parts): Route {
  const backups = new BackupService(parts);
  const handle = decoding(extended.BackupRequest, (request, call) => {
    const offset = toNumber(request.offset);
    if (offset === 0) afterBarrier(parts, call, () => backups.begin(call));
    else call.caller.whenWritable(() => backups.continueAt(offset, call));
  });
  return { service: Service.extended, opcode: ExtendedOp.backup, name: "backup", needs: "administer", handle };
}
