// Takes every command, in whichever format, from its request to the replica. Its row in the table says what to check.
import protobuf from "protobufjs/minimal.js";
import { client } from "../../protocol/generated/messages.js";
import { fitLabel } from "../../protocol/labels.js";
import { RpcStatus } from "../../protocol/services.js";
import { encode, tryDecode } from "../../protocol/values.js";
import type { Call } from "../../rpc/caller.js";
import { admitCommand, FORMATS } from "../../state/commands/dispatch.js";
import type { Format } from "../../state/commands/format.js";
import { CLASSIC_FORMAT } from "../../state/commands/released-formats.js";
import type { Command } from "../../state/commands/table.js";
import { FIRST_VERSION, SUPPORTED_VERSION } from "../../state/state.js";
import { checkPaths, checkRole } from "../calls/access.js";
import { deny } from "../calls/deny.js";
import { afterBarrier } from "../calls/read-barrier.js";
import type { RedirectParts } from "../calls/redirect.js";
import type { Route } from "../calls/router.js";
import { VersionGate } from "../calls/version-gate.js";
import type { Uses } from "../parts.js";
import { Gathering, LEAST_SLACK_MS } from "./gathering.js";
import { proposeCall } from "./propose.js";

type Parts = RedirectParts & Uses<"stateMachine" | "clock" | "audit">;

/** The bytes of `by_administrator = true` (field 101). Appending them to an encoded command sets that field. */
const BY_ADMINISTRATOR = protobuf.Writer.create()
  .uint32(101 << 3)
  .bool(true)
  .finish();

/** The same for `owner_name` (field 102). */
function ownerNameField(name: string): Uint8Array {
  return protobuf.Writer.create()
    .uint32((102 << 3) | 2)
    .string(fitLabel(name))
    .finish();
}

class CommandService {
  readonly #parts: Parts;
  readonly #gates = new Map<number, VersionGate>();
  readonly #gathering: Gathering;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#gathering = new Gathering(parts.clock);
  }

  handle(format: Format, call: Call): void {
    const parts = this.#parts;
    const command = admitCommand(format, call.body);
    if (!command) {
      if (format === CLASSIC_FORMAT && asksForVersion(call)) this.#reportVersion(call);
      else call.reject(RpcStatus.invalidRequest);
      return;
    }
    const { row, body, sender, version } = command;
    const { identity } = call.caller;
    call.observer = parts.counters.tally(
      row.metric,
      format !== CLASSIC_FORMAT ? "top" : sender.numbers ? "nested" : "none",
    );
    const tooCostly = row.checkCost(body);
    const denial = tooCostly
      ? undefined
      : (checkRole(identity, row.needs) ?? checkPaths(identity, () => row.paths(body)));
    if (tooCostly || denial) {
      if (tooCostly) call.reply(format.refuse(tooCostly));
      else if (denial) deny(parts, call, denial);
      return;
    }
    if (row.heedsAdministrator && !checkRole(identity, "administer")) {
      call.body = Buffer.concat([call.body, BY_ADMINISTRATOR]);
    }
    if (row.namesSender && identity) call.body = Buffer.concat([call.body, ownerNameField(identity.name)]);
    if (version <= FIRST_VERSION) this.#propose(format, command, call);
    else this.#gateOf(version).pass(call, () => this.#propose(format, command, call));
  }

  #propose({ entryType }: Format, { row, body }: Command, call: Call): void {
    const parts = this.#parts;
    const slackMs = row.neededBy ? row.neededBy(parts.stateMachine.state, body) - parts.replica.clusterTime : 0;
    if (slackMs < LEAST_SLACK_MS) proposeCall(parts, call, entryType, row.isUrgent);
    else this.#gathering.pass(() => proposeCall(parts, call, entryType, row.isUrgent));
  }

  /** All the versions beyond this release's share a gate, which never opens. */
  #gateOf(wanted: number): VersionGate {
    const version = Math.min(wanted, SUPPORTED_VERSION + 1);
    const gate = this.#gates.get(version) ?? new VersionGate(this.#parts, version);
    this.#gates.set(version, gate);
    return gate;
  }

  /** LogCabin's `advance_version` changes nothing here. The leader advances it by itself, as far as every member can follow. */
  #reportVersion(call: Call): void {
    const { state } = this.#parts.stateMachine;
    afterBarrier(this.#parts, call, () =>
      call.reply(encode(client.CommandReply, { advanceVersion: { version: state.version } })),
    );
  }
}

function asksForVersion({ body }: Call): boolean {
  const fields = Object.keys(tryDecode(client.Command, body) ?? {});
  return fields.length === 1 && fields[0] === "advanceVersion";
}

export function commandRoutes(parts: Parts): Route[] {
  const commands = new CommandService(parts);
  return FORMATS.map((format) => ({
    service: format.service,
    opcode: format.opcode,
    ...(format === CLASSIC_FORMAT ? { name: "command" } : { name: "transaction", statusPlace: "top" }),
    needs: "write",
    handle: (call) => commands.handle(format, call),
  }));
}
