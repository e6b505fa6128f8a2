import { peer } from "../../protocol/generated/messages.js";
import { EMPTY, encode, toBuffer } from "../../protocol/values.js";
import type { Message, MessageBody } from "../../raft/messages.js";
import type { SnapshotInfo } from "../../raft/types.js";
import { packEntries, unpackEntries } from "../../storage/entry-codec.js";

function toWire(body: MessageBody): object {
  if (body.type === "append") {
    const { previousIndex, previousTerm, commitIndex, round, clusterTime, entries } = body;
    const packed = entries.length > 0 ? packEntries(entries) : EMPTY;
    return { previousIndex, previousTerm, commitIndex, round, clusterTime, entries: packed };
  }
  if (body.type === "chunk") return { ...body, snapshot: JSON.stringify(body.snapshot) };
  return body;
}

export function encodeMessage({ clusterId, term, body }: Message): Buffer {
  const wire: peer.Message.$Properties = { clusterId, term };
  (wire as Record<MessageBody["type"], object>)[body.type] = toWire(body);
  return encode(peer.Message, wire);
}

function fromWire(message: peer.Message): MessageBody | undefined {
  const { append, accepted, rejected, voteRequest, voteReply, chunk, chunkReply, timeoutNow, readRequest, readReply } =
    message;
  // The two common ones are spelt out, because spreading a decoded message is slow.
  if (append) {
    const { previousIndex, previousTerm, commitIndex, round, clusterTime } = append;
    const entries = append.entries.length > 0 ? unpackEntries(toBuffer(append.entries), previousIndex + 1) : [];
    return { type: "append", previousIndex, previousTerm, commitIndex, round, clusterTime, entries };
  }
  if (accepted) {
    const { acceptedIndex, durableIndex, round, supportedVersion, busy } = accepted;
    return { type: "accepted", acceptedIndex, durableIndex, round, supportedVersion, busy };
  }
  if (rejected) return { ...rejected, type: "rejected" };
  if (voteRequest) return { ...voteRequest, type: "voteRequest" };
  if (voteReply) return { ...voteReply, removedAt: voteReply.removedAt ?? 0, type: "voteReply" };
  if (chunk) {
    const snapshot = JSON.parse(chunk.snapshot) as SnapshotInfo;
    return { type: "chunk", snapshot, number: chunk.number, data: toBuffer(chunk.data) };
  }
  if (chunkReply) return { ...chunkReply, type: "chunkReply" };
  if (readRequest) return { type: "readRequest", id: readRequest.id };
  if (readReply) return { type: "readReply", id: readReply.id, index: readReply.index };
  return timeoutNow ? { type: "timeoutNow" } : undefined;
}

function isCount(value: unknown): boolean {
  return typeof value !== "number" || (Number.isSafeInteger(value) && value >= 0);
}

/** Undefined when the bytes are not a message. */
export function decodeMessage(bytes: Buffer): Message | undefined {
  try {
    const message = peer.Message.decode(bytes);
    const { clusterId, term } = message;
    const body = fromWire(message);
    return body && isCount(term) && Object.values(body).every(isCount) ? { clusterId, term, body } : undefined;
  } catch {
    return undefined;
  }
}
