// Finds the highest revision in a reply, without decoding the rest. Each gives 0 when there is none.
import protobuf from "protobufjs/minimal.js";
import { toNumber, type WireInteger } from "../../protocol/values.js";

export type RevisionFinder = (body: Uint8Array) => number;

const LENGTH_DELIMITED = 2;

function numberAt(field: number): RevisionFinder {
  return (body) => {
    const reader = protobuf.Reader.create(body);
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      if (tag === field << 3) return toNumber(reader.uint64() as WireInteger);
      reader.skipType(tag & 7);
    }
    return 0;
  };
}

/** Looks in the last of the messages in a field. */
function inLast(field: number, find: RevisionFinder): RevisionFinder {
  return (body) => {
    const reader = protobuf.Reader.create(body);
    let lastAt: number | undefined;
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      if (tag === ((field << 3) | LENGTH_DELIMITED)) lastAt = reader.pos;
      reader.skipType(tag & 7);
    }
    if (lastAt === undefined) return 0;
    reader.pos = lastAt;
    return find(reader.bytes());
  };
}

function highest(first: RevisionFinder, second: RevisionFinder): RevisionFinder {
  return (body) => Math.max(first(body), second(body));
}

/** Also in a `TreePage`. */
export const IN_OUTCOME: RevisionFinder = numberAt(3);
/** In the replies of service 1. */
export const IN_CLASSIC_REPLY: RevisionFinder = numberAt(100);
/** A session's id is a revision. */
export const IN_SESSION_REPLY: RevisionFinder = inLast(1, numberAt(1));
/** The last changes may be the start of a revision past the reply's own. */
export const IN_WATCH_REPLY: RevisionFinder = highest(numberAt(3), inLast(4, numberAt(2)));
export const IN_WATCH_PROGRESS: RevisionFinder = numberAt(1);
/** A lease's id is a revision, and the list is in order. */
export const IN_LEASE_LIST: RevisionFinder = inLast(1, numberAt(1));
