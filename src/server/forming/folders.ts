/** A disk that has spoilt this many folders is not tried again. None is ever deleted, as it may be the only copy. */
export const MAX_DAMAGED_FOLDERS = 3;

/** What is in a server's `storagePath`, beside the storage that it runs on. Paths are absolute. */
export interface Folders {
  /** Why its own folder cannot be opened, if it cannot. The server then runs on no storage at all. */
  readonly damage?: string | undefined;
  /** Why that folder could not be set aside, if it could not. */
  readonly immovable?: string | undefined;
  /** Its former folders, which were set aside as damaged. */
  readonly damaged: readonly string[];
  /** Those, and every other folder that holds a server's data. */
  readonly withData: readonly string[];
}

export const NO_FOLDERS: Folders = { damaged: [], withData: [] };
