// The replies to changes.
import type { Change } from "../../protocol/zookeeper/changes.js";
import { Code, ERROR_PART, Op } from "../../protocol/zookeeper/codes.js";
import type { JuteWriter } from "../../protocol/zookeeper/jute.js";
import { writeEndOfParts, writePartHeader, writeStat } from "../../protocol/zookeeper/records.js";
import type { Result } from "../../state/znodes/znodes.js";

/** In a multi, only a container's creation is answered with a `Stat`. */
const PART_TYPES: Readonly<Record<number, number>> = { [Op.create2]: Op.create, [Op.createContainer]: Op.create2 };

function writeBody(out: JuteWriter, op: number, { path, stat }: Result): void {
  if (path !== undefined) out.data(path);
  if (stat && op !== Op.create) writeStat(out, stat);
}

/** A multi has ok in its header even when it has failed. */
export function writeResult(change: Change, result: Result, reply: (code: number) => JuteWriter): void {
  if (change.op !== Op.multi) {
    writeBody(reply(result.code), change.op, result);
    return;
  }
  const out = reply(Code.ok);
  for (const [at, { op }] of change.steps.entries()) {
    const part = result.steps?.[at] ?? result;
    const type = PART_TYPES[op] ?? op;
    if (result.code === Code.ok) writeBody(writePartHeader(out, type, Code.ok), type, part);
    else writePartHeader(out, ERROR_PART, part.code).int(part.code);
  }
  writeEndOfParts(out);
}
