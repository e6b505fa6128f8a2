import { stored } from "../protocol/generated/messages.js";
import { KIB } from "../protocol/limits.js";
import { encode, fromByteString } from "../protocol/values.js";
import { File } from "../tree/file.js";
import { formatPath } from "../tree/path.js";
import type { Visit } from "../tree/view.js";
import type { FrozenChanges, History } from "./history.js";
import { type KeptKey, keyCost } from "./idempotency-keys.js";
import type { Lease } from "./leases.js";
import type { Session } from "./sessions.js";
import { RecordWriter } from "./snapshot-records.js";
import { DIGEST_VERSION, FIRST_VERSION, type State } from "./state.js";
import type { ZnodeSession } from "./znodes/znodes.js";

/** A chunk passes this by at most one record. It takes a few milliseconds to make or to load. */
const CHUNK_BYTES = 512 * KIB;
const RECORD_OVERHEAD_BYTES = 64;
const MAX_ROTTEN_PATHS = 10;

type Chunk = stored.SnapshotChunk.$Properties;
type Records = { [Field in "sessions" | "replies" | "leases" | "keys" | "znodeSessions"]: NonNullable<Chunk[Field]> };

interface Frozen {
  readonly header: stored.SnapshotChunk.Header.$Properties;
  readonly nodes: Iterable<Visit>;
  readonly sessions: Iterable<Session>;
  readonly leases: readonly Lease[];
  readonly changes: FrozenChanges;
  readonly keys: Iterable<KeptKey>;
  readonly znodeSessions: readonly ZnodeSession[];
  readonly rottenPaths: string[];
}

class ChunkBuilder {
  readonly nodes = new RecordWriter();
  readonly changes = new RecordWriter();
  readonly records: Records = { sessions: [], replies: [], leases: [], keys: [], znodeSessions: [] };
  #bytes = 0;

  /** Counts the record just added, and says whether the chunk is full. */
  fills(recordBytes: number): boolean {
    this.#bytes += RECORD_OVERHEAD_BYTES + recordBytes;
    return this.#bytes >= CHUNK_BYTES;
  }

  /** Encoded messages laid end to end are one message. These are in the order of their fields. */
  take(last?: true): Buffer {
    const { sessions, replies, leases, keys, znodeSessions } = this.records;
    const chunk = Buffer.concat([
      this.nodes.take(),
      encode(stored.SnapshotChunk, { sessions, replies, leases }),
      this.changes.take(),
      encode(stored.SnapshotChunk, { last, keys, znodeSessions }),
    ]);
    for (const list of Object.values(this.records)) list.length = 0;
    this.#bytes = 0;
    return chunk;
  }
}

function* chunksOfChanges(chunk: ChunkBuilder, changes: FrozenChanges): Generator<Buffer, void> {
  for (const change of changes) {
    chunk.changes.addChange(change);
    if (chunk.fills(change.path.length + change.contents.length)) yield chunk.take();
  }
  changes.release();
}

function* chunksOfNodes(chunk: ChunkBuilder, nodes: Iterable<Visit>, rottenPaths: string[]): Generator<Buffer, void> {
  const directories: string[] = [];
  for (const [depth, name, node] of nodes) {
    chunk.nodes.addNode(depth, name, node);
    if (!(node instanceof File)) directories[depth] = name;
    else if (node.checksum !== node.checksumAs(name) && rottenPaths.length < MAX_ROTTEN_PATHS) {
      const path = formatPath([...directories.slice(1, depth), name]);
      if (!rottenPaths.includes(path)) rottenPaths.push(path);
    }
    if (chunk.fills(name.length + (node instanceof File ? node.size : 0))) yield chunk.take();
  }
}

function* chunksOf(frozen: Frozen): Generator<Buffer, void> {
  const { header, nodes, sessions, leases, changes, keys, znodeSessions, rottenPaths } = frozen;
  yield encode(stored.SnapshotChunk, { header });
  const chunk = new ChunkBuilder();
  const { records } = chunk;
  // The history turns over quickly, so it is let go early. Version 2 keeps the bytes that release 0.1.0 wrote.
  const changesGoFirst = header.version > FIRST_VERSION;
  if (changesGoFirst) yield* chunksOfChanges(chunk, changes);
  yield* chunksOfNodes(chunk, nodes, rottenPaths);
  for (const session of sessions) {
    records.sessions.push(session);
    if (chunk.fills(session.owner.length)) yield chunk.take();
    for (const [rpcNumber, reply] of session.replies) {
      records.replies.push({ session: session.id, rpcNumber, reply: fromByteString(reply) });
      if (chunk.fills(reply.length)) yield chunk.take();
    }
  }
  for (const lease of leases) {
    records.leases.push(lease);
    const { owner, label = "", ownerName = "" } = lease;
    if (chunk.fills(owner.length + Buffer.byteLength(label) + Buffer.byteLength(ownerName))) yield chunk.take();
  }
  if (!changesGoFirst) yield* chunksOfChanges(chunk, changes);
  for (const kept of keys) {
    const bytes = {
      key: fromByteString(kept.key),
      digest: fromByteString(kept.digest),
      reply: fromByteString(kept.reply),
    };
    records.keys.push({ ...kept, ...bytes });
    if (chunk.fills(keyCost(kept))) yield chunk.take();
  }
  for (const session of znodeSessions) {
    records.znodeSessions.push({ ...session, passwordHash: fromByteString(session.passwordHash) });
    if (chunk.fills(session.owner.length + session.passwordHash.length)) yield chunk.take();
  }
  yield chunk.take(true);
}

/**
 * The state as of this call. Equal states give equal bytes. Take every chunk, or call `return`. A rotten file is written
 * as it is, and noted in the state's `rottenPaths` before its chunk is given.
 */
export function writeSnapshot(
  state: State,
  history: History = state.history,
  sessions: Iterable<Session> = state.sessions.copy(),
  znodeSessions: readonly ZnodeSession[] = state.znodes.copySessions(),
): IterableIterator<Buffer> {
  const { tree, leases, keys, version, time, rottenPaths } = state;
  const { revision, maxBytes } = tree;
  const view = tree.view();
  const changes = history.freeze();
  const digests = version >= DIGEST_VERSION && { logDigest: state.logDigest.sum, digest: state.digest.sum };
  const { path } = tree.reservation;
  const znodes = path.length > 0 && {
    znodeDirectory: fromByteString(formatPath(path)),
    znodeCount: state.znodes.count,
  };
  const chunks = chunksOf({
    header: {
      version,
      revision,
      clusterTime: time,
      maxTreeBytes: maxBytes,
      historyFloor: history.floor,
      ...digests,
      ...znodes,
    },
    nodes: view.walk(),
    sessions,
    leases: leases.all(),
    changes,
    keys: keys.copy(),
    znodeSessions,
    rottenPaths,
  });
  // Not a `finally` in the generator, which would not run for one that is given up before its first chunk.
  const releasing = (result: IteratorResult<Buffer>): IteratorResult<Buffer> => {
    if (result.done) {
      view.release();
      changes.release();
    }
    return result;
  };
  return {
    next: () => releasing(chunks.next()),
    return: () => releasing(chunks.return()),
    [Symbol.iterator]() {
      return this;
    },
  };
}
