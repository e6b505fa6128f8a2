// What files and directories are charged against the tree's size limit. Names and paths are byte strings.

/** Beyond its name and contents, a node is charged about its cost in memory. */
const FILE_OVERHEAD_BYTES = 128;
export const DIRECTORY_OVERHEAD_BYTES = 512;
const LEASE_INDEX_OVERHEAD_BYTES = 192;

export function fileCost(name: string, size: number): number {
  return FILE_OVERHEAD_BYTES + name.length + size;
}

export function directoryCost(name: string): number {
  return DIRECTORY_OVERHEAD_BYTES + name.length;
}

export function leasedFileCost(path: string): number {
  return LEASE_INDEX_OVERHEAD_BYTES + 2 * path.length;
}
