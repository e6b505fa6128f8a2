// Runs the gateway's own tests again, under a proxy's sub-path and across two gateways.
import { describe } from "vitest";
import type { ProxyName } from "../support/proxies.js";
import { lacks } from "../support/tools.js";
import { putProxyInFront } from "./support.js";

const FILES = ["tree", "watch", "coordination", "no-loops", "numbers"];

/** Call it once in a test file, since a module runs only when it is first imported. */
export function runThrough(name: ProxyName) {
  putProxyInFront(name);
  describe.skipIf(lacks(name)).each(FILES)(`%s, through ${name}`, async (file) => {
    await import(`./${file}.test.ts`);
  });
}
