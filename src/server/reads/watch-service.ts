import { Queue } from "../../platform/queue.js";
import { type Job, TimeSlices } from "../../platform/time-slices.js";
import { client, extended } from "../../protocol/generated/messages.js";
import { MAX_WATCHERS, MIB } from "../../protocol/limits.js";
import { ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { EMPTY, encode, toBuffer, toNumber } from "../../protocol/values.js";
import type { Call, Caller } from "../../rpc/caller.js";
import { holdsLock } from "../../state/lock-queues.js";
import { statusOf } from "../../state/outcomes.js";
import type { Poll } from "../../state/poll-index.js";
import { Failure } from "../../tree/failure.js";
import { formatPath, parsePath, splitPath } from "../../tree/path.js";
import { checkPaths } from "../calls/access.js";
import { deny } from "../calls/deny.js";
import { readOnMember } from "../calls/read-barrier.js";
import { type RedirectParts, redirect, servesNobody } from "../calls/redirect.js";
import { decoding, type Route } from "../calls/router.js";
import type { Uses } from "../parts.js";

type Parts = RedirectParts & Uses<"stateMachine" | "changes" | "clock" | "config">;

const MAX_WATCHED_PATH_BYTES = 32 * MIB;
/** However little is written, idle watchers learn this often how far they have got. */
const PROGRESS_PERIOD_MS = 2000;

/** One connection's polls. */
interface Watcher {
  readonly polls: Map<number, HeldPoll>;
  progress: { readonly call: Call; readonly cancel: () => void } | undefined;
}

interface HeldPoll extends Poll {
  readonly id: number;
  readonly call: Call;
  readonly watcher: Watcher;
  /** 0 unless the caller waits for a lock. */
  readonly ownToken: number;
  watchCount: number;
}

/** Holds long polls until the state machine has an answer for them. */
class WatchService {
  readonly #parts: Parts;
  readonly #watchers = new Map<Caller, Watcher>();
  readonly #ready = new Queue<HeldPoll>();
  readonly #slices: TimeSlices;
  #pathBytes = 0;
  #isCheckingLeaderContact = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#slices = new TimeSlices(parts.clock);
    parts.changes.on("role", () => this.#dismissAll((caller) => !caller.readsHere));
    parts.changes.on("wrongState", () => this.#dismissAll(Boolean));
    // The polls would miss what the snapshot skips over.
    parts.changes.on("restoring", () => this.#dismissAll(() => true));
  }

  watch(request: extended.Watch, call: Call): void {
    const { stateMachine } = this.#parts;
    const denial = checkPaths(call.caller.identity, () => [request]);
    if (denial) {
      deny(this.#parts, call, denial);
      return;
    }
    if (!this.#serves(call.caller)) {
      redirect(this.#parts, call);
      return;
    }
    const path = this.#checkRoom() ?? parsePath(toBuffer(request.path));
    if (path instanceof Failure) {
      call.reply(encode(extended.WatchReply, { status: statusOf(path), error: path.message }));
      return;
    }
    const watcher = this.#watcherOf(call.caller);
    const id = toNumber(request.watchId);
    if (watcher.polls.has(id)) {
      call.reject(RpcStatus.invalidRequest);
      return;
    }

    const poll = this.#createPoll(id, formatPath(path), request, call, watcher);
    call.release();
    watcher.polls.set(id, poll);
    this.#count(call.caller, poll.watchCount);
    this.#pathBytes += poll.path.length;
    stateMachine.watches.add(poll);
    // Not at once, so that new polls gather, and one pass over the history serves them all.
    this.#slices.add(this.#catchUp, "soon");
    if (poll.afterRevision > stateMachine.state.tree.revision) this.#refuseIfAhead(poll);
  }

  cancel({ watchId, watchesLeft }: extended.WatchCancel, call: Call): void {
    const poll = this.#watchers.get(call.caller)?.polls.get(toNumber(watchId));
    if (poll && watchesLeft > 0 && watchesLeft < poll.watchCount) {
      this.#count(call.caller, watchesLeft - poll.watchCount);
      poll.watchCount = watchesLeft;
    } else if (poll && this.#forget(poll)) {
      poll.call.reply(encode(extended.WatchReply, { status: client.Status.OK, revision: poll.afterRevision }));
    }
    call.reply(EMPTY);
  }

  awaitProgress(call: Call): void {
    const { stateMachine } = this.#parts;
    if (!this.#serves(call.caller)) {
      redirect(this.#parts, call);
      return;
    }
    const watcher = this.#watcherOf(call.caller);
    // A later call replaces an earlier one, which learns nothing.
    watcher.progress?.cancel();
    watcher.progress?.call.reply(EMPTY);
    const { watches } = stateMachine;
    const answer = (): void => {
      cancel();
      watcher.progress = undefined;
      call.reply(encode(extended.WatchProgress, { revision: watches.progressOf(watcher.polls.values()) }));
    };
    const cancellers = [watches.onProgress(answer), this.#parts.clock.inBackground(PROGRESS_PERIOD_MS, answer)];
    const cancel = (): void => {
      for (const each of cancellers) each();
    };
    watcher.progress = { call, cancel };
    call.release();
  }

  /** Kept separate from `watch`, so that the poll's closure does not keep the request's bytes alive. */
  #createPoll(id: number, path: string, request: extended.Watch, call: Call, watcher: Watcher): HeldPoll {
    const { recursive, skip } = request;
    const afterRevision = toNumber(request.afterRevision);
    const onReady = (): void => {
      this.#ready.push(poll);
      // The answers to a change go out together with the replies of the same turn.
      this.#slices.add(this.#answerNext, "next");
    };
    const [ownToken, watchCount] = [toNumber(request.ownToken), Math.min(request.watchCount || 1, MAX_WATCHERS)];
    const poll: HeldPoll = { id, call, watcher, path, recursive, skip, afterRevision, onReady, ownToken, watchCount };
    return poll;
  }

  /** This server may only be lagging. Once a read has passed, it has every revision that the caller can have seen. */
  #refuseIfAhead(poll: HeldPoll): void {
    const { afterRevision, call } = poll;
    readOnMember(this.#parts, 0, (failure) => {
      const { tree, history } = this.#parts.stateMachine.state;
      if (afterRevision <= tree.revision || !this.#forget(poll)) return;
      const error = `revision ${afterRevision} is past the cluster's latest, ${tree.revision}, so the cluster has been rolled back or replaced; read the present state and watch from its revision`;
      if (failure) redirect(this.#parts, call, failure);
      else
        call.reply(encode(extended.WatchReply, { status: client.Status.HISTORY_LOST, error, revision: history.floor }));
    });
  }

  #serves(caller: Caller): boolean {
    const { replica } = this.#parts;
    if (servesNobody(this.#parts)) return false;
    if (!caller.readsHere) return replica.isServing;
    this.#checkLeaderContactSoon();
    return replica.isMember && !replica.isRestoring;
  }

  /**
   * A member that has lost its leader, or fallen far behind, would leave its watchers waiting in silence. Such a member
   * also fails a read. So it tries one now and then, and sends its watchers elsewhere if that fails.
   */
  #checkLeaderContactSoon(): void {
    const { clock, config } = this.#parts;
    if (this.#isCheckingLeaderContact) return;
    this.#isCheckingLeaderContact = true;
    clock.inBackground(config.replica.electionTimeoutMs, () =>
      readOnMember(this.#parts, 0, (failure) => {
        this.#isCheckingLeaderContact = false;
        if (failure === "notLeader") this.#dismissAll((caller) => caller.readsHere !== undefined);
        else if (this.#parts.counters.watchers > 0) this.#checkLeaderContactSoon();
      }),
    );
  }

  #dismissAll(isChosen: (caller: Caller) => boolean): void {
    for (const [caller, watcher] of this.#watchers) if (isChosen(caller)) this.#dismiss(watcher);
  }

  #checkRoom(): Failure | undefined {
    const { counters } = this.#parts;
    if (counters.watchers < MAX_WATCHERS && this.#pathBytes < MAX_WATCHED_PATH_BYTES) return undefined;
    counters.refusals.watchers++;
    const limit = `${MAX_WATCHERS} watches, or 32 MiB of watched paths`;
    return new Failure("limit", `the server has reached its limit of ${limit}; watch a subtree instead of many files`);
  }

  #count(caller: Caller, change: number): void {
    this.#parts.counters.watchers += change;
    caller.activity.watches += change;
  }

  #watcherOf(caller: Caller): Watcher {
    const known = this.#watchers.get(caller);
    if (known) return known;
    const watcher: Watcher = { polls: new Map(), progress: undefined };
    this.#watchers.set(caller, watcher);
    caller.whenClosed(() => {
      this.#dismiss(watcher);
      this.#watchers.delete(caller);
    });
    return watcher;
  }

  /** Returns false if the poll has been answered already. */
  #forget(poll: HeldPoll): boolean {
    if (poll.watcher.polls.get(poll.id) !== poll) return false;
    poll.watcher.polls.delete(poll.id);
    this.#parts.stateMachine.watches.remove(poll);
    this.#count(poll.call.caller, -poll.watchCount);
    this.#pathBytes -= poll.path.length;
    return true;
  }

  #dismiss(watcher: Watcher): void {
    for (const poll of watcher.polls.values()) if (this.#forget(poll)) redirect(this.#parts, poll.call);
    if (!watcher.progress) return;
    watcher.progress.cancel();
    redirect(this.#parts, watcher.progress.call);
    watcher.progress = undefined;
  }

  #answer(poll: HeldPoll): void {
    const { state, watches } = this.#parts.stateMachine;
    const { call, ownToken, path } = poll;
    const reply = watches.collect(poll);
    // Telling a waiter that it now holds the lock spares it a read. Only the owner of the place is told.
    const owner = call.caller.identity?.owner ?? "";
    if (ownToken > 0 && holdsLock(state, splitPath(path).slice(0, -1), ownToken, owner)) reply.isFirst = true;
    call.reply(encode(extended.WatchReply, reply));
  }

  readonly #catchUp: Job = () => {
    this.#parts.stateMachine.watches.catchUp();
    return false;
  };

  readonly #answerNext: Job = () => {
    const poll = this.#ready.shift();
    poll?.call.caller.whenWritable(() => {
      if (this.#forget(poll)) this.#answer(poll);
    });
    return this.#ready.length > 0;
  };
}

export function watchRoutes(parts: Parts): Route[] {
  const watches = new WatchService(parts);
  const service = Service.extended;
  const needs = "read";
  const watch = decoding(extended.Watch, (request, call) => watches.watch(request, call));
  const progress = decoding(client.Empty, (_, call) => watches.awaitProgress(call));
  const cancel = decoding(extended.WatchCancel, (request, call) => watches.cancel(request, call));
  return [
    { service, opcode: ExtendedOp.watch, name: "watch", statusPlace: "top", needs, handle: watch },
    { service, opcode: ExtendedOp.watchProgress, name: "watch_progress", needs, handle: progress },
    { service, opcode: ExtendedOp.watchCancel, name: "watch_cancel", needs, handle: cancel },
  ];
}
