// Opens, checks or creates one server's folder.
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { listIfPresent, makeFolder, replaceFile, syncPath } from "../platform/files.js";
import { MIB } from "../protocol/limits.js";
import { type Database, openDatabase, requireUnlocked } from "./database.js";
import { encodeMark, readMark } from "./durable-mark.js";
import { Damage, rootCause, StorageError } from "./errors.js";
import { readIdentity, type StorageIdentity, writeIdentity } from "./identity-file.js";
import { checkDatabaseFiles, holdsData } from "./leveldb/check-files.js";

const LOG_WRITE_BUFFER_BYTES = 2 * MIB;

export interface FolderOptions {
  /** Absolute. */
  readonly folder: string;
  readonly serverId: string;
  readonly clusterUuid: string;
  /** Refuse to create the storage, and record nothing in it. */
  readonly inspectOnly?: boolean;
}

export interface OpenFolder {
  /** Holds the lock on the whole folder. */
  readonly database: Database;
  readonly identity: StorageIdentity;
  readonly markedNumber: number;
}

type Part = "identity" | "mark" | "hint" | "log" | "snapshots" | "readPoint" | "trash" | "evidence";

export function layout(folder: string): Record<Part, string> {
  return {
    identity: path.join(folder, "identity.json"),
    mark: path.join(folder, "durable-mark"),
    hint: path.join(folder, "commit-hint"),
    log: path.join(folder, "raft-log"),
    snapshots: path.join(folder, "snapshots"),
    readPoint: path.join(folder, "read-point"),
    trash: path.join(folder, "trash"),
    evidence: path.join(folder, "evidence"),
  };
}

function refuseLogCabinData(folder: string): void {
  const log = path.join(folder, "log");
  // Every C++ storage module makes `log/`. Beside our own data, a folder of that name may be the operator's.
  const signs = existsSync(layout(folder).identity) ? ["Segmented-Binary", "Segmented-Text"] : ["."];
  if (!signs.some((name) => existsSync(`${log}/${name}`))) return;
  throw new StorageError(
    [
      `${folder} holds the data of a C++ LogCabin server, which this server cannot read; nothing was touched.`,
      "Start a new cluster with another storagePath and, while the old one still runs, move the data over:",
      "  logcabin --cluster OLD_ADDRESSES export | logcabin --cluster NEW_ADDRESSES import",
    ].join("\n"),
  );
}

function checkOwner(identity: StorageIdentity, { folder, serverId, clusterUuid }: FolderOptions): void {
  if (identity.serverId !== serverId) {
    throw new StorageError(
      `${folder} is the storage of server ${identity.serverId}, not of server ${serverId}; put the right folder back, or move this one away to start empty`,
    );
  }
  if (identity.clusterUuid && clusterUuid && identity.clusterUuid !== clusterUuid) {
    throw new StorageError(
      `${folder} belongs to the cluster ${JSON.stringify(identity.clusterUuid)}, but clusterUUID is ${JSON.stringify(clusterUuid)}; correct storagePath or clusterUUID. To rename a cluster, first start each server once with no clusterUUID`,
    );
  }
}

/** Whether anything has been stored in it. */
export async function isUsed(folder: string): Promise<boolean> {
  const files = layout(folder);
  return (
    ((await readMark(files.mark)) ?? 0) > 0 ||
    (await holdsData(files.log)) ||
    (await listIfPresent(files.snapshots)).length > 0
  );
}

/** The identity is written last, so without one the rest must still be empty. LevelDB would clear it away. */
async function refuseOwnerlessData(folder: string): Promise<void> {
  const { identity } = layout(folder);
  // Another process may have created the storage meanwhile.
  if ((await isUsed(folder)) && !existsSync(identity)) throw new Damage(`${identity} is missing`);
}

async function createLog(folder: string): Promise<Database> {
  const files = layout(folder);
  await makeFolder(files.log);
  try {
    return await openDatabase(files.log, true, LOG_WRITE_BUFFER_BYTES);
  } catch (error) {
    if (rootCause(error).code !== "LEVEL_CORRUPTION" || existsSync(files.identity)) throw error;
    // LevelDB does not sync its first MANIFEST, so a power cut during an earlier attempt may have left that empty.
    await fs.rm(path.join(files.log, "CURRENT"));
    return openDatabase(files.log, true, LOG_WRITE_BUFFER_BYTES);
  }
}

async function openLog(folder: string): Promise<Database> {
  const { log } = layout(folder);
  await checkDatabaseFiles(log).catch(async () => {
    // The check runs without the lock, so a running server may have changed the files under it.
    await requireUnlocked(log);
    await checkDatabaseFiles(log);
  });
  return openDatabase(log, false, LOG_WRITE_BUFFER_BYTES);
}

async function initialize({ folder, serverId, clusterUuid }: FolderOptions): Promise<StorageIdentity> {
  const files = layout(folder);
  const identity = { serverId, storageId: randomBytes(8).toString("hex"), clusterUuid };
  await replaceFile(files.mark, encodeMark(0));
  await writeIdentity(files.identity, identity);
  return identity;
}

export async function openFolder(options: FolderOptions): Promise<OpenFolder> {
  const { folder, clusterUuid, inspectOnly } = options;
  const files = layout(folder);
  refuseLogCabinData(folder);
  const known = await readIdentity(files.identity);
  if (known) checkOwner(known, options);
  else await refuseOwnerlessData(folder);
  if (!known && inspectOnly) throw new StorageError(`there is no storage in ${folder}; check storagePath and serverId`);

  const database = await (known ? openLog(folder) : createLog(folder));
  try {
    // Read again under the lock: another process may have created the storage meanwhile.
    const identity = (await readIdentity(files.identity)) ?? (await initialize(options));
    checkOwner(identity, options);
    const markedNumber = await readMark(files.mark);
    if (markedNumber === undefined) throw new Damage(`${files.mark} is missing`);
    if (identity.clusterUuid !== clusterUuid && !inspectOnly) {
      await writeIdentity(files.identity, { ...identity, clusterUuid });
    }
    // An earlier process may have been killed between making a name here and syncing it.
    await syncPath(folder);
    return { database, identity, markedNumber };
  } catch (error) {
    await database.close();
    throw error;
  }
}
