import { peer } from "../../protocol/generated/messages.js";
import { EMPTY, encode, toBuffer } from "../../protocol/values.js";
import type { EpochStart } from "../../raft/lineage.js";
import type { Comparison, Message, MessageBody } from "../../raft/messages.js";
import type { SnapshotInfo } from "../../raft/types.js";
import { packEntries, unpackEntries } from "../../storage/entry-codec.js";

/** The default of `previous_epoch`, which older releases leave out. */
const NO_EPOCH = -1;

function toWire(body: MessageBody): object {
  if (body.type === "append") {
    const { previousIndex, previousTerm, previousEpoch, heldIndex, commitIndex, round, clusterTime, entries } = body;
    const packed = entries.length > 0 ? packEntries(entries) : EMPTY;
    return { previousIndex, previousTerm, previousEpoch, heldIndex, commitIndex, round, clusterTime, entries: packed };
  }
  if (body.type === "voteRequest") return { ...body, epochs: body.epochs?.flat() };
  if (body.type === "chunk") return { ...body, snapshot: JSON.stringify(body.snapshot) };
  return body;
}

export function encodeMessage({ clusterId, term, life, body, comparison }: Message): Buffer {
  const wire: peer.Message.$Properties = {
    clusterId,
    term,
    life,
    comparison: comparison as peer.Message.Comparison.$Properties,
  };
  (wire as Record<MessageBody["type"], object>)[body.type] = toWire(body);
  return encode(peer.Message, wire);
}

function inPairs(numbers: readonly number[]): EpochStart[] {
  return Array.from({ length: numbers.length >> 1 }, (_, at) => [numbers[2 * at] ?? 0, numbers[2 * at + 1] ?? 0]);
}

function fromWire(message: peer.Message): MessageBody | undefined {
  const { append, accepted, rejected, voteRequest, voteReply, chunk, chunkReply, timeoutNow, readRequest, readReply } =
    message;
  // The two common ones are spelt out, because spreading a decoded message is slow.
  if (append) {
    const { previousIndex, previousTerm, commitIndex, round, clusterTime } = append;
    const heldIndex = append.heldIndex ?? 0;
    const previousEpoch = append.previousEpoch === NO_EPOCH ? undefined : (append.previousEpoch ?? undefined);
    const entries = append.entries.length > 0 ? unpackEntries(toBuffer(append.entries), previousIndex + 1) : [];
    return {
      type: "append",
      previousIndex,
      previousTerm,
      previousEpoch,
      heldIndex,
      commitIndex,
      round,
      clusterTime,
      entries,
    };
  }
  if (accepted) {
    const { acceptedIndex, durableIndex, round, supportedVersion, busy } = accepted;
    const receiving = accepted.receiving || undefined;
    const [stateless, wantedIndex] = [accepted.stateless || undefined, accepted.wantedIndex || undefined];
    return {
      type: "accepted",
      acceptedIndex,
      durableIndex,
      round,
      supportedVersion,
      busy,
      receiving,
      stateless,
      wantedIndex,
    };
  }
  if (rejected) return { ...rejected, type: "rejected" };
  if (voteRequest) {
    const { epochs, commitIndex } = voteRequest;
    return { ...voteRequest, epochs: inPairs(epochs ?? []), commitIndex: commitIndex ?? 0, type: "voteRequest" };
  }
  if (voteReply) return { ...voteReply, removedAt: voteReply.removedAt ?? 0, type: "voteReply" };
  if (chunk) {
    const snapshot = JSON.parse(chunk.snapshot) as SnapshotInfo;
    return { type: "chunk", snapshot, number: chunk.number, data: toBuffer(chunk.data) };
  }
  if (chunkReply) return { ...chunkReply, type: "chunkReply" };
  if (readRequest) return { type: "readRequest", id: readRequest.id };
  if (readReply) return { type: "readReply", id: readReply.id, index: readReply.index };
  if (message.relay) {
    const { entryType, urgent, commands } = message.relay;
    return { type: "relay", entryType, urgent, commands: (commands ?? []).map(toBuffer) };
  }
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
    const life = message.life ? { number: message.life.number, mark: message.life.mark } : undefined;
    const comparison = (message.comparison ?? undefined) as Comparison | undefined;
    const areCounts = isCount(term) && isCount(life?.number) && isCount(life?.mark);
    const isSound = body && areCounts && Object.values(body).every(isCount);
    return isSound ? { clusterId, term, life, body, comparison } : undefined;
  } catch {
    return undefined;
  }
}
