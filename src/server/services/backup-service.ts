import { writeBackup } from "../../protocol/backup-format.js";
import { extended } from "../../protocol/generated/messages.js";
import { MIB } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { EMPTY, encode, toNumber } from "../../protocol/values.js";
import type { Call, Caller } from "../../rpc/caller.js";
import type { Context } from "../context.js";
import { afterBarrier, decoding } from "./replies.js";
import type { Route } from "./router.js";

/** Each keeps an old view of the tree alive. */
const MAX_BACKUPS = 2;
const IDLE_TIMEOUT_MS = 60_000;

interface Backup {
  readonly pieces: Iterator<Buffer>;
  readonly revision: number;
  readonly idleTimer: NodeJS.Timeout;
  unsent: Buffer;
  offset: number;
}

/** Streams the state of one moment, a piece per call. A backup belongs to its connection. */
class BackupService {
  readonly #context: Context;
  readonly #backups = new Map<Caller, Backup>();
  readonly #seen = new WeakSet<Caller>();

  constructor(context: Context) {
    this.#context = context;
  }

  begin(call: Call): void {
    const { caller } = call;
    const { stateMachine, replica } = this.#context;
    this.#end(caller);
    if (this.#backups.size >= MAX_BACKUPS) {
      call.reply(encode(extended.BackupReply, { error: `${MAX_BACKUPS} backups are running; try again after one` }));
      return;
    }
    const { revision } = stateMachine.state.tree;
    const header = { clusterId: replica.raft.core.hardState.clusterId, revision, createdAt: new Date().toISOString() };
    const pieces = writeBackup(header, stateMachine.snapshot());
    const idleTimer = setTimeout(() => this.#end(caller), IDLE_TIMEOUT_MS).unref();
    this.#backups.set(caller, { pieces, revision, idleTimer, unsent: EMPTY, offset: 0 });
    if (!this.#seen.has(caller)) caller.whenClosed(() => this.#end(caller));
    this.#seen.add(caller);
    this.continueAt(0, call);
  }

  continueAt(offset: number, call: Call): void {
    const backup = this.#backups.get(call.caller);
    if (backup?.offset !== offset) {
      call.reply(encode(extended.BackupReply, { error: "the backup was interrupted; start it again" }));
      return;
    }
    backup.idleTimer.refresh();
    const next = backup.unsent.length > 0 ? { value: backup.unsent, done: false } : backup.pieces.next();
    const piece: Buffer = next.done ? EMPTY : next.value;
    const data = piece.subarray(0, MIB);
    backup.unsent = piece.subarray(MIB);
    backup.offset += data.length;
    if (next.done) this.#end(call.caller);
    call.reply(encode(extended.BackupReply, { data, done: next.done, revision: backup.revision }));
  }

  #end(caller: Caller): void {
    clearTimeout(this.#backups.get(caller)?.idleTimer);
    this.#backups.delete(caller);
  }
}

export function backupRoute(context: Context): Route {
  const backups = new BackupService(context);
  const handle = decoding(extended.BackupRequest, (request, call) => {
    const offset = toNumber(request.offset);
    if (offset === 0) afterBarrier(context, call, () => backups.begin(call));
    else call.caller.whenWritable(() => backups.continueAt(offset, call));
  });
  return { service: Service.extended, opcode: ExtendedOp.backup, name: "backup", needs: "administer", handle };
}
