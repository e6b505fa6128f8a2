// Each message about a TLS or configuration file is provoked, and then obeyed. Commands and names come from the message.
import { execSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { toClientOptions } from "../../src/cli/connection-options.js";
import { ClientCredentials } from "../../src/client/cluster/credentials.js";
import type { TlsFiles } from "../../src/rpc/tls/credentials.js";
import { checkAuditFile } from "../../src/server/audit/audit-file.js";
import { CertificateFiles } from "../../src/server/certificates/certificate-files.js";
import { parseConfigFile } from "../../src/server/config/config-file.js";
import { refuseSharedPorts } from "../../src/server/config/shared-ports.js";
import { Authority, contentsOf, DAY_MS, flagsOf } from "../support/authority.js";
import { scratchFolder } from "../support/clusters.js";
import { buildConfig, loadConfig } from "../support/config.js";
import { lacks } from "../support/tools.js";

function written(contents: Buffer | string) {
  const file = `${scratchFolder()}/file`;
  fs.writeFileSync(file, contents);
  return file;
}

const messageOf = (error: Error) => error.message;
const commandIn = (message: string) => /`(.*)`/.exec(message)?.[1] ?? "false";

describe.skipIf(lacks("openssl"))("TLS", () => {
  const configured = (files: TlsFiles, addresses = "127.0.0.1") =>
    CertificateFiles.open(files, addresses).then(
      ({ warnings, expiryWarning }) => [...warnings, expiryWarning ?? ""].join(""),
      messageOf,
    );

  test("a server's files", async () => {
    const root = new Authority(scratchFolder(), "root");
    const authority = new Authority(root.folder, "issuer", "ec", root);
    const issue = (wishes = {}) => authority.issue("peer", "s", wishes);
    const good = { ...issue(), crl: written(authority.list()) };
    const made = (...args: string[]) => written(authority.openssl(...args));
    const through = (message: string, file: string, more = "") =>
      written(execSync(`${commandIn(message)} ${more} < ${file}`, { cwd: authority.folder, stdio: "pipe" }));
    const [leaf, issuer] = [authority.openssl("x509", "-in", good.cert), fs.readFileSync(authority.file)];
    fs.appendFileSync(`${authority.folder}/cnf`, "[delta]\n2.5.29.27 = critical,ASN1:INTEGER:1\n");
    type Change = Partial<TlsFiles>;
    const asItWas = () => ({});
    const cases: [RegExp, Change, (message: string, bad: Required<TlsFiles>) => Change][] = [
      [
        /if it is DER/,
        { key: made("pkey", "-in", good.key, "-outform", "der") },
        (said, { key }) => ({ key: through(said, key) }),
      ],
      [
        /decrypt it/,
        { key: made("pkey", "-in", good.key, "-aes128", "-passout", "pass:word") },
        (said, { key }) => ({ key: through(said, key, "-passin pass:word") }),
      ],
      [
        /in DER form/,
        { ca: made("x509", "-in", good.ca, "-outform", "der") },
        (said, { ca }) => ({ ca: through(said, ca) }),
      ],
      [/makes one/, { crl: written("") }, (said) => ({ crl: through(said, "/dev/null", "-config cnf") })],
      [/use the key that it was issued for/, { key: issue().key }, asItWas],
      [
        /put it ahead of any authority/,
        { cert: written(`${issuer}${leaf}`) },
        () => ({ cert: written(`${leaf}${issuer}`) }),
      ],
      [/put that after the certificate in/, { cert: written(leaf) }, () => ({ cert: written(`${leaf}${issuer}`) })],
      [
        /with any intermediate authority after it/,
        { cert: written(leaf), crl: written(root.list()) },
        () => ({ cert: written(`${leaf}${issuer}`) }),
      ],
      [/cut short; copy it again/, { cert: written(leaf.subarray(0, -40)) }, asItWas],
      [/damaged certificate; copy it again/, { cert: written(`${leaf}`.replace("\nMII", "\nAAA")) }, asItWas],
      [/needs text with a line "-----BEGIN CERTIFICATE-----"/, { ca: good.key }, asItWas],
      [/use the complete one/, { crl: made("ca", "-config", "cnf", "-gencrl", "-crlexts", "delta") }, asItWas],
      [
        /is stale.*replace it/,
        { crl: written(authority.list([], Date.now() - DAY_MS)) },
        () => ({ crl: written(authority.list()) }),
      ],
      [
        /install the latest list of each authority in/,
        { crl: written(new Authority(root.folder, "x").list()) },
        () => ({ crl: written(root.list()) }),
      ],
      [/issue a stronger certificate/, issue({ kind: "weak" }), () => issue({ kind: "rsa" })],
      [/expired .*replace it with a new one/, issue({ until: Date.now() - DAY_MS }), () => issue()],
      [/expires on .*renew it/, issue({ until: Date.now() + DAY_MS }), () => issue()],
      [
        /needs OU=peer, no other role, and no subtrees/,
        issue({ names: "IP:127.0.0.1,URI:logcabin:/a" }),
        () => issue(),
      ],
      [
        /add the host to its subjectAltName/,
        issue({ names: "DNS:a.example" }),
        () => issue({ names: "DNS:a.example,IP:127.0.0.1" }),
      ],
      [
        /both serverAuth and clientAuth/,
        issue({ extension: "extendedKeyUsage = serverAuth" }),
        () => issue({ extension: "extendedKeyUsage = serverAuth,clientAuth" }),
      ],
    ];
    for (const [remedy, change, obey] of cases) {
      const bad = { ...good, ...change };
      const said = await configured(bad);
      expect(said).toMatch(remedy);
      expect(await configured({ ...good, ...obey(said, bad) }), said).toBe("");
    }

    // That remedy also serves for an intermediate other than the one that issued the server's certificate.
    const sibling = new Authority(root.folder, "sibling", "ec", root);
    const withSibling = written(`${leaf}${issuer}${fs.readFileSync(sibling.file)}`);
    expect(await configured({ ...good, cert: withSibling, crl: written(sibling.list()) })).toBe("");

    const odd = await configured(issue({ extension: "1.2.3.4 = critical,ASN1:NULL" }));
    const { stdout, stderr } = spawnSync(commandIn(odd), { shell: true, encoding: "utf8" });
    expect(stdout + stderr).toContain("unhandled critical extension");

    const named = issue({ names: "DNS:a.example" });
    for (const listen of ["0.0.0.0", "192.0.2.1", "127.0.0.1"]) {
      const addressesWith = (line: string) => configure(`serverId = 1\nlistenAddresses = ${listen}\n${line}`).addresses;
      expect(await configured(named, addressesWith(""))).toContain("set advertiseAddresses");
      expect(await configured(named, addressesWith("advertiseAddresses = a.example"))).toBe("");
    }
  });

  test("a wrong clock, on a server and on a client", async () => {
    const issued = new Authority(scratchFolder(), "root").issue("peer", "s");
    const client = new ClientCredentials(contentsOf(issued));
    const said = async () => [await configured(issued), await client.current().then(() => "", messageOf)];
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - 9 * DAY_MS });
    onTestFinished(() => void vi.useRealTimers());
    expect(await said()).toEqual(Array(2).fill(expect.stringContaining("or correct the clock")));
    vi.useRealTimers();
    expect(await said()).toEqual(["", ""]);
  });

  test("a program that was given only some of its files", () => {
    const issued = new Authority(scratchFolder(), "root").issue("admin", "ops");
    const flags = flagsOf(issued).map((flag) => flag.split("=")[0]);
    expect(() => toClientOptions({ tlsCa: issued.ca })).toThrow(`TLS needs ${flags[0]}, ${flags[1]} and ${flags[2]}`);
    expect(toClientOptions({ tlsCa: issued.ca, tlsCert: issued.cert, tlsKey: issued.key }).tls).toBeTypeOf("function");
  });
});

const BASE = "serverId = 1\nlistenAddresses = 127.0.0.1\n";

function configure(file: string | Buffer, environment = {}) {
  return buildConfig(parseConfigFile(Buffer.from(file), "file"), "file", environment);
}

describe("configuration", () => {
  async function complaints(file: string | Buffer, environment = {}) {
    const check = async () => {
      const config = configure(file, environment);
      await refuseSharedPorts(config);
      if (config.auditLogFile) await checkAuditFile(config.auditLogFile);
      return config.warnings.join("");
    };
    return check().catch(messageOf);
  }

  test("a line is mended as its message says", async () => {
    const folder = scratchFolder();
    const cases: [string, RegExp, string][] = [
      ["storagePth = x", /did you mean (\w+)\?/, "$1 = x"],
      ["data_dir = x", /did you mean (\w+)\?/, "$1 = x"],
      ["data-dir: x", /has no "=".*did you mean (\w+)\?/, "$1 = x"],
      ["storagePath x", /expected "key = value"/, "storagePath = x"],
      ["server = true", /or remove it/, ""],
      ["}", /or remove it/, ""],
      ["; storagePath = x", /only "(#)" starts a comment/, "$1 storagePath = x"],
      ["storagePath = x ; why", /only "(#)" starts a comment/, "storagePath = x $1 why"],
      ["storagePath =", /name a folder/, "storagePath = x"],
      ["snapshotMinLogSize = 1MB", /in digits alone/, "snapshotMinLogSize = 1000000"],
      ["logPolicy = LOUD", /use one of (\w+)/, "logPolicy = $1"],
      ["heartbeatPeriodMilliseconds = 500", /must be less than .*\(500\)/, "heartbeatPeriodMilliseconds = 499"],
      ["httpAddress = 127.0.0.1", /give exactly one host:port/, "httpAddress = 127.0.0.1:1"],
      ["httpAddress = 127.0.0.1:5254", /give each its own/, "httpAddress = 127.0.0.1:1"],
      ["listenAddresses = ,", /as in (\S+)/, "listenAddresses = $1"],
      ["listenAddresses = 0.0.0.0", /set (\w+) to where they can/, "listenAddresses = 0.0.0.0\n$1 = a.example"],
      ["ssl = on", /those are (\w+), (\w+), (\w+), (\w+)/, "$1 = a\n$2 = b\n$3 = c\n$4 = d"],
      ["verify_incoming = true", /TLS is set by (\w+), (\w+), (\w+), (\w+)/, "$1 = a\n$2 = b\n$3 = c\n$4 = d"],
      ["tlsCaFile = a\ntlsKeyFile = c", /add a line "(\w+) = \.\.\."/, "tlsCaFile = a\ntlsKeyFile = c\n$1 = b"],
      ["audit = on", /the only one is (\w+)/, `$1 = ${folder}/audit`],
      [`auditLogFile = ${folder}`, /name a file in it/, `auditLogFile = ${folder}/audit`],
    ];
    for (const [line, remedy, mended] of cases) {
      const said = await complaints(BASE + line);
      expect(said).toMatch(remedy);
      const words = remedy.exec(said) ?? [];
      expect(await complaints(BASE + mended.replace(/\$(\d)/g, (_, at) => words[at])), said).toBe("");
    }
  });

  test("a variable, an encoding and a missing file", async () => {
    const [, required] = /or set (\w+)/.exec(await complaints("listenAddresses = a")) ?? [];
    expect(configure("listenAddresses = a", { [required]: "4" }).serverId).toBe("4");
    const [, meant] = /did you mean (\w+)/.exec(await complaints(BASE, { LOGCABIN_DATA_DIR: "/x" })) ?? [];
    expect(configure(BASE, { [meant]: "/x" })).toMatchObject({ folder: "/x/server1", warnings: [] });
    expect(await complaints(Buffer.from(`${BASE}storagePath = é`, "latin1"))).toContain("save the file as UTF-8");
    expect(await complaints(Buffer.from(`${BASE}storagePath = é`, "utf8"))).toBe("");
    expect(() => loadConfig(undefined, {})).toThrow("name one with --config");
    expect(loadConfig(written(BASE), {}).serverId).toBe("1");
  });
});
