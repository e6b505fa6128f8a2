import { randomInt } from "node:crypto";
import { once } from "node:events";
import net from "node:net";

/**
 * Below the ephemeral range, so that no outgoing connection takes a stopped server's port. Above 10080, which `fetch`
 * and browsers refuse.
 */
const FIRST_PORT = 10_100;
const PORT_COUNT = 22_000;
const MAX_TRIES = 1000;

let offset = randomInt(PORT_COUNT);

export async function freePort(): Promise<number> {
  let lastError: unknown;
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const port = FIRST_PORT + (offset++ % PORT_COUNT);
    const probe = net.createServer().listen(port, "127.0.0.1");
    try {
      await once(probe, "listening");
      await once(probe.close(), "close");
      return port;
    } catch (error) {
      lastError = error;
    }
  }
  throw new Error("cannot find a free port on 127.0.0.1", { cause: lastError });
}
