// The one way in: whatever its format, a command is admitted here before it is logged, and applied here afterwards.
import { toNumber } from "../../protocol/values.js";
import { SESSION_EXPIRED } from "../outcomes.js";
import type { State } from "../state.js";
import { ENVELOPE_FORMAT } from "./envelope.js";
import { exactlyOnce } from "./exactly-once.js";
import type { Format } from "./format.js";
import { RELEASED_FORMATS } from "./released-formats.js";
import type { Command } from "./table.js";

export const FORMATS: readonly Format[] = [...RELEASED_FORMATS, ENVELOPE_FORMAT];
const BY_ENTRY_TYPE = new Map(FORMATS.map((format) => [format.entryType, format]));

/** Undefined for an entry that holds no command. */
export function formatOfEntry(type: number): Format | undefined {
  return BY_ENTRY_TYPE.get(type);
}

export function tryDecodeCommand(format: Format, data: Buffer): Command | undefined {
  try {
    return format.decode(data);
  } catch {
    return undefined;
  }
}

/** Undefined for a request that is invalid. No such request enters the log, and `applyCommand` relies on that. */
export function admitCommand(format: Format, request: Buffer): Command | undefined {
  const command = tryDecodeCommand(format, request);
  if (!command || command.row.needs === "replicate") return undefined;
  const { numbers, owner, ownerName, byAdministrator } = command.sender;
  // Larger numbers would be rounded, and two commands could then pass for one.
  const isExact =
    Math.max(toNumber(numbers?.rpcNumber), toNumber(numbers?.firstOutstandingRpc)) <= Number.MAX_SAFE_INTEGER;
  const claimsIdentity = owner !== "" || Boolean(ownerName) || byAdministrator;
  return isExact && !claimsIdentity && command.row.isWellFormed?.(command.body) !== false ? command : undefined;
}

export function applyCommand(state: State, format: Format, data: Buffer): Buffer {
  const command = format.decode(data);
  if (!command) throw new Error(`entry ${state.tree.revision} holds a command that this release does not know`);
  const { row, body, sender } = command;
  if (!sender.numbers) return row.apply(state, body, sender, undefined);
  const reply = exactlyOnce(state, sender.numbers, sender.owner, (session) => row.apply(state, body, sender, session));
  return reply ?? format.refuse(SESSION_EXPIRED);
}
