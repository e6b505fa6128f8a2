// A lock is a directory of leased files. Each is a place in its queue, and the first holds the lock.
import { extended } from "../protocol/generated/messages.js";
import { QUEUE_PREFIX, queueEntryName, tokenOf } from "../protocol/transactions.js";
import { fromByteString, toBuffer, toByteString, toNumber } from "../protocol/values.js";
import { Failure, quote } from "../tree/failure.js";
import type { File } from "../tree/file.js";
import { Directory } from "../tree/nodes.js";
import { formatPath, type Path, parsePath, splitPath } from "../tree/path.js";
import type { Tree } from "../tree/tree.js";
import type { Sender } from "./commands/row.js";
import { addLease, checkRoomForLease } from "./lease-changes.js";
import { leaseGone, outcomeOf } from "./outcomes.js";
import type { State } from "./state.js";

type Place = extended.CommandV3.Place.$Properties;
type Operation = Pick<Place, "path" | "contents">;
type Result = extended.Result.$Properties;
const { Rule } = extended.CommandV3.Place;

const MAX_STRAYS_IN_QUEUE = 100;

/** An entry's name holds its revision, so the queue is in order of arrival and no name is ever used twice. */
export function enqueue(tree: Tree, operation: Operation, lease: number): Result | Failure {
  if (lease === 0) return new Failure("invalid", "a place in a lock's queue needs a lease");
  const directory = parsePath(toBuffer(operation.path));
  if (directory instanceof Failure) return directory;
  const name = queueEntryName(tree.revision);
  const path = fromByteString(formatPath([...directory, name]));
  const failure = tree.makeDirectory(directory) ?? tree.write(parsePath(path), toByteString(operation.contents), lease);
  return failure ?? { path };
}

/** The first entry among a queue's files, taken in either direction; an empty result if there is none. */
function firstEntry(queue: Path, files: Iterable<[string, File]>): Result | Failure {
  let strays = 0;
  for (const [name] of files) {
    if (!name.startsWith(QUEUE_PREFIX)) break;
    if (tokenOf(name) !== undefined) return { path: fromByteString(formatPath([...queue, name])) };
    if (++strays > MAX_STRAYS_IN_QUEUE) {
      return new Failure(
        "limit",
        `${quote(formatPath(queue))} holds many other files named ${QUEUE_PREFIX}*; remove them`,
      );
    }
  }
  return {};
}

export function predecessor(tree: Tree, operation: Operation): Result | Failure {
  const path = parsePath(toBuffer(operation.path));
  if (path instanceof Failure) return path;
  const entry = tree.read(path);
  if (entry instanceof Failure) return entry;
  if (tokenOf(path.at(-1) ?? "") === undefined)
    return new Failure("invalid", `${quote(formatPath(path))} is not in a lock's queue`);
  const queue = path.slice(0, -1);
  const { files } = tree.find(queue) as Directory;
  return firstEntry(queue, files.entriesBefore(path.at(-1) as string));
}

/** Whether the place with this token holds the lock, under a living lease of this owner. */
export function holdsLock({ tree, leases, time }: State, queue: Path, token: number, owner: string): boolean {
  const directory = tree.find(queue);
  if (!(directory instanceof Directory)) return false;
  const name = queueEntryName(token);
  const place = directory.files.get(name);
  // A place that has been rewritten is lost, and may have another's lease.
  if (place?.modified !== token || !leases.find(place.lease, owner, time)) return false;
  const ahead = firstEntry(queue, directory.files.entriesBefore(name));
  return !(ahead instanceof Failure) && !ahead.path;
}

/** The lease's first place in the queue. */
function placeOf(tree: Tree, queue: Path, lease: number): string | undefined {
  const prefix = formatPath([...queue, QUEUE_PREFIX]);
  for (const path of tree.leasedFiles.placesOf(lease, prefix)) {
    if (!path.startsWith(prefix)) break;
    if (tokenOf(path.slice(prefix.length - QUEUE_PREFIX.length)) !== undefined) return path;
  }
  return undefined;
}

/** All or nothing. The result has the place's path, and its contents if it was there already. */
function takePlace(tree: Tree, place: Place): Result | Failure {
  const lease = toNumber(place.lease);
  const queue = parsePath(toBuffer(place.path));
  if (queue instanceof Failure) return queue;
  const directory = tree.find(queue);
  if (place.rule === Rule.IF_FREE && directory instanceof Directory) {
    const holder = firstEntry(queue, directory.files.entries(QUEUE_PREFIX));
    if (holder instanceof Failure) return holder;
    if (holder.path) return {};
  }
  const known = place.rule === Rule.ONCE_PER_LEASE ? placeOf(tree, queue, lease) : undefined;
  if (known !== undefined) {
    const { contents } = tree.find(splitPath(known)) as File;
    return { path: fromByteString(known), contents: fromByteString(contents) };
  }
  const before = tree.savepoint();
  const result = enqueue(tree, place, lease);
  if (result instanceof Failure) before.rollBack();
  else if (place.removeDirectory) tree.makeTransient(queue);
  before.release();
  return result;
}

function giveUpPlace(tree: Tree, place: Place): Result | Failure {
  const queue = parsePath(toBuffer(place.path));
  if (queue instanceof Failure) return queue;
  const path = placeOf(tree, queue, toNumber(place.lease));
  return path === undefined ? {} : (tree.removeFile(splitPath(path)) ?? { path: fromByteString(path) });
}

function changeQueue({ tree, leases, time }: State, place: Place, owner: string, change: typeof takePlace): Buffer {
  const lease = toNumber(place.lease);
  const result = leases.find(lease, owner, time) ? change(tree, place) : leaseGone(lease);
  return outcomeOf(tree, result instanceof Failure ? result : [result]);
}

export function joinQueue(state: State, place: Place, { owner }: Sender): Buffer {
  return changeQueue(state, place, owner, takePlace);
}

export function joinWithLease(
  state: State,
  { place, grant }: extended.PlaceWithLease.$Properties,
  sender: Sender,
): Buffer {
  const { tree } = state;
  const taken = checkRoomForLease(state) ?? takePlace(tree, { ...place, lease: tree.revision });
  if (taken instanceof Failure) return outcomeOf(tree, taken);
  if (!taken.path) return outcomeOf(tree, [taken]);
  addLease(state, grant, sender);
  const ahead = predecessor(tree, { path: taken.path });
  return outcomeOf(tree, ahead instanceof Failure ? [taken] : [taken, ahead]);
}

export function leaveQueue(state: State, place: Place, { owner }: Sender): Buffer {
  return changeQueue(state, place, owner, giveUpPlace);
}
