import { once } from "node:events";
import net from "node:net";
import { peer } from "../../src/protocol/generated/messages.js";
import { PeerOp, Service } from "../../src/protocol/services.js";
import { encode } from "../../src/protocol/values.js";
import { Connection } from "../../src/rpc/connection.js";

/** The number of the latest life of server `id` that the server at `address` knows of. 0 for none, or no answer. */
export async function knownLife(address: string, id: string) {
  const [host, port] = address.split(":");
  const socket = net.connect({ host, port: Number(port) }).on("error", () => {});
  try {
    await once(socket, "connect");
    const hello = encode(peer.Hello, { serverId: "999", storageId: "" });
    const { body } = await new Connection(socket, 500).request(Service.peer, PeerOp.hello, hello);
    return peer.Hello.decode(body).past?.records?.find(({ node }) => node.startsWith(`${id}/`))?.life.number ?? 0;
  } catch {
    return 0;
  } finally {
    socket.destroy();
  }
}
