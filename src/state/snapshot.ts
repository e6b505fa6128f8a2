import { stored } from "../protocol/generated/messages.js";
import { KIB } from "../protocol/limits.js";
import { encode, fromByteString, isPresent, toByteString, toNumber, tryDecode } from "../protocol/values.js";
import { Directory, File, walk } from "../tree/nodes.js";
import type { Change } from "../tree/tree.js";
import { TreeBuilder } from "../tree/tree-builder.js";
import { History } from "./history.js";
import { IdempotencyKeys, type KeptKey, keyCost } from "./idempotency-keys.js";
import { type Lease, Leases } from "./leases.js";
import { type Session, Sessions } from "./sessions.js";
import { type State, SUPPORTED_VERSION, UnsupportedVersionError } from "./state.js";

/** A chunk passes this by at most one record. It takes a few milliseconds to make or to load. */
const CHUNK_BYTES = 512 * KIB;
const RECORD_OVERHEAD_BYTES = 64;

type Chunk = stored.SnapshotChunk.$Properties;
type Records = {
  [Field in "nodes" | "sessions" | "replies" | "leases" | "changes" | "keys"]: NonNullable<Chunk[Field]>;
};

interface Frozen {
  readonly header: stored.SnapshotChunk.Header.$Properties;
  readonly root: Directory;
  readonly sessions: readonly Session[];
  readonly leases: readonly Lease[];
  readonly changes: readonly Change[];
  readonly keys: Iterable<KeptKey>;
}

class ChunkBuilder {
  records: Records = { nodes: [], sessions: [], replies: [], leases: [], changes: [], keys: [] };
  #bytes = 0;

  /** Counts the record just added, and says whether the chunk is full. */
  fills(recordBytes: number): boolean {
    this.#bytes += RECORD_OVERHEAD_BYTES + recordBytes;
    return this.#bytes >= CHUNK_BYTES;
  }

  take(last?: true): Buffer {
    const chunk = encode(stored.SnapshotChunk, { ...this.records, last });
    for (const list of Object.values(this.records)) list.length = 0;
    this.#bytes = 0;
    return chunk;
  }
}

function* chunksOf({ header, root, sessions, leases, changes, keys }: Frozen): Generator<Buffer, void> {
  yield encode(stored.SnapshotChunk, { header });
  const chunk = new ChunkBuilder();
  const { records } = chunk;
  for (const [depth, name, node] of walk(root)) {
    const { created, modified } = node;
    const contents = node instanceof File ? fromByteString(node.contents) : undefined;
    const lease = (node instanceof File && node.lease) || undefined;
    const transient = (node instanceof Directory && node.transient) || undefined;
    records.nodes.push({ depth, name: fromByteString(name), created, modified, contents, lease, transient });
    if (chunk.fills(name.length + (contents?.length ?? 0))) yield chunk.take();
  }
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
    if (chunk.fills(lease.owner.length)) yield chunk.take();
  }
  for (const { kind, revision, path, contents } of changes) {
    records.changes.push({ kind, revision, path: fromByteString(path), contents: fromByteString(contents) });
    if (chunk.fills(path.length + contents.length)) yield chunk.take();
  }
  for (const kept of keys) {
    const bytes = {
      key: fromByteString(kept.key),
      digest: fromByteString(kept.digest),
      reply: fromByteString(kept.reply),
    };
    records.keys.push({ ...kept, ...bytes });
    if (chunk.fills(keyCost(kept))) yield chunk.take();
  }
  yield chunk.take(true);
}

/** The state as of this call. Equal states give equal bytes. */
export function writeSnapshot(state: State): Generator<Buffer, void> {
  const { tree, sessions, leases, keys, history, version, time } = state;
  const { revision, maxBytes } = tree;
  return chunksOf({
    header: { version, revision, clusterTime: time, maxTreeBytes: maxBytes, historyFloor: history.floor },
    root: tree.view().root,
    sessions: sessions.copy(),
    leases: leases.all(),
    changes: history.copy(),
    keys: keys.copy(),
  });
}

export class BadSnapshotError extends Error {
  constructor(problem: string) {
    super(`the snapshot is malformed: ${problem}`);
  }
}

/** Empties a state, so that the old and the new are never in memory together, and fills it from chunks. */
export class SnapshotReader {
  readonly #state: State;
  readonly #tree = new TreeBuilder();
  readonly #sessions = new Map<number, Session>();
  #stage: "header" | "records" | "done" = "header";

  constructor(state: State) {
    this.#state = state;
    state.tree.reset(new TreeBuilder().finish());
    state.sessions = new Sessions();
    state.leases = new Leases();
    state.keys = new IdempotencyKeys();
    state.history = new History(0);
  }

  add(bytes: Buffer): void {
    const chunk = tryDecode(stored.SnapshotChunk, bytes);
    if (!chunk) throw new BadSnapshotError("a chunk cannot be decoded");
    if (this.#stage !== (chunk.header ? "header" : "records")) throw new BadSnapshotError("a chunk is out of place");
    this.#stage = chunk.last ? "done" : "records";
    if (chunk.header) this.#addHeader(chunk.header);
    for (const node of chunk.nodes) this.#addNode(node);
    for (const session of chunk.sessions) this.#addSession(session);
    for (const key of chunk.keys) this.#addKey(key);
    const { sessions, leases, history } = this.#state;
    for (const { session: id, rpcNumber, reply } of chunk.replies) {
      const session = this.#sessions.get(toNumber(id));
      if (!session) throw new BadSnapshotError("a reply belongs to no session");
      sessions.remember(session, toNumber(rpcNumber), toByteString(reply));
    }
    for (const { id, owner, ttl, deadline } of chunk.leases) {
      leases.put({ id: toNumber(id), owner, ttl: toNumber(ttl), deadline: toNumber(deadline) });
    }
    history.add(
      chunk.changes.map(({ kind, revision, path, contents }) => ({
        kind,
        revision: toNumber(revision),
        path: toByteString(path),
        contents: toByteString(contents),
      })),
    );
  }

  finish(): void {
    if (this.#stage !== "done") throw new BadSnapshotError("its last chunk is missing");
    this.#state.tree.reset(this.#tree.finish());
  }

  #addHeader(header: Frozen["header"]): void {
    if (header.version > SUPPORTED_VERSION) throw new UnsupportedVersionError(header.version);
    const state = this.#state;
    state.version = header.version;
    state.time = toNumber(header.clusterTime);
    state.tree.revision = toNumber(header.revision);
    state.tree.maxBytes = toNumber(header.maxTreeBytes);
    state.history.floor = toNumber(header.historyFloor);
  }

  #addNode(record: stored.SnapshotChunk.Node.$Properties): void {
    const created = toNumber(record.created);
    const modified = toNumber(record.modified);
    const node = isPresent(record, "contents")
      ? new File(toByteString(record.contents), created, modified, toNumber(record.lease))
      : new Directory(0, created, modified);
    if (node instanceof Directory && record.transient) node.transient = true;
    if (!this.#tree.add(record.depth, toByteString(record.name), node)) {
      throw new BadSnapshotError("a file or directory is out of place");
    }
  }

  #addKey({ owner, key, digest, reply, revision, deadline }: stored.SnapshotChunk.Key.$Properties): void {
    const bytes = { key: toByteString(key), digest: toByteString(digest), reply: toByteString(reply) };
    this.#state.keys.add({ owner, ...bytes, revision: toNumber(revision), deadline: toNumber(deadline) });
  }

  #addSession({ id, owner, lastUsed, firstOutstanding }: stored.SnapshotChunk.Session.$Properties): void {
    const session = this.#state.sessions.open(toNumber(id), owner, toNumber(lastUsed));
    if (!session) throw new BadSnapshotError("it holds too many sessions");
    session.firstOutstanding = toNumber(firstOutstanding);
    this.#sessions.set(session.id, session);
  }
}
