// The two replies of service 1 that are sent most. The generated code would make several buffers for each.
import { Buffer } from "node:buffer";

/** The tags of `QueryReply.tree`, `TreeReply.status`, `TreeReply.read` and `Contents.contents`. */
const [TREE, STATUS, READ, CONTENTS] = [0x0a, 0x08, 0x22, 0x0a];
const OK = 0;
/** The tag of `revision`, which is field 100 of both replies. */
const REVISION = 100 << 3;

function sizeOf(value: number): number {
  let count = 1;
  for (let rest = value; rest > 0x7f; rest = Math.floor(rest / 0x80)) count++;
  return count;
}

/** Returns where it ends. */
function writeVarint(bytes: Buffer, start: number, value: number): number {
  let at = start;
  let rest = value;
  for (; rest > 0x7f; rest = Math.floor(rest / 0x80)) bytes[at++] = (rest & 0x7f) | 0x80;
  bytes[at] = rest;
  return at + 1;
}

/** A tag, and then a value or a length. */
function writeField(bytes: Buffer, start: number, tag: number, value: number): number {
  return writeVarint(bytes, writeVarint(bytes, start, tag), value);
}

function allocate(length: number, revision: number | undefined): Buffer {
  if (revision === undefined) return Buffer.allocUnsafe(length);
  const bytes = Buffer.allocUnsafe(length + sizeOf(REVISION) + sizeOf(revision));
  writeField(bytes, length, REVISION, revision);
  return bytes;
}

/** Sets the revision of an encoded `CommandReply`. */
export function withRevision(reply: Buffer, revision: number): Buffer {
  const bytes = allocate(reply.length, revision);
  bytes.set(reply);
  return bytes;
}

/** A `QueryReply` with a file's contents, which have one character for each byte. */
export function encodeReadReply(contents: string, revision: number | undefined): Buffer {
  const readBytes = 1 + sizeOf(contents.length) + contents.length;
  const treeBytes = 3 + sizeOf(readBytes) + readBytes;
  const bytes = allocate(1 + sizeOf(treeBytes) + treeBytes, revision);
  let at = writeField(bytes, 0, TREE, treeBytes);
  at = writeField(bytes, at, STATUS, OK);
  at = writeField(bytes, at, READ, readBytes);
  at = writeField(bytes, at, CONTENTS, contents.length);
  bytes.write(contents, at, contents.length, "latin1");
  return bytes;
}
