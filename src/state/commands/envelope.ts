// The format of every new kind of command. A release that lacks it refuses its opcode, and so skips no part of one.
import { extended } from "../../protocol/generated/messages.js";
import { CommandType, ExtendedOp, Service } from "../../protocol/services.js";
import { ENVELOPE_VERSION } from "../state.js";
import { type Format, OUTCOMES } from "./format.js";
import { type Command, rowNamed } from "./table.js";

function decode(data: Buffer): Command | undefined {
  const { exactlyOnce, kind, version, body, owner, ownerName, byAdministrator } = extended.Envelope.decode(data);
  const row = rowNamed(kind);
  if (!row?.message || (row.needs === "replicate") !== !exactlyOnce) return undefined;
  return {
    row,
    body: row.message.decode(body),
    sender: { numbers: exactlyOnce ?? undefined, owner, ownerName, byAdministrator, expectsTtl: true },
    version: Math.max(version, row.firstVersion, ENVELOPE_VERSION),
  };
}

export const ENVELOPE_FORMAT: Format = {
  ...OUTCOMES,
  service: Service.extended,
  opcode: ExtendedOp.envelope,
  entryType: CommandType.envelope,
  decode,
};
