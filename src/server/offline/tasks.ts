// What logcabind does to stopped storage. Each function returns a report for the operator.
import { randomUUID } from "node:crypto";
import { BadBackupError } from "../../protocol/backup-format.js";
import { MIB } from "../../protocol/limits.js";
import { bootstrapWrite, everyone, isVoter, voters } from "../../raft/configuration.js";
import { type Entry, holdsWrongState, nodeOf, serverIdOf, storageIdOf } from "../../raft/types.js";
import { BadSnapshotError } from "../../state/snapshot-reader.js";
import { TreeStateMachine } from "../../state/state-machine.js";
import { StorageError } from "../../storage/errors.js";
import { STORAGE_FORMAT_VERSION } from "../../storage/identity-file.js";
import { LevelStore } from "../../storage/level-store.js";
import { formatBytes, plural } from "../../text/printable.js";
import type { Config } from "../config/config.js";
import {
  found,
  latestConfiguration,
  lineageAfterRecovery,
  lineageAfterRestore,
  type StoppedServer,
} from "./founding.js";
import { backupName, countNodes, loadBackup } from "./load-backup.js";

interface Offline extends StoppedServer {
  readonly store: LevelStore;
}

async function withStore<Result>(
  config: Pick<Config, "folder" | "serverId" | "clusterUUID" | "addresses">,
  inspectOnly: boolean,
  work: (offline: Offline) => Promise<Result>,
): Promise<Result> {
  let fail: (error: StorageError) => void = () => {};
  const { folder, serverId, clusterUUID: clusterUuid, addresses } = config;
  const store = await LevelStore.open({
    folder,
    serverId,
    clusterUuid,
    inspectOnly,
    onFailure: (error) => fail(error),
  });
  const wait: Offline["wait"] = (start) =>
    new Promise((resolve, reject) => {
      fail = reject;
      start(resolve);
    });
  return work({ store, wait, self: { node: nodeOf(serverId, store), addresses } }).finally(() => store.close());
}

function requireEmpty({ store }: Offline, { folder }: Config, flag: string): void {
  if (!store.saved.hardState.clusterId) return;
  throw new StorageError(
    `${flag} needs empty storage, and ${folder} already holds a cluster's data; start the server without ${flag}, or move that folder away first`,
  );
}

/** Applies the whole log, committed or not. */
async function loadState({ store, wait }: Offline): Promise<TreeStateMachine> {
  const machine = new TreeStateMachine();
  const { snapshot, lastIndex } = store.saved;
  if (snapshot) {
    const loader = machine.restore();
    for (let number = 0; number < snapshot.chunks; number++) {
      loader.add((await wait<Buffer | undefined>((done) => store.readChunk(snapshot.id, number, done))) as Buffer);
    }
    loader.finish();
  }
  const { tree } = machine.state;
  while (tree.revision < lastIndex) {
    const entries = await wait<Entry[]>((done) => store.readEntries(tree.revision + 1, lastIndex, MIB, done));
    if (entries.length === 0) throw new StorageError(`log entry ${tree.revision + 1} cannot be read`);
    for (const entry of entries) machine.apply(entry);
  }
  return machine;
}

function describeContents(machine: TreeStateMachine): string {
  const { state } = machine;
  const { files, directories } = countNodes(machine);
  const counts = [plural(files, "file"), plural(directories, "directory", "directories")];
  return [...counts, plural(state.sessions.count, "session"), plural(state.leases.count, "lease")].join(", ");
}

const NEXT_STEPS =
  "Start this server, start the others with empty storage, and add them with `logcabin members add`, with --observer for each observer.";

const WAS_WRONG =
  "The other members had found this server's state wrong, and it had not reloaded. If one of them or a backup is left, prefer that.";

export function bootstrap(config: Config): Promise<string> {
  return withStore(config, false, async (offline) => {
    requireEmpty(offline, config, "--bootstrap");
    await offline.wait((done) => offline.store.write(bootstrapWrite(randomUUID(), offline.self), done));
    return `Bootstrapped a new cluster of server ${config.serverId} in ${config.folder}. Bootstrap no other server.\n${NEXT_STEPS}`;
  });
}

export async function restore(config: Config, file: string): Promise<string> {
  // The whole backup is checked and loaded before the storage is even created.
  const { header, machine } = await loadBackup(file).catch((error: NodeJS.ErrnoException) => {
    if (!(error instanceof BadBackupError || error instanceof BadSnapshotError || error.syscall)) throw error;
    const remedy = error.syscall ? "check the path, and that this user can read it" : "try another backup";
    throw new StorageError(`cannot restore from ${backupName(file)}: ${error.message}. Nothing was written; ${remedy}`);
  });
  return withStore(config, false, async (offline) => {
    requireEmpty(offline, config, "--restore");
    const revision = await found(offline, machine, randomUUID(), Date.now(), lineageAfterRestore(header));
    return [
      `Restored ${describeContents(machine)} from the backup of ${header.createdAt}, at revision ${header.revision}.`,
      `${config.folder} now holds a new cluster of server ${config.serverId} alone, whose revisions continue from ${revision}.`,
      NEXT_STEPS,
    ].join("\n");
  });
}

export function recover(config: Config): Promise<string> {
  return withStore(config, true, async (offline) => {
    const { saved } = offline.store;
    const others = voters(latestConfiguration(saved)).filter(({ node }) => serverIdOf(node) !== config.serverId);
    if (saved.lastIndex === 0) throw new StorageError(`${config.folder} holds no data; recover on another server`);
    const machine = await loadState(offline);
    const revision = await found(
      offline,
      machine,
      randomUUID(),
      Date.now(),
      lineageAfterRecovery(saved, config.serverId),
    );
    const names = others.map(({ node }) => serverIdOf(node)).join(", ");
    return [
      `Recovered ${describeContents(machine)} from this server's log, through revision ${saved.lastIndex}.`,
      others.length > 0
        ? `Acknowledged writes after revision ${saved.lastIndex} may be missing: they would be only on the former members ${names}.`
        : "This server was the only member, so no acknowledged write is missing.",
      "Writes at the end of the log that were never acknowledged are kept too.",
      ...(holdsWrongState(saved) ? [WAS_WRONG] : []),
      `${config.folder} now holds a new cluster of server ${config.serverId} alone, whose revisions continue from ${revision}.`,
      NEXT_STEPS,
    ].join("\n");
  });
}

/** The state that `recover` would keep. The storage is closed again before it is returned. */
export function readState(config: Config): Promise<TreeStateMachine> {
  return withStore(config, true, async (offline) => {
    if (offline.store.saved.lastIndex > 0) return loadState(offline);
    throw new StorageError(`${config.folder} holds no data; export from another server`);
  });
}

/** Where the membership in a stopped server's folder has it. Undefined if that cannot be told. */
export function recordedAddresses(folder: string, serverId: string): Promise<string | undefined> {
  const read = async ({ store }: Offline): Promise<string | undefined> =>
    everyone(latestConfiguration(store.saved)).find(({ node }) => serverIdOf(node) === serverId)?.addresses;
  return withStore({ folder, serverId, clusterUUID: "", addresses: "" }, true, read).catch(() => undefined);
}

export function inspect(config: Config): Promise<Record<string, string | number>> {
  return withStore(config, true, async (offline) => {
    const { store } = offline;
    const { hardState, base, lastIndex, snapshot } = store.saved;
    const machine = await loadState(offline);
    const configuration = latestConfiguration(store.saved);
    const members = everyone(configuration).map(
      ({ node, addresses }) => `${serverIdOf(node)} (${addresses}${isVoter(configuration, node) ? "" : ", observer"})`,
    );
    return {
      folder: config.folder,
      verdict: "whole: every checksum matches and nothing is missing",
      format: STORAGE_FORMAT_VERSION,
      serverId: config.serverId,
      storageId: storageIdOf(offline.self.node),
      clusterId: hardState.clusterId || "none",
      term: hardState.term,
      lastTerm: (store.saved.termStarts.at(-1) ?? base).term,
      lastIndex,
      log: `${plural(lastIndex - base.index, "entry", "entries")}, ${formatBytes(store.logBytes)}`,
      snapshot: snapshot ? `through index ${snapshot.index}, ${formatBytes(snapshot.bytes)}` : "none",
      members: members.join(", ") || "none",
      contents: describeContents(machine),
    };
  });
}
