// Relays that stand on a gateway's connections, to break them at a chosen moment.
import { once } from "node:events";
import net from "node:net";
import { onTestFinished } from "vitest";
import { goBetween } from "../support/go-between.js";

/** A way to the server that can fall silent. What was held back arrives once it is mended. */
export async function breakableLink(server: string) {
  let held: (() => void)[] | undefined;
  const address = await goBetween(server, (_, forward) => {
    const pass = async () => {
      const reply = await forward();
      if (held) held.push(reply);
      else reply();
    };
    if (held) held.push(pass);
    else void pass();
  });
  return {
    address,
    cut() {
      held = [];
    },
    mend() {
      const late = held ?? [];
      held = undefined;
      for (const each of late) each();
    },
  };
}

/** Passes HTTP on to a gateway. An answer to a change is dropped if `onAnswer` gives a promise, and then its connection. */
export async function answerTrap(url: string, onAnswer: () => Promise<unknown> | undefined) {
  const server = net.createServer((inbound) => {
    const outbound = net.connect(Number(new URL(url).port), "127.0.0.1");
    let isChange = false;
    let trapped: Promise<unknown> | undefined;
    inbound.on("data", (bytes) => {
      if (/^[A-Z]+ \//.test(String(bytes))) isChange = !String(bytes).startsWith("GET");
      outbound.write(bytes);
    });
    outbound.on("data", (bytes) => {
      if (isChange) trapped ??= onAnswer();
      if (!trapped) inbound.write(bytes);
    });
    inbound.on("error", () => {}).on("close", () => outbound.destroy());
    outbound.on("error", () => {}).on("close", () => Promise.resolve(trapped).then(() => inbound.end()));
  });
  onTestFinished(() => void server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${(server.address() as net.AddressInfo).port}`;
}
