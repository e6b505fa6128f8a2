import { once } from "node:events";
import net from "node:net";

export interface LongLink {
  readonly address: string;
  close(): void;
}

/** A proxy on loopback that makes a port seem far away. It holds what is under way, as a wide link does. */
export async function openLongLink(port: number, roundTripMs: number): Promise<LongLink> {
  const sockets = new Set<net.Socket>();
  const forward = (source: net.Socket, sink: net.Socket): void => {
    sockets.add(source);
    source.on("error", () => {}).on("close", () => sink.destroy());
    // Timers of equal length fire in the order in which they were set.
    source.on("data", (bytes) => setTimeout(() => sink.write(bytes), roundTripMs / 2));
  };
  const listener = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ host: "127.0.0.1", port, noDelay: true });
    forward(near, far);
    forward(far, near);
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  return {
    address: `127.0.0.1:${(listener.address() as net.AddressInfo).port}`,
    close(): void {
      listener.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
