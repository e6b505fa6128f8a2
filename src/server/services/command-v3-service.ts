// Keyed transactions, leases by id and places in locks' queues.
import protobuf from "protobufjs/minimal.js";
import { CommandType, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { isPresent } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import { checkCommandLimits, checkKeySize, parseCommandV3 } from "../../state/admission.js";
import { COMMAND_V3_VERSION } from "../../state/state.js";
import type { Uses } from "../parts.js";
import { checkRole } from "./access.js";
import { proposeCall } from "./propose.js";
import type { RedirectParts } from "./redirect.js";
import { passesChecks, targetsOf } from "./request-checks.js";
import type { Route } from "./router.js";
import { VersionGate } from "./version-gate.js";

type Parts = RedirectParts & Uses<"stateMachine" | "clock" | "audit">;

/** The bytes of `by_administrator = true` (field 101). Appending them to an encoded command sets that field. */
const BY_ADMINISTRATOR = protobuf.Writer.create()
  .uint32(101 << 3)
  .bool(true)
  .finish();

function handleCommandV3(parts: Parts, gate: VersionGate, call: Call): void {
  const request = parseCommandV3(call.body);
  if (!request) {
    call.reject(RpcStatus.invalidRequest);
    return;
  }
  const { transaction } = request;
  const place = request.joinQueue ?? request.leaveQueue;
  if (!transaction && !place) call.observer = parts.counters.tally("lease", "top");
  const targets = (): { path: Uint8Array }[] => (place ? [place] : targetsOf(transaction));
  if (!passesChecks(parts, call, targets, checkKeySize(request) ?? checkCommandLimits(request))) return;
  if (isPresent(request, "revokeLease") && !checkRole(call.caller.identity, "administer")) {
    call.body = Buffer.concat([call.body, BY_ADMINISTRATOR]);
  }
  const urgent = isPresent(request, "renewLease");
  gate.pass(call, () => proposeCall(parts, call, CommandType.extendedV3, urgent));
}

export function commandV3Route(parts: Parts): Route {
  const gate = new VersionGate(parts, COMMAND_V3_VERSION);
  return {
    service: Service.extended,
    opcode: ExtendedOp.commandV3,
    name: "transaction",
    statusPlace: "top",
    needs: "write",
    handle: (call) => handleCommandV3(parts, gate, call),
  };
}
