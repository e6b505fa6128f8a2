// Reads of whole subtrees, a page for each call.
import { client, extended } from "../../protocol/generated/messages.js";
import { VIEW_IDLE_TIMEOUT_MS, VIEW_LIFETIME_MS } from "../../protocol/limits.js";
import { ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { encode, toNumber } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import { failedOutcome } from "../../state/outcomes.js";
import { checkTransactionSize, targetsOf } from "../../state/transaction-shape.js";
import { openPages, TreePages } from "../../state/tree-pages.js";
import { whenReadable } from "../calls/read-barrier.js";
import type { RedirectParts } from "../calls/redirect.js";
import { holdDecoded, passesChecks } from "../calls/request-checks.js";
import { decoding, type Route } from "../calls/router.js";
import type { Uses } from "../parts.js";
import { OpenViews } from "./open-views.js";

type Parts = RedirectParts & Uses<"stateMachine" | "clock" | "audit" | "changes">;
type Open = extended.TreeRequest.Open.$Properties;

const MINUTE_MS = 60_000;

const CLOSED = encode(extended.TreePage, { status: client.Status.OK });
const VIEW_LOST = encode(extended.TreePage, {
  status: client.Status.HISTORY_LOST,
  error:
    "the frozen view of the subtree is gone: the leader or the connection changed, or the view passed a limit " +
    `(${VIEW_IDLE_TIMEOUT_MS / MINUTE_MS} minutes between pages, ${VIEW_LIFETIME_MS / MINUTE_MS} in all, and the ` +
    "memory for views); read it again from the start",
});

class SubtreeService {
  readonly #parts: Parts;
  readonly #views: OpenViews;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#views = new OpenViews(parts.stateMachine.state, parts.clock);
    parts.changes.on("wrongState", () => this.#views.closeAll());
  }

  handle({ viewId, open, close }: extended.TreeRequest, call: Call): void {
    const id = toNumber(viewId);
    if (open && close) {
      call.reject(RpcStatus.invalidRequest);
    } else if (close) {
      this.#close(id, call);
    } else if (!open) {
      call.caller.inTurn(() => call.reply(this.#views.nextPage(call.caller, id) ?? VIEW_LOST));
    } else if (passesChecks(this.#parts, call, () => [...targetsOf(open), open], checkTransactionSize(open))) {
      holdDecoded(call, open);
      whenReadable(this.#parts, call, () => this.#open(id, open, call), "inTurn");
    }
  }

  #open(id: number, request: Open, call: Call): void {
    const pages = openPages(this.#parts.stateMachine.state.tree, request);
    if (!(pages instanceof TreePages)) {
      call.reply(pages);
      return;
    }
    const first = pages.take();
    const refusal = pages.hasMore && this.#views.add(call.caller, id, pages);
    call.reply(refusal ? failedOutcome(refusal) : first);
  }

  #close(id: number, call: Call): void {
    const close = (): void => {
      this.#views.close(call.caller, id);
      call.reply(CLOSED);
    };
    // If the view is not open, the call that opens it may still be waiting. Wait in the same queues, to stay behind it.
    if (this.#views.close(call.caller, id)) call.reply(CLOSED);
    else whenReadable(this.#parts, call, close, "inTurn");
  }
}

export function subtreeRoute(parts: Parts): Route {
  const subtrees = new SubtreeService(parts);
  return {
    service: Service.extended,
    opcode: ExtendedOp.readTree,
    name: "read_tree",
    statusPlace: "top",
    needs: "read",
    handle: decoding(extended.TreeRequest, (request, call) => subtrees.handle(request, call)),
  };
}
