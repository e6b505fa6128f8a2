import { setTimeout as sleep } from "node:timers/promises";
import { asTlsOptions } from "../client/cluster/credentials.js";
import type { TlsOptions } from "../client/types.js";
import { type TlsFiles, toCredentials } from "../rpc/tls/credentials.js";
import { readTlsFiles } from "../rpc/tls-files.js";
import { TlsReloader } from "../rpc/tls-reloader.js";

const REREAD_AFTER_MS = 1000;
/** A hung disk delays new connections by this much, once. */
const MAX_WAIT_MS = 1000;

/** A command such as `watch` or `gateway` can outlive its certificate, so it looks at its files again before it dials. */
export function followTlsFiles(files: TlsFiles, warn: (text: string) => void): () => Promise<TlsOptions> {
  const material = readTlsFiles(files);
  const first = { material, credentials: toCredentials(material, files) };
  const reloader = new TlsReloader(files, first, async (loaded) => loaded);
  let readAt = performance.now();
  let waiting: Promise<void> | undefined;
  const reread = async (): Promise<void> => {
    const before = reloader.refusal;
    await reloader.reload();
    if (reloader.refusal && reloader.refusal !== before) warn(`warning: ${reloader.refusal}`);
    [readAt, waiting] = [performance.now(), undefined];
  };
  return async () => {
    if (performance.now() - readAt >= REREAD_AFTER_MS) {
      waiting ??= Promise.race([reread(), sleep(MAX_WAIT_MS, undefined, { ref: false })]);
      await waiting;
    }
    return asTlsOptions(reloader.inUse.material, reloader.inUse.credentials);
  };
}
