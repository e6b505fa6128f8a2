import protobuf from "protobufjs/minimal.js";
import { toNumber, type WireInteger } from "../../protocol/values.js";

/** In an `Outcome`, a `WatchReply` and a `TreePage`. */
export const REVISION_FIELD = 3;
/** In the replies of service 1. */
export const CLASSIC_REVISION_FIELD = 100;

/** Finds a reply's revision without decoding the rest. 0 when it has none. */
export function revisionIn(body: Buffer, field: number): number {
  const reader = protobuf.Reader.create(body);
  while (reader.pos < reader.len) {
    const tag = reader.uint32();
    if (tag === field << 3) return toNumber(reader.uint64() as WireInteger);
    reader.skipType(tag & 7);
  }
  return 0;
}
