// Names are encoded straight from the tree. A buffer for each would take ten times as long, and a reply can hold 250,000.
import { Buffer } from "node:buffer";
import { MAX_PATH_BYTES, MAX_PAYLOAD_BYTES } from "../protocol/limits.js";
import type { Directory } from "../tree/nodes.js";

const LENGTH_DELIMITED = 2;
/** For a name shorter than this, a loop is quicker than a call to `write`. */
const SHORT_NAME_BYTES = 32;

/** The system gives it memory only as it is used. */
const scratch = Buffer.allocUnsafeSlow(MAX_PAYLOAD_BYTES + 2 * MAX_PATH_BYTES);

export interface Listing {
  /** A repeated field. It goes in a message's `$unknowns`, which are written as they are, after its other fields. */
  readonly encoded: Buffer;
  readonly count: number;
  /** Of the names alone. */
  readonly nameBytes: number;
  readonly more: boolean;
}

/** It stops at `maxNames`, or once it has passed `maxNameBytes` or filled a frame. */
export function encodeNames(
  directory: Directory,
  field: number,
  after = "",
  maxNames: number = Number.POSITIVE_INFINITY,
  maxNameBytes: number = Number.POSITIVE_INFINITY,
): Listing {
  let [used, count, nameBytes, more] = [0, 0, 0, false];
  for (const name of directory.namesAfter(after)) {
    more = count === maxNames || nameBytes > maxNameBytes || used > MAX_PAYLOAD_BYTES;
    if (more) break;
    const { length } = name;
    scratch[used++] = (field << 3) | LENGTH_DELIMITED;
    if (length >= 128) scratch[used++] = (length & 127) | 128;
    scratch[used++] = length >= 128 ? length >> 7 : length;
    if (length >= SHORT_NAME_BYTES) scratch.write(name, used, length, "latin1");
    else for (let at = 0; at < length; at++) scratch[used + at] = name.charCodeAt(at);
    used += length;
    nameBytes += length;
    count++;
  }
  return { encoded: Buffer.from(scratch.subarray(0, used)), count, nameBytes, more };
}
