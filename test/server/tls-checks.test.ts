import { X509Certificate } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import { describe, expect, test } from "vitest";
import { Client, InvalidArgumentError, type TlsOptions } from "../../src/client/index.js";
import { parseLists } from "../../src/rpc/tls/list-format.js";
import { TlsFileError } from "../../src/rpc/tls/pem.js";
import { matchLists } from "../../src/rpc/tls/revocation.js";
import { CertificateFiles } from "../../src/server/certificates/certificate-files.js";
import { parseConfigFile } from "../../src/server/config/config-file.js";
import { freePort } from "../../src/testing/free-port.js";
import { Authority, contentsOf, DAY_MS, type Issued, install } from "../support/authority.js";
import { logOf, ownClient, scratchFolder } from "../support/clusters.js";
import { buildConfig } from "../support/config.js";
import { complaint, output } from "../support/programs.js";
import { isServed, secureServer } from "../support/secure-servers.js";
import { lacks } from "../support/tools.js";

const BASE = "serverId = 1\nlistenAddresses = 127.0.0.1\n";
const configure = (text: string, environment = {}) =>
  buildConfig(parseConfigFile(Buffer.from(BASE + text), "file"), "file", environment);

test("an unknown setting that looks like TLS or auditing stops the server, and no other does", () => {
  const names = [
    "tlsCa",
    "tls",
    "useTLS",
    "sslCertificate",
    "ca_file",
    "certfile",
    "tls.key",
    "privateKey",
    "crl",
    "auditLog",
  ];
  for (const name of names) expect(() => configure(`${name} = x`), name).toThrow(/tls\w+File|auditLogFile/);
  for (const text of ["\ntlsCaFile2: x", "\n[tls]", "[ server tls ]", "maxThreads = 4\nssl on", "tlsCrlFile = x"]) {
    expect(() => configure(text), text).toThrow(/tlsCaFile/);
  }
  for (const name of ["LOGCABIN_TLS_CA", "LOGCABIN_TLS_KEY", "LOGCABIN_SSL", "LOGCABIN_CERT", "logcabin_tls_ca_file"]) {
    expect(() => configure("", { [name]: "x" }), name).toThrow(/LOGCABIN_TLS_CA_FILE/);
  }
  const others = { LOGCABIN_CLIENT_CA: "x", LOGCABIN_CLIENT_CRL: "x", LOGCABIN_TLS_PORT: "tcp://192.0.2.1:1" };
  expect(configure("addressList = x\ncapacity = 1\nuncertainty = 1", others).warnings).toHaveLength(3);
  expect(configure("tlsCrlFile =").warnings).toEqual([expect.stringContaining("tlsCrlFile is empty")]);
});

describe.skipIf(lacks("openssl"))("certificates", () => {
  function written(contents: Buffer | string) {
    const file = `${scratchFolder()}/file`;
    fs.writeFileSync(file, contents);
    return file;
  }

  function badSets(authority: Authority): [RegExp, Issued][] {
    const good = authority.issue("peer", "good");
    const stranger = new Authority(authority.folder, "stranger").issue("peer", "s");
    const otherKind = authority.issue("peer", "s", { kind: authority.kind === "ec" ? "rsa" : "ec" });
    return [
      [/expired on .*replace it/, authority.issue("peer", "s", { until: Date.now() - DAY_MS })],
      [/CN=stranger.*not a trusted authority/, { ...stranger, ca: good.ca }],
      [/needs OU=peer/, authority.issue("admin", "s", { names: "IP:127.0.0.1" })],
      [/does not name this server's host 127\.0\.0\.1/, authority.issue("peer", "s", { names: "DNS:wrong.example" })],
      [/the key is (RSA|EC), and the certificate (EC|RSA)/, { ...good, key: otherKind.key }],
      [/is in DER form/, { ...good, ca: written(authority.openssl("x509", "-in", good.ca, "-outform", "der")) }],
    ];
  }

  test("--test, a start and a reload refuse the same sets, and say why", async () => {
    const authority = new Authority(scratchFolder(), "root");
    const [good, admin] = [authority.issue("peer", "s"), authority.issue("admin", "ops")];
    const running = await secureServer(1, good);
    await running.start();
    for (const [cause, set] of badSets(authority)) {
      const { configFile } = await secureServer(2, set);
      install(running.folder, set);
      process.kill(Number(running.pid), "SIGHUP");
      // Two of the sets are enough to show that a start makes the same check.
      const ways = /expired|host/.test(cause.source) ? [["--test"], []] : [["--test"]];
      const said = await Promise.all(ways.map((flags) => complaint("logcabind", ["-c", configFile, ...flags])));
      for (const text of said) expect(text).toMatch(cause);
      await expect.poll(() => logOf(running)).toMatch(new RegExp(`kept the old certificates: .*${cause.source}`));
      expect(await isServed(running.address, admin)).toBe(true);
    }
    expect(logOf(running)).not.toContain("reloaded");
    expect(await running.metric("certificate_files_refused")).toBe(1);
    install(running.folder, good);
    await expect.poll(() => running.metric("certificate_files_refused")).toBe(0);
    expect(await output("logcabind", ["-t", "-c", running.configFile])).toContain("TLS is on");
    expect(await output("logcabind", ["-t", "-c", written(BASE)])).toContain("TLS is off");
  });

  test("the check sees through an intermediate authority, and through every other kind of bad file", async () => {
    const root = new Authority(scratchFolder(), "root");
    const authority = new Authority(root.folder, "issuer", "rsa", root);
    const issue = (wishes = {}) => authority.issue("peer", "s", { kind: "ec", ...wishes });
    const good = issue();
    const lapsed = new Authority(root.folder, "lapsed", "ec", root, { until: Date.now() - DAY_MS });
    const chain = fs.readFileSync(good.cert, "utf8");
    const encrypted = authority.openssl("pkey", "-in", good.key, "-aes128", "-passout", "pass:secret");
    const sets: [RegExp, Issued & { crl?: string }][] = [
      ...badSets(authority),
      [/not valid until/, issue({ from: Date.now() + DAY_MS })],
      [/depends on "CN=lapsed", which expired/, lapsed.issue("peer", "s")],
      [/any intermediate authority after it/, { ...good, cert: written(authority.openssl("x509", "-in", good.cert)) }],
      [/both serverAuth and clientAuth/, issue({ extension: "extendedKeyUsage = serverAuth" })],
      [/both serverAuth and clientAuth/, issue({ extension: "extendedKeyUsage = clientAuth" })],
      [/cut short/, { ...good, cert: written(chain.slice(0, -100)) }],
      [/is encrypted/, { ...good, key: written(encrypted) }],
      [/not a PEM private key/, { ...good, key: good.cert }],
      [/cannot read the TLS revocation list/, { ...good, crl: `${root.folder}/absent` }],
      [/is no revocation list/, { ...good, crl: written("") }],
      [/is no revocation list/, { ...good, crl: good.cert }],
      [/not signed by a trusted authority/, { ...good, crl: written(new Authority(root.folder, "other").list()) }],
      [/bad signature/, { ...good, crl: written(new Authority(root.folder, "root").list()) }],
    ];
    for (const [cause, set] of sets) await expect(CertificateFiles.open(set, "127.0.0.1")).rejects.toThrow(cause);
    const fromWindows = written(`\ufeffBag Attributes\r\n${chain.replaceAll("\n", "\r\n")}`);
    expect((await CertificateFiles.open({ ...good, cert: fromWindows }, "127.0.0.1")).warnings).toEqual([]);
    expect((await CertificateFiles.open(good, "0.0.0.0")).warnings).toEqual([expect.stringContaining("cannot tell")]);
    const byName = await CertificateFiles.open(issue({ names: "DNS:host1.example" }), "192.0.2.1");
    await byName.reload();
    expect(byName.warnings).toEqual([expect.stringContaining("set advertiseAddresses")]);
    for (const list of [authority.list([good.cert]), root.list([authority.file])]) {
      await expect(CertificateFiles.open({ ...good, crl: written(list) }, "127.0.0.1")).rejects.toThrow(/is revoked/);
    }
  });

  test("no damage to one byte of a list makes it forget a revocation", () => {
    const authority = new Authority(scratchFolder(), "root", "ed25519");
    const pem = written(authority.list([authority.issue("admin", "a").cert]));
    const der = authority.openssl("crl", "-in", pem, "-outform", "der");
    const signers = [new X509Certificate(fs.readFileSync(authority.file))];
    const read = (bytes: Buffer) =>
      matchLists(parseLists(bytes, "list"), signers, { ca: "ca", cert: "cert", crl: "list" }).flatMap(({ serials }) => [
        ...serials,
      ]);
    expect(read(der)).toEqual(["80"]);
    for (let at = 0; at < der.length; at++) {
      expect(() => read(der.subarray(0, at))).toThrow(TlsFileError);
      try {
        expect(read(Buffer.from(der.map((byte, index) => (index === at ? byte ^ 0x81 : byte))))).toEqual(["80"]);
      } catch (error) {
        expect(error).toBeInstanceOf(TlsFileError);
      }
    }
  });

  test("an intermediate authority alone is an anchor, which keeps its sibling's administrators out", async () => {
    const root = new Authority(scratchFolder(), "root");
    const [ours, sibling] = ["ours", "sibling"].map((name) => new Authority(root.folder, name, "ec", root));
    const server = await secureServer(1, { ...ours.issue("peer", "s"), ca: ours.file });
    await server.start();
    const tls = contentsOf({ ...ours.issue("admin", "ops"), ca: ours.file });
    expect((await ownClient(server.address, { tls }).serverInfo(server.address)).id).toBe("1");
    expect(await isServed(server.address, sibling.issue("admin", "ops"))).toBe(false);
  });

  const hasIpv6 = Object.values(os.networkInterfaces()).some((all) => all?.some(({ address }) => address === "::1"));
  test.skipIf(!hasIpv6)("a server is trusted at an IPv6 address", async () => {
    const authority = new Authority(scratchFolder(), "root");
    const listenAddresses = `[::1]:${await freePort()}`;
    const issued = authority.issue("peer", "s", { names: "IP:::1" });
    await (await secureServer(1, issued, undefined, { listenAddresses })).start();
    const client = ownClient(listenAddresses, { tls: contentsOf(authority.issue("admin", "ops")) });
    expect((await client.serverInfo(listenAddresses)).id).toBe("1");
  });

  test("the library honours or refuses every key of tls", async () => {
    const authority = new Authority(scratchFolder(), "root");
    const [own, admin] = [authority.issue("peer", "s"), authority.issue("admin", "ops")];
    const server = await secureServer(1, own);
    await server.start();
    const tls = contentsOf(admin);
    const refused = [
      { ca: undefined },
      { ca: "" },
      { ca: admin.ca },
      { crl: "" },
      { servername: "x" },
      { rejectUnauthorized: false },
      { passprase: "x" },
    ];
    for (const change of refused) {
      const create = () => new Client(server.address, { tls: { ...tls, ...change } as TlsOptions });
      expect(create, JSON.stringify(change)).toThrow(InvalidArgumentError);
    }
    const ask = (given: object) => ownClient(server.address, { tls: given as TlsOptions }).serverInfo(server.address);
    const key = authority.openssl("pkey", "-in", admin.key, "-aes128", "-passout", "pass:secret");
    await ask({ ...tls, key, passphrase: "secret", ca: [tls.ca], crl: authority.list(), rejectUnauthorized: true });
    await expect(ask({ ...tls, crl: authority.list([own.cert]) })).rejects.toThrow(/not trusted: it is revoked/);
    await expect(ask(() => ({ ...tls, ca: undefined }))).rejects.toThrow(/has no ca/);
    const expired = authority.issue("admin", "ops", { until: Date.now() - DAY_MS });
    await expect(ask(contentsOf(expired))).rejects.toThrow(/this client's certificate expired on/);
  });
});
