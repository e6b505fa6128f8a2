// The requests that go through the log. They enter it as they came, so how they are read is replicated behaviour.
import { CreateMode, Op } from "./codes.js";
import { type JuteReader, MalformedError } from "./jute.js";
import { type AclEntry, readAcl, readParts } from "./records.js";

export interface Create {
  readonly op: typeof Op.create | typeof Op.create2 | typeof Op.createContainer | typeof Op.createTtl;
  readonly path: string;
  readonly data: string | null;
  readonly acl: readonly AclEntry[];
  readonly mode: number;
}

export interface SetData {
  readonly op: typeof Op.setData;
  readonly path: string;
  readonly data: string | null;
  readonly version: number;
}

export interface SetAcl {
  readonly op: typeof Op.setAcl;
  readonly path: string;
  readonly acl: readonly AclEntry[];
  readonly version: number;
}

export interface AtVersion {
  readonly op: typeof Op.delete | typeof Op.check;
  readonly path: string;
  readonly version: number;
}

export type Step = Create | SetData | SetAcl | AtVersion;
export type Change =
  Step | { readonly op: typeof Op.multi; readonly steps: readonly Step[] } | { readonly op: typeof Op.closeSession };

function readStep(op: number, reader: JuteReader): Step | undefined {
  switch (op) {
    case Op.setData:
      return { op, path: reader.text(), data: reader.data(), version: reader.int() };
    case Op.create:
    case Op.create2:
    case Op.createContainer:
    case Op.createTtl: {
      const step = { op, path: reader.text(), data: reader.data(), acl: readAcl(reader), mode: reader.int() };
      if (op === Op.createTtl) reader.long();
      return step;
    }
    case Op.delete:
    case Op.check:
      return { op, path: reader.text(), version: reader.int() };
    case Op.setAcl:
      return { op, path: reader.text(), acl: readAcl(reader), version: reader.int() };
    default:
      return undefined;
  }
}

/** Undefined, with nothing read, if the opcode is not that of a change. */
export function readChange(op: number, reader: JuteReader): Change | undefined {
  if (op === Op.closeSession) return { op };
  if (op !== Op.multi) return op === Op.check ? undefined : readStep(op, reader);
  const steps = readParts(reader, (partOp) => {
    const step = partOp === Op.setAcl ? undefined : readStep(partOp, reader);
    if (!step) throw new MalformedError(`a multi holds opcode ${partOp}`);
    return step;
  });
  return { op, steps };
}

export function stepsOf(change: Change): readonly Step[] {
  if (change.op === Op.multi) return change.steps;
  return change.op === Op.closeSession ? [] : [change];
}

export function isSequential({ mode }: Create): boolean {
  return mode === CreateMode.sequential || mode === CreateMode.ephemeralSequential;
}
