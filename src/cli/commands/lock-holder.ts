// Names the holder of a lock, for those that did not get it.
import type { Client } from "../../client/client.js";
import { joinPath, pathToBytes, resolvePath } from "../../client/paths.js";
import type { CallOptions } from "../../client/types.js";
import { queueEntryName } from "../../protocol/transactions.js";

const MAX_VALUE_BYTES_SHOWN = 256;

/**
 * As in `"backup on web-3, pid 812" (lease 41)`. Another identity's label cannot be read, so the holder's value then
 * stands for it. Undefined if the lock is free, or the cluster does not say in time.
 */
export async function describeHolder(client: Client, path: string, limits: CallOptions): Promise<string | undefined> {
  const holder = await client.leader(path, limits).catch(() => undefined);
  if (!holder) return undefined;
  const entry = joinPath(resolvePath(client.workingDirectory, path), queueEntryName(holder.token));
  const id = (await client.stat(pathToBytes(entry), limits).catch(() => undefined))?.lease;
  const lease = id === undefined ? undefined : await client.getLease(id, limits).catch(() => undefined);
  const name = JSON.stringify(lease?.label || holder.value.toString("utf8", 0, MAX_VALUE_BYTES_SHOWN));
  return id === undefined ? name : `${name} (lease ${id})`;
}
