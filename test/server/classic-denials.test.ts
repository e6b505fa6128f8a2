import { execFileSync } from "node:child_process";
import fs from "node:fs";
import tls from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { PermissionError } from "../../src/client/index.js";
import { client as messages } from "../../src/protocol/generated/messages.js";
import { encode } from "../../src/protocol/values.js";
import { Connection } from "../../src/rpc/connection.js";
import { ownClient, ownCluster, scratchFolder } from "../support/clusters.js";
import { ROOT } from "../support/programs.js";
import { lacks } from "../support/tools.js";

test.skipIf(lacks("openssl"))(
  "LogCabin's clients are denied with errors that they know, and ours with its own",
  async () => {
    const folder = scratchFolder();
    const issue = (...args: string[]) => execFileSync(`${ROOT}scripts/make-certificates.sh`, [folder, ...args]);
    const pem = (name: string) => {
      const [ca, cert, key] = ["ca.pem", `${name}.pem`, `${name}.key`].map((file) =>
        fs.readFileSync(`${folder}/${file}`),
      );
      return { ca, cert, key };
    };
    issue("peer", "server", "127.0.0.1");
    issue("admin", "admin");
    issue("read-only", "reader", "/app");
    const settings = {
      tlsCaFile: `${folder}/ca.pem`,
      tlsCertFile: `${folder}/server.pem`,
      tlsKeyFile: `${folder}/server.key`,
    };
    const { addresses } = await ownCluster({ size: 1, settings, clientOptions: { tls: pem("admin") } });

    const tunnel = new Connection(
      tls.connect({ host: "127.0.0.1", port: Number(addresses.split(":")[1]), ...pem("reader") }),
      0,
    );
    onTestFinished(() => tunnel.close());
    const ask = async (opcode: number, body: Buffer) => {
      const reply = await tunnel.request(1, opcode, body);
      expect(reply.status).toBe(0);
      return reply.body;
    };
    const command = async (request: messages.Command.$Properties) =>
      messages.CommandReply.decode(await ask(2, encode(messages.Command, request)));
    const denied = { status: messages.Status.INVALID_ARGUMENT, error: expect.stringContaining("permission denied") };
    const path = Buffer.from("/outside");

    expect(
      messages.QueryReply.decode(await ask(1, encode(messages.Query, { tree: { read: { path } } }))).tree,
    ).toMatchObject(denied);
    const { clientId } = (await command({ openSession: {} })).openSession;
    expect(String(clientId)).not.toBe("0");
    const exactlyOnce = { clientId, firstOutstandingRpc: 1, rpcNumber: 1 };
    expect((await command({ tree: { removeFile: { path }, exactlyOnce } })).tree).toMatchObject(denied);
    expect((await command({ closeSession: { clientId } })).closeSession).toBeTruthy();
    const change = messages.SetConfigurationReply.decode(await ask(5, encode(messages.Configuration, { id: 1 })));
    expect(change.configurationChanged?.error).toEqual(denied.error);

    const library = ownClient(addresses, { tls: pem("reader") });
    await expect(library.read("/outside")).rejects.toThrow(PermissionError);
    await expect(library.write("/app/a", "")).rejects.toThrow(PermissionError);
  },
);
