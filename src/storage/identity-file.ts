// Says whose storage a folder is, and in which format. It is read before LevelDB touches anything.
import path from "node:path";
import { crc32 } from "node:zlib";
import { readIfPresent, replaceFile } from "../platform/files.js";
import { Damage, rebuildAdvice, StorageError } from "./errors.js";

export const STORAGE_FORMAT_VERSION = 1;

export interface StorageIdentity {
  readonly serverId: string;
  readonly storageId: string;
  /** The `clusterUUID` that the server last ran with; empty for none. */
  readonly clusterUuid: string;
}

function serialize({ serverId, storageId, clusterUuid }: StorageIdentity): string {
  const fields = { format: STORAGE_FORMAT_VERSION, serverId, storageId, clusterUuid };
  return `${JSON.stringify({ ...fields, checksum: crc32(JSON.stringify(fields)) })}\n`;
}

export function writeIdentity(file: string, identity: StorageIdentity): Promise<void> {
  return replaceFile(file, serialize(identity));
}

export async function readIdentity(file: string): Promise<StorageIdentity | undefined> {
  const text = (await readIfPresent(file))?.toString();
  if (text === undefined) return undefined;
  let identity: (StorageIdentity & { format?: unknown }) | undefined;
  try {
    identity = JSON.parse(text) ?? undefined;
  } catch {
    throw new Damage(`${file} is not JSON`);
  }
  if (typeof identity?.format === "number" && identity.format > STORAGE_FORMAT_VERSION) {
    throw new StorageError(
      `${file} says that the storage has format version ${identity.format}, and this release reads up to ${STORAGE_FORMAT_VERSION}; nothing was touched. Run the newer release that wrote it. If there was none, the file is damaged.\n${await rebuildAdvice(path.dirname(file))}`,
    );
  }
  if (!identity || serialize(identity) !== text) throw new Damage(`${file} fails its checksum`);
  return identity;
}
