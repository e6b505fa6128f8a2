import { RpcStatus, Service } from "../../protocol/services.js";
import { tryDecode } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import { type AdminCallParts, observeAdminCall } from "../audit/record-calls.js";
import type { StatusPlace, Tally } from "../monitoring/counters.js";
import type { Uses } from "../parts.js";
import { checkRole, type Right } from "./access.js";
import { deny } from "./deny.js";

type Parts = AdminCallParts & Uses<"counters">;

export interface Route {
  readonly service: number;
  readonly opcode: number;
  /** The operation's label in metrics. */
  readonly name: string;
  readonly statusPlace?: StatusPlace;
  readonly needs: Right;
  handle(call: Call): void;
}

/** Makes a handler that decodes its request first, and rejects one that is malformed. */
export function decoding<Request>(
  type: { decode(bytes: Uint8Array): Request },
  handle: (request: Request, call: Call) => void,
): (call: Call) => void {
  return (call) => {
    const request = tryDecode(type, call.body);
    if (request === undefined) call.reject(RpcStatus.invalidRequest);
    else handle(request, call);
  };
}

/** Checks the caller's role and hands each call to its route. */
export class Router {
  readonly #parts: Parts;
  readonly #services = new Map<number, Map<number, { route: Route; tally: Tally }>>();
  readonly #unknown: Tally;

  constructor(parts: Parts, routes: readonly Route[]) {
    this.#parts = parts;
    this.#unknown = parts.counters.tally("unknown");
    for (const route of routes) {
      const opcodes = this.#services.get(route.service) ?? new Map();
      opcodes.set(route.opcode, { route, tally: parts.counters.tally(route.name, route.statusPlace) });
      this.#services.set(route.service, opcodes);
    }
  }

  dispatch(call: Call): void {
    if (call.service === Service.extended) call.caller.usesOurLibrary = true;
    const opcodes = this.#services.get(call.service);
    const found = opcodes?.get(call.opcode);
    call.observer = found?.tally ?? this.#unknown;
    if (!found) {
      this.#parts.counters.unknownRequests++;
      call.reject(opcodes ? RpcStatus.invalidRequest : RpcStatus.invalidService);
      return;
    }
    const denial = checkRole(call.caller.identity, found.route.needs);
    if (denial) {
      deny(this.#parts, call, denial);
      return;
    }
    if (found.route.needs === "administer") call.observer = observeAdminCall(this.#parts, call, found.tally);
    found.route.handle(call);
  }
}
