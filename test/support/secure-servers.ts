import { once } from "node:events";
import fs from "node:fs";
import tls from "node:tls";
import { onTestFinished } from "vitest";
import { EMPTY } from "../../src/protocol/values.js";
import { Connection } from "../../src/rpc/connection.js";
import { freePort } from "../../src/testing/free-port.js";
import type { Settings } from "../../src/testing/local-cluster.js";
import { contentsOf, type Issued, install, settingsFor } from "./authority.js";
import { scratchFolder, spareServer } from "./clusters.js";

/** Not yet bootstrapped or started, with TLS files of its own in `folder`, and its HTTP port. */
export async function secureServer(id: number, issued: Issued, list?: Buffer, settings?: Settings) {
  const folder = scratchFolder();
  install(folder, issued);
  if (list) fs.writeFileSync(`${folder}/crl`, list);
  const httpAddress = `127.0.0.1:${await freePort()}`;
  const listSetting: Settings = list ? { tlsCrlFile: `${folder}/crl` } : {};
  const server = await spareServer(id, { ...settingsFor(folder), ...listSetting, httpAddress, ...settings });
  const get = async (route: string) => (await fetch(`http://${httpAddress}${route}`)).text();
  const metric = async (name: string) =>
    Number(new RegExp(`^logcabin_${name} (.*)`, "m").exec(await get("/metrics"))?.[1]);
  return Object.assign(server, { folder, get, metric });
}

/** A plain TLS client, which checks nothing about its own certificate and may offer an earlier session. */
export async function rawConnection(address: string, issued: Issued, session?: Buffer) {
  const [host, port] = address.split(":");
  const socket = tls.connect({ host, port: Number(port), ...contentsOf(issued), session });
  onTestFinished(() => void socket.destroy());
  const sessions: Buffer[] = [];
  socket.on("session", (ticket) => sessions.push(ticket));
  await once(socket, "secureConnect");
  const connection = new Connection(socket, 0);
  await connection.request(1, 7, EMPTY);
  return Object.assign(connection, { sessions });
}

export function isServed(address: string, issued: Issued, session?: Buffer) {
  return rawConnection(address, issued, session).then(
    () => true,
    () => false,
  );
}
