import { X509Certificate } from "node:crypto";
import type net from "node:net";
import { TLSSocket } from "node:tls";
import { toByteString } from "../../protocol/values.js";
import type { Acceptor } from "../../rpc/listeners.js";
import type { RpcServer } from "../../rpc/rpc-server.js";
import { Door } from "./door.js";

export { Door };

/** In the order and spelling of RFC 2253, as ZooKeeper's scheme x509 has it. */
function subjectOf(socket: net.Socket): string {
  const subject = socket instanceof TLSSocket ? new X509Certificate(socket.getPeerCertificate().raw).subject : "";
  return toByteString(Buffer.from(subject.split("\n").reverse().join(",").replaceAll(" + ", "+")));
}

/** The port's connections count toward the same limit as the server's others. */
export function acceptorOf(door: Door, rpc: RpcServer): Acceptor {
  return {
    admit: (socket) => rpc.admitGuest(socket),
    serve: (socket, identity) => door.serve(socket, identity && { identity, subject: subjectOf(socket) }),
    onRefusal: rpc.onRefusal,
  };
}
