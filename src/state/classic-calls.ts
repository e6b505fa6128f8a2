// LogCabin's own commands and queries.
import { encodeReadReply } from "../protocol/frequent-replies.js";
import { client } from "../protocol/generated/messages.js";
import { MAX_PAYLOAD_BYTES, MAX_SESSIONS } from "../protocol/limits.js";
import { encode, toBuffer, toByteString, toNumber } from "../protocol/values.js";
import { Failure, quote } from "../tree/failure.js";
import { File } from "../tree/file.js";
import { parsePath } from "../tree/path.js";
import type { Tree } from "../tree/tree.js";
import type { Sender, Target } from "./commands/row.js";
import { encodeNames } from "./listings.js";
import { treeFailure } from "./outcomes.js";
import type { State } from "./state.js";

type Change = client.Command.ReadWrite.$Properties;
export type Operation = "write" | "makeDirectory" | "removeFile" | "removeDirectory";

const SLASH = 0x2f;
const status = client.Status.OK;
const OK_REPLY = encode(client.CommandReply, { tree: { status } });
const CHILD_FIELD = 1;
const MAX_LISTING_BYTES = MAX_PAYLOAD_BYTES - 16;
/** The response's status byte, the tree's status, and the tags and lengths of the tree's reply and of the listing. */
const AROUND_LISTING_BYTES = 11;

function pathOf({ path }: client.Target.$Properties): ReturnType<typeof parsePath> {
  return parsePath(toBuffer(path));
}

function check(tree: Tree, condition: client.PathAndContents.$Properties | null | undefined): Failure | undefined {
  return condition ? tree.checkContents(pathOf(condition), toByteString(condition.contents)) : undefined;
}

function perform(tree: Tree, { write, makeDirectory, removeFile, removeDirectory }: Change): Failure | undefined {
  if (write) return tree.write(pathOf(write), toByteString(write.contents));
  if (makeDirectory) return tree.makeDirectory(pathOf(makeDirectory));
  if (removeFile) return tree.removeFile(pathOf(removeFile));
  return removeDirectory ? tree.removeDirectory(pathOf(removeDirectory)) : undefined;
}

export function targetsOf(request: Change, operation: Operation, withCondition: boolean): Target[] {
  return [request[operation] ?? [], (withCondition && request.condition) || []].flat();
}

/** A client keeps its session alive with a write to a path that is not absolute. */
export function isKeepAlive([target]: readonly Target[]): boolean {
  return target?.path[0] !== SLASH;
}

export function change({ tree }: State, request: Change): Buffer {
  const failure = check(tree, request.condition) ?? perform(tree, request);
  return failure ? encode(client.CommandReply, { tree: treeFailure(failure) }) : OK_REPLY;
}

export function openSession({ tree, sessions, time }: State, _: client.Empty.$Properties, { owner }: Sender): Buffer {
  const session = sessions.open(tree.revision, owner, time);
  const error = `${MAX_SESSIONS} sessions are open, which is the limit; close clients, or wait for idle ones to expire`;
  return encode(client.CommandReply, { openSession: session ? { clientId: session.id } : { clientId: 0, error } });
}

export function closeSession(
  { sessions, time }: State,
  { clientId }: client.Session.$Properties,
  { owner }: Sender,
): Buffer {
  const session = sessions.find(toNumber(clientId), owner, time);
  if (session) sessions.close(session);
  return encode(client.CommandReply, { closeSession: {} });
}

function list(
  tree: Tree,
  target: client.Target.$Properties,
  revision?: number,
): client.TreeReply.$Properties | Failure {
  const directory = tree.list(pathOf(target));
  if (directory instanceof Failure) return directory;
  const { encoded } = encodeNames(directory, CHILD_FIELD);
  const room = MAX_PAYLOAD_BYTES - AROUND_LISTING_BYTES - encode(client.QueryReply, { revision }).length;
  if (encoded.length <= Math.min(room, MAX_LISTING_BYTES)) return { status, listDirectory: { $unknowns: [encoded] } };
  const subject = `the ${directory.childCount} names in ${quote(toByteString(target.path))}`;
  return new Failure("limit", `${subject} do not fit in one reply; list it in pages, as \`logcabin list\` does`);
}

export function answerQuery(tree: Tree, request: client.Query.ReadOnly.$Properties, withRevision = false): Buffer {
  const target = (request.read ?? request.listDirectory) as client.Target.$Properties;
  const revision = withRevision ? tree.revision : undefined;
  const result =
    check(tree, request.condition) ?? (request.read ? tree.read(pathOf(target)) : list(tree, target, revision));
  if (result instanceof File) return encodeReadReply(result.contents, revision);
  return encode(client.QueryReply, { tree: result instanceof Failure ? treeFailure(result) : result, revision });
}
