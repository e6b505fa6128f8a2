// `logcabin verify`. The leader has every member scan its state at one index. The caller then asks each for its checksum,
// and reads the records of those that differ.
import type { Cancel } from "../../platform/clock.js";
import { extended } from "../../protocol/generated/messages.js";
import { MIB } from "../../protocol/limits.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { EMPTY, encode, fromByteString, isPresent, toNumber, toWireId } from "../../protocol/values.js";
import type { WholePoll } from "../../replica/checks/answering.js";
import type { Call, Caller } from "../../rpc/caller.js";
import { DIGEST_VERSION } from "../../state/state.js";
import { afterBarrier } from "../calls/read-barrier.js";
import { type RedirectParts, redirect } from "../calls/redirect.js";
import { decoding, type Route } from "../calls/router.js";
import { HOW_VERSIONS_RISE } from "../calls/version-gate.js";
import type { Uses } from "../parts.js";
import { explainFault } from "./explanations.js";

type Parts = RedirectParts & Uses<"stateMachine" | "clock" | "config" | "changes">;
type Reply = Omit<extended.VerifyReply.$Properties, "serverId">;

const IDLE_TIMEOUT_MS = 60_000;

/** A second view of the state that is being scanned. There is one at most, as it keeps old versions of files alive. */
interface Held {
  readonly whole: Readonly<WholePoll>;
  readonly chunks: Iterator<Buffer>;
  readonly rottenPaths: readonly string[];
  unsent: Buffer;
  offset: number;
  reader?: Caller;
}

class VerifyService {
  readonly #parts: Parts;
  readonly #seen = new WeakSet<Caller>();
  #held: Held | undefined;
  /** On the leader: whose comparison is under way. */
  #owner: Caller | undefined;
  #cancelIdleTimer: Cancel | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    parts.changes.on("verifying", () => {
      const { replica, stateMachine } = parts;
      this.#held?.chunks.return?.();
      const whole = replica.checks.wholePoll as WholePoll;
      this.#held = {
        whole,
        chunks: stateMachine.records(),
        rottenPaths: stateMachine.rottenPaths,
        unsent: EMPTY,
        offset: 0,
      };
      this.#noteUse();
    });
  }

  begin(call: Call): void {
    const { replica, stateMachine } = this.#parts;
    const { version } = stateMachine.state;
    if (version < DIGEST_VERSION) {
      this.#reply(call, {
        error: `verify needs state machine version ${DIGEST_VERSION}, and the cluster runs version ${version}; ${HOW_VERSIONS_RISE}`,
      });
    } else if (this.#owner && this.#owner !== call.caller) {
      this.#reply(call, { busy: true });
    } else {
      const poll = replica.checks.verify();
      if (!poll) {
        redirect(this.#parts, call);
        return;
      }
      this.#owner = call.caller;
      this.#noteUse(call.caller);
      this.#reply(call, { pollId: poll.id, revision: poll.index });
    }
  }

  follow(request: extended.VerifyRequest, call: Call): void {
    const held = this.#held?.whole.poll.id === toNumber(request.pollId) ? this.#held : undefined;
    if (held) {
      held.reader = call.caller;
      this.#noteUse(call.caller);
    }
    if (isPresent(request, "offset")) this.#reply(call, this.#records(held, toNumber(request.offset)));
    else this.#reply(call, held ? this.#result(held) : this.#whyNotHeld(toNumber(request.revision)));
  }

  #result({ whole: { poll, scan }, rottenPaths }: Held): Reply {
    if (scan?.checksum !== undefined) return { checksum: scan.checksum, rottenPaths: rottenPaths.map(fromByteString) };
    return scan?.resumeAt === Number.POSITIVE_INFINITY
      ? { missed: true }
      : { progress: poll.index + (scan?.chunkCount ?? 0) };
  }

  #whyNotHeld(revision: number): Reply {
    const { replica, standing } = this.#parts;
    const { fault } = replica.checks;
    const error = standing.stopped?.why ?? (fault && explainFault(fault));
    if (error) return { error };
    const { appliedIndex } = replica.status();
    return appliedIndex > revision ? { missed: true } : { progress: appliedIndex };
  }

  #records(held: Held | undefined, offset: number): Reply {
    if (held?.offset !== offset) return { error: "the comparison was interrupted" };
    const next = held.unsent.length > 0 ? { value: held.unsent, done: false } : held.chunks.next();
    if (next.done) return { done: true };
    const data: Buffer = next.value.subarray(0, MIB);
    held.unsent = next.value.subarray(MIB);
    held.offset += data.length;
    return { data, endsChunk: held.unsent.length === 0 };
  }

  #noteUse(caller?: Caller): void {
    this.#cancelIdleTimer?.();
    this.#cancelIdleTimer = this.#parts.clock.inBackground(IDLE_TIMEOUT_MS, () => this.#end());
    if (!caller || this.#seen.has(caller)) return;
    this.#seen.add(caller);
    caller.whenClosed(() => {
      if (caller === this.#owner) this.#owner = undefined;
      if (caller === this.#held?.reader) this.#release();
    });
  }

  #end(): void {
    this.#owner = undefined;
    this.#release();
  }

  #release(): void {
    this.#held?.chunks.return?.();
    this.#held = undefined;
  }

  #reply(call: Call, reply: Reply): void {
    call.reply(encode(extended.VerifyReply, { ...reply, serverId: toWireId(this.#parts.config.serverId) }));
  }
}

export function verifyRoute(parts: Parts): Route {
  const service = new VerifyService(parts);
  const handle = decoding(extended.VerifyRequest, (request, call) => {
    if (isPresent(request, "pollId")) call.caller.inTurn(() => service.follow(request, call));
    else afterBarrier(parts, call, () => service.begin(call));
  });
  return { service: Service.extended, opcode: ExtendedOp.verify, name: "verify_state", needs: "administer", handle };
}
