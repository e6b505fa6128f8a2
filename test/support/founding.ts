import { randomUUID } from "node:crypto";
import { nodeId } from "../../src/raft/types.js";
import { found, type StoppedServer } from "../../src/server/offline/founding.js";
import { TreeStateMachine } from "../../src/state/state-machine.js";
import { LevelStore } from "../../src/storage/level-store.js";
import type { LocalServer } from "../../src/testing/local-cluster.js";
import { loadConfig } from "./config.js";

/** Leaves what restoring an empty tree would, but with no ancestor for the server to ask at its first start. */
export async function foundAsIfRestored(server: LocalServer) {
  const { folder, serverId, clusterUUID: clusterUuid, addresses } = loadConfig(server.configFile, {});
  let fail: (error: Error) => void = () => {};
  const store = await LevelStore.open({ folder, serverId, clusterUuid, onFailure: (error) => fail(error) });
  const wait: StoppedServer["wait"] = (start) =>
    new Promise((resolve, reject) => {
      fail = reject;
      start(resolve);
    });
  const self = { node: nodeId(serverId, store.storageId), addresses };
  await found({ store, wait, self }, new TreeStateMachine(), randomUUID(), Date.now()).finally(() => store.close());
}
