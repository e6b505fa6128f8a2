// The records that several of ZooKeeper's requests and replies share.
import type { JuteReader, JuteWriter } from "./jute.js";

export interface AclEntry {
  readonly permissions: number;
  readonly scheme: string;
  readonly id: string;
}

export interface Stat {
  readonly czxid: number;
  readonly mzxid: number;
  readonly ctime: number;
  readonly mtime: number;
  readonly version: number;
  readonly cversion: number;
  readonly aversion: number;
  readonly ephemeralOwner: number;
  readonly dataLength: number;
  readonly numChildren: number;
  readonly pzxid: number;
}

export function readAcl(reader: JuteReader): AclEntry[] {
  return reader.list(() => ({ permissions: reader.int(), scheme: reader.text(), id: reader.text() }));
}

export function writeAcl(writer: JuteWriter, acl: readonly AclEntry[]): JuteWriter {
  return writer.list(acl, (_, { permissions, scheme, id }) => writer.int(permissions).data(scheme).data(id));
}

export function readStat(reader: JuteReader): Stat {
  const [czxid, mzxid, ctime, mtime] = [reader.long(), reader.long(), reader.long(), reader.long()];
  const [version, cversion, aversion, ephemeralOwner] = [reader.int(), reader.int(), reader.int(), reader.long()];
  const [dataLength, numChildren, pzxid] = [reader.int(), reader.int(), reader.long()];
  return { czxid, mzxid, ctime, mtime, version, cversion, aversion, ephemeralOwner, dataLength, numChildren, pzxid };
}

export function writeStat(writer: JuteWriter, stat: Stat): void {
  writer.long(stat.czxid).long(stat.mzxid).long(stat.ctime).long(stat.mtime);
  writer.int(stat.version).int(stat.cversion).int(stat.aversion).long(stat.ephemeralOwner);
  writer.int(stat.dataLength).int(stat.numChildren).long(stat.pzxid);
}

/** The parts of a multi or a multi-read, each of which follows a header with its opcode. */
export function readParts<Part>(reader: JuteReader, readPart: (op: number) => Part): Part[] {
  const parts: Part[] = [];
  for (;;) {
    const [op, isDone] = [reader.int(), reader.boolean(), reader.int()];
    if (isDone) return parts;
    parts.push(readPart(op));
  }
}

export function writePartHeader(writer: JuteWriter, op: number, code: number): JuteWriter {
  return writer.int(op).boolean(false).int(code);
}

export function writeEndOfParts(writer: JuteWriter): void {
  writer.int(-1).boolean(true).int(-1);
}
