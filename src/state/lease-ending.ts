// Ending a lease removes its files. From version 3, one entry removes only so many, and later ones remove the rest.
import { type Path, splitPath } from "../tree/path.js";
import type { Lease } from "./leases.js";
import { BOUNDED_WORK_VERSION, type State } from "./state.js";
import { removeEphemeral } from "./znodes/edits.js";

// Work is counted in steps, each about the cost of passing through one directory. Replicas must agree on these figures.
const SLICE_STEPS = 50_000;
const LEASE_STEPS = 5;
const FILE_STEPS = 10;
const PATH_BYTES_PER_STEP = 128;
/** In version 2, an entry stops ending leases after this many leases and files. */
const MAX_LEASES_AND_FILES = 10_000;

/** Version 2's way. Returns how many files went with it. */
export function endWholeLease({ tree, leases }: State, lease: Lease): number {
  const paths = [...tree.leasedFiles.pathsOf(lease.id)].sort();
  for (const path of paths) tree.removeFile(splitPath(path));
  leases.remove(lease);
  return paths.length;
}

/** Ends the lease, and removes one slice of its files, which for most leases is all of them. */
export function endLease(state: State, lease: Lease): { steps: number; filesRemain: boolean } {
  const { tree, leases, znodes, time } = state;
  const slice = new Map<string, Path>();
  let steps = LEASE_STEPS;
  let filesRemain = false;
  for (const text of tree.leasedFiles.pathsOf(lease.id)) {
    filesRemain = steps >= SLICE_STEPS;
    if (filesRemain) break;
    const path = splitPath(text);
    slice.set(text, path);
    steps += FILE_STEPS + path.length + Math.floor(text.length / PATH_BYTES_PER_STEP);
  }
  for (const text of [...slice.keys()].sort()) {
    const path = slice.get(text) as Path;
    if (tree.reservation.covers(path)) removeEphemeral(state, path);
    else tree.removeFile(path);
  }
  // It stays as an overdue lease, behind the others that are due. With no time to live, a restore gives it none either.
  if (filesRemain) leases.put({ ...lease, ttl: 0, deadline: time });
  else leases.remove(lease);
  if (!filesRemain) znodes.end(lease.id);
  return { steps, filesRemain };
}

/** Those that do not fit in this entry stay due. */
export function endDueLeases(state: State): void {
  const bounded = state.version >= BOUNDED_WORK_VERSION;
  for (let work = 0; work < (bounded ? SLICE_STEPS : MAX_LEASES_AND_FILES); ) {
    const lease = state.leases.nextToExpire;
    if (!lease || lease.deadline > state.time) break;
    work += bounded ? endLease(state, lease).steps : 1 + endWholeLease(state, lease);
  }
}
