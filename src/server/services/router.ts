import { RpcStatus } from "../../protocol/services.js";
import type { Call } from "../../rpc/caller.js";
import type { Context } from "../context.js";
import type { StatusPlace, Tally } from "../monitoring/counters.js";
import { checkRole, type Right } from "./access.js";
import { deny } from "./replies.js";

export interface Route {
  readonly service: number;
  readonly opcode: number;
  /** In metrics. */
  readonly name: string;
  readonly statusPlace?: StatusPlace;
  readonly needs: Right;
  handle(call: Call): void;
}

/** Checks the caller's role and hands each call to its route. */
export class Router {
  readonly #context: Context;
  readonly #services = new Map<number, Map<number, { route: Route; tally: Tally }>>();
  readonly #unknown: Tally;

  constructor(context: Context, routes: readonly Route[]) {
    this.#context = context;
    this.#unknown = context.counters.tally("unknown");
    for (const route of routes) {
      const opcodes = this.#services.get(route.service) ?? new Map();
      opcodes.set(route.opcode, { route, tally: context.counters.tally(route.name, route.statusPlace) });
      this.#services.set(route.service, opcodes);
    }
  }

  dispatch(call: Call): void {
    const opcodes = this.#services.get(call.service);
    const found = opcodes?.get(call.opcode);
    call.observer = found?.tally ?? this.#unknown;
    if (!found) {
      this.#context.counters.unknownRequests++;
      call.reject(opcodes ? RpcStatus.invalidRequest : RpcStatus.invalidService);
      return;
    }
    const denial = checkRole(call.caller.identity, found.route.needs);
    if (denial) deny(this.#context, call, denial);
    else found.route.handle(call);
  }
}
