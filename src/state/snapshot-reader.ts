import { stored } from "../protocol/generated/messages.js";
import { isPresent, toByteString, toNumber, tryDecode } from "../protocol/values.js";
import { File } from "../tree/file.js";
import { Directory } from "../tree/nodes.js";
import { splitPath } from "../tree/path.js";
import { TreeBuilder } from "../tree/tree-builder.js";
import type { Session } from "./sessions.js";
import { type State, SUPPORTED_VERSION, UnsupportedVersionError } from "./state.js";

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
  #digest = 0;
  #stage: "header" | "records" | "done" = "header";

  constructor(state: State) {
    this.#state = state;
    state.dropContents();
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
    const { sessions, leases, history, znodes } = this.#state;
    for (const { id, owner, passwordHash, ticket, lastNumber } of chunk.znodeSessions) {
      znodes.add({ id, owner, passwordHash: toByteString(passwordHash), ticket, lastNumber });
    }
    for (const { session: id, rpcNumber, reply } of chunk.replies) {
      const session = this.#sessions.get(toNumber(id));
      if (!session) throw new BadSnapshotError("a reply belongs to no session");
      sessions.remember(session, toNumber(rpcNumber), toByteString(reply));
    }
    for (const { id, owner, ttl, deadline, label, ownerName } of chunk.leases) {
      const names = { label: label || undefined, ownerName: ownerName || undefined };
      leases.put({ id: toNumber(id), owner, ttl: toNumber(ttl), deadline: toNumber(deadline), ...names });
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
    // Only now, since loading adds to it.
    this.#state.digest.sum = this.#digest;
  }

  #addHeader(header: stored.SnapshotChunk.Header.$Properties): void {
    if (header.version > SUPPORTED_VERSION) throw new UnsupportedVersionError(header.version);
    const state = this.#state;
    state.version = header.version;
    state.time = toNumber(header.clusterTime);
    state.tree.revision = toNumber(header.revision);
    state.tree.maxBytes = toNumber(header.maxTreeBytes);
    state.history.floor = toNumber(header.historyFloor);
    state.logDigest.sum = header.logDigest ?? 0;
    state.tree.reservation.path = splitPath(toByteString(header.znodeDirectory) || "/");
    state.znodes.count = toNumber(header.znodeCount);
    this.#digest = header.digest ?? 0;
  }

  #addNode(record: stored.SnapshotChunk.Node.$Properties): void {
    const name = toByteString(record.name);
    const created = toNumber(record.created);
    const modified = toNumber(record.modified);
    const node = isPresent(record, "contents")
      ? File.named(
          name,
          toByteString(record.contents),
          created,
          modified,
          toNumber(record.lease),
          toByteString(record.attributes),
        )
      : new Directory(0, created, modified);
    if (node instanceof Directory && record.transient) node.transient = true;
    if (node instanceof Directory && isPresent(record, "births")) node.births = toNumber(record.births);
    if (!this.#tree.add(record.depth, name, node)) {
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
