import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseConfigFile } from "../../src/server/config/config-file.js";
import { ConfigError, environmentName, findKey, PARSERS } from "../../src/server/config/keys.js";
import { refuseSharedPorts } from "../../src/server/config/shared-ports.js";
import { allows } from "../../src/text/log-policy.js";
import { buildConfig, loadConfig } from "../support/config.js";
import { bytes, fuzzing, mutated } from "../support/fuzz.js";
import { ROOT } from "../support/programs.js";

const BASE = "serverId = 7\nlistenAddresses = a:1,b:2\nstoragePath = /data/é\n";
const parse = (file: string | Buffer, environment = {}) =>
  buildConfig(parseConfigFile(Buffer.from(file), "my.conf"), "my.conf", environment);

test("the defaults are LogCabin's", () => {
  const config = parse("serverId = 18446744073709551615\nlistenAddresses = host\nelectionTimeoutMilliseconds = 300");
  expect(config).toMatchObject({
    serverId: "18446744073709551615",
    addresses: "host",
    listen: [{ host: "host", port: 5254 }],
    folder: path.resolve("storage/server18446744073709551615"),
    statsDumpIntervalMilliseconds: 60_000,
    replica: {
      heartbeatPeriodMs: 150,
      backoffMs: 150,
      maxEntriesPerAppend: 5000,
      snapshotMinLogBytes: 67_108_864,
      snapshotRatio: 4,
    },
  });
});

test.each<[string, string | Buffer]>([
  ["a byte-order mark", `\ufeff${BASE}`],
  ["UTF-16 with a mark", Buffer.from(`\ufeff${BASE}`, "utf16le")],
  ["UTF-16 without one", Buffer.from(BASE, "utf16le")],
  ["big-endian UTF-16", Buffer.from(`\ufeff${BASE}`, "utf16le").swap16()],
  ["CRLF", BASE.replaceAll("\n", "\r\n")],
  ["CR", BASE.replaceAll("\n", "\r")],
  ["other key case", BASE.replace("serverId", "SERVERID").replace("storagePath", "storagepath")],
  ["quotes", BASE.replace("7", "'7'").replace("a:1,b:2", '"a:1,b:2"').replace("/data/é", "“/data/é”")],
  ["stray spaces", BASE.replaceAll(" = ", "\t=\u00a0 ").replaceAll("\n", "  \n\n ").replace(",", " , ")],
  ["comments", `# x = y\n${BASE.replace("7", "7 # id")}`],
  ["a legacy code page in a comment", Buffer.concat([Buffer.from("# caf\xe9\n", "latin1"), Buffer.from(BASE)])],
  ["a continued line", BASE.replace(",", ",\n    ")],
  ["an item of a list commented out", BASE.replace(",", ",\n  # c:3,\n  ")],
  ["a repeated key", `serverId = nonsense\n${BASE}`],
])("a file with %s reads the same", (_, file) => {
  expect(parse(file)).toEqual(parse(BASE));
});

describe("mistakes name the file, the line and the remedy", () => {
  test.each<[string | Buffer, RegExp]>([
    [`${BASE}serverId = 0`, /^my.conf, line 4: bad serverId: "0" is not a whole number from 1/],
    [`${BASE}serverId = 18446744073709551616`, /line 4: bad serverId/],
    [`${BASE}snapshotMinLogSize = 64MB`, /line 4: bad snapshotMinLogSize: "64MB".*digits alone/],
    [`${BASE}listenAddresses = a:99999`, /line 4: bad listenAddresses.*port must be/],
    [`${BASE}logPolicy = raft@LOUD`, /line 4: bad logPolicy: "LOUD" is not a log level/],
    [`${BASE}storagePth = x`, /line 4: unknown key "storagePth"; did you mean storagePath\?/],
    [`${BASE}cluster_uuid = x`, /did you mean clusterUUID\?/],
    [`${BASE}clusterUUID: x`, /line 4: expected "key = value"/],
    [`${BASE}data-dir: /x`, /^my.conf, line 4: "data-dir: \/x" has no "=", so it continues storagePath/],
    [
      `${BASE}listenAddresses = a:1\nports {`,
      /^my.conf, line 5: "ports {" has no "=", so it continues listenAddresses/,
    ],
    [`${BASE}listenAddresses = a:1,\n# b:2,\nc:99999`, /^my.conf, line 6: "c:99999" .*port must be/],
    [`${BASE}listenAddresses = a:99999,\nb:2`, /^my.conf, line 4: bad listenAddresses/],
    [`${BASE}clusterUUID = "blue"\n}`, /^my.conf, line 5: "}" has no "="/],
    [`${BASE}; storagePath = /x`, /line 4: unknown key "; storagePath"; only "#" starts a comment$/],
    [`${BASE}server.1 = a:2888:3888`, /line 4: unknown key "server.1"; list the first servers in initialMembers/],
    [`${BASE}server = true`, /line 4: unknown key "server"; correct it or remove it$/],
    [`${BASE}acl_policy = deny`, /line 4: unknown key "acl_policy"; correct it or remove it$/],
    [`${BASE}serverIp = 192.0.2.1`, /did you mean listenAddresses\?$/],
    [`${BASE}tlsFile = x`, /looks like a TLS setting/],
    [`${BASE}clusterUUID = "a#b"`, /line 4: the quote.*is not closed/],
    [`${BASE}heartbeatPeriodMilliseconds = 500`, /line 4: .*must be less than electionTimeoutMilliseconds \(500\)/],
    [`${BASE}tlsCaFile = ca.pem`, /tlsCertFile is needed for TLS/],
    [`${BASE}httpAddress = localhost`, /line 4: bad httpAddress: give exactly one host:port/],
    ["listenAddresses = a", /^my.conf: serverId is required.*LOGCABIN_SERVER_ID/],
    [Buffer.from(BASE, "latin1"), /line 3: this is not UTF-8/],
  ])("case %#", (file, message) => {
    expect(() => parse(file)).toThrow(message);
  });
});

test("LogCabin's other keys get one notice, and a quite unknown key a warning", () => {
  const { notices, warnings } = parse(`${BASE}maxThreads = 16\nstorageModule = Segmented\nsnapshotEveryNowAndThen = 1`);
  expect(notices).toEqual(["these LogCabin keys have no meaning here: maxThreads, storageModule"]);
  expect(warnings).toEqual([expect.stringMatching(/line 6: unknown key "snapshotEveryNowAndThen" is ignored$/)]);
});

test.each([
  ["electionTimeout", "electionTimeoutMilliseconds"],
  ["election_timeout_ms", "electionTimeoutMilliseconds"],
  ["heartbeatInterval", "heartbeatPeriodMilliseconds"],
  ["statsDumpIntervalSeconds", "statsDumpIntervalMilliseconds"],
  ["listen", "listenAddresses"],
  ["uuid", "clusterUUID"],
  ...["data_dir", "data-dir", "dataDir", "storageDir", "storage_directory", "storage"].map((name) => [
    name,
    "storagePath",
  ]),
  ...["listen-client-urls", "clientPort", "bind_addr", "port"].map((name) => [name, "listenAddresses"]),
  ...["initial-advertise-peer-urls", "advertise_addr"].map((name) => [name, "advertiseAddresses"]),
  ...["myid", "node_id"].map((name) => [name, "serverId"]),
  ["initial-cluster-token", "clusterUUID"],
  ["listen-metrics-urls", "httpAddress"],
  ["quota-backend-bytes", "maxTreeBytes"],
  ["log_level", "logPolicy"],
  ["maxCnxns", "maxConnections"],
])("the unknown key %s, and its variable, point to %s", (name, key) => {
  expect(parse(`${BASE}${name} = 1500`, { [environmentName(name)]: "1500" }).warnings).toEqual([
    expect.stringMatching(`variable ${environmentName(name)}; did you mean ${environmentName(key)}\\?$`),
    expect.stringMatching(`line 4: .*; did you mean ${key}\\?$`),
  ]);
});

/** What the file and then the environment say of a name, after the name. */
function adviceFor(name: string) {
  const said = (file: string, environment = {}) => {
    try {
      return parse(BASE + file, environment).warnings.join();
    } catch (error) {
      return (error as Error).message;
    }
  };
  const messages = [said(`${name} = 1`), said("", { [environmentName(name).replace(/\W/g, "_")]: "1" })];
  for (const message of messages) expect(message).toContain("unknown");
  return messages.map((message) => message.split("; ").slice(1).join("; ").replace("correct it or remove it", ""));
}

test("a setting of etcd, ZooKeeper or Consul that has no counterpart points to none", () => {
  const names = `name wal-dir snapshot-count max-snapshots max-wals max-request-bytes auto-compaction-retention enable-pprof
    cors metrics tickTime initLimit syncLimit dataLogDir maxClientCnxns snapCount autopurge.purgeInterval minSessionTimeout
    admin.serverPort 4lw.commands.whitelist datacenter node_name server ui domain log_json acl_policy https_addr rpcAddress
    raft_protocol leave_on_terminate storageMode storageDb timeout path minConnections __proto__ constructor`;
  for (const name of names.split(/\s+/)) expect(adviceFor(name), name).toEqual(["", ""]);
});

test.each([
  [
    "initial-cluster initial-cluster-state server.1 servers retry_join bootstrap_expect peers",
    /initial_?members.*logcabin members add/i,
  ],
  ["log_file log-outputs", /--log FILE/],
  ["pid_file", /--pidfile FILE/],
  ["secureClientPort verify_incoming encrypt cipher-suites", /tlsCaFile|LOGCABIN_TLS_CA_FILE/],
  ["trusted-ca-file peer-cert-file ssl.keyStore.location key_file", /tlsCaFile|LOGCABIN_TLS_CA_FILE/],
])("%s are done another way", (names, way) => {
  for (const name of names.split(" ")) for (const advice of adviceFor(name)) expect(advice, name).toMatch(way);
});

test("one slip of the finger in any key stops the server, and names that key or none", () => {
  for (const key of Object.keys(PARSERS)) {
    for (let at = 1; at < key.length - 1; at++) {
      const [before, letter, after] = [key.slice(0, at), key[at], key.slice(at + 1)];
      for (const typed of [
        before + after,
        before + letter + letter + after,
        before + after[0] + letter + after.slice(1),
      ]) {
        if (findKey(typed)) continue;
        // These three are a slip or two from each other.
        const advice = /^tlsC/.test(key) ? `did you mean ${key}|looks like a TLS` : `did you mean ${key}`;
        expect(() => parse(`${BASE}${typed} = 1`), typed).toThrow(new RegExp(advice));
      }
    }
  }
});

test.each([
  `[server]\n${BASE}`,
  `${BASE}[server]`,
  BASE.replace("b:2\n", "b:2\n[server]\n"),
  `${BASE}\n[[raft.peers]]`,
])("a section's heading is blamed on no value: %j", (file) => {
  const line = file.split("\n").findIndex((text) => text.startsWith("[")) + 1;
  const warning = expect.stringMatching(`^my.conf, line ${line}: .* is ignored; there are no sections$`);
  expect(parse(file)).toEqual({ ...parse(BASE), warnings: [warning] });
});

test("an IPv6 address on a line of its own is no heading", () => {
  expect(parse(`${BASE}listenAddresses = a,\n[::1]`)).toMatchObject({ addresses: "a,[::1]", warnings: [] });
});

test.each<[string, Record<string, string>, RegExp]>([
  ["\ndata-dir: /x", {}, /has no "=".*did you mean storagePath\?/],
  ["export LOGCABIN_STORAGE_PATH=/x", {}, /did you mean storagePath\?/],
  ["ETCD_DATA_DIR=/x", {}, /did you mean storagePath\?/],
  ["--data-dir=/x", {}, /did you mean storagePath\?/],
  ["", { logcabin_storage_path: "/x" }, /did you mean LOGCABIN_STORAGE_PATH\?/],
])("a setting in another program's form is recognised: %j %j", (line, environment, advice) => {
  expect(parse(BASE + line, environment).warnings).toEqual([expect.stringMatching(advice)]);
});

test("the variables of clients and of Kubernetes get no warning", () => {
  const names = ["CLUSTER", "CLIENT_CA", "FENCING_TOKEN", "SERVICE_HOST", "PEERS_PORT_5254_TCP_ADDR"];
  const environment = Object.fromEntries(names.map((name) => [`LOGCABIN_${name}`, "x"]));
  expect(parse(BASE, { ...environment, LOGCABIN_PORT: "tcp://10.0.0.1:5254" }).warnings).toEqual([]);
});

test.each([
  ["storagePath", "~/data", "home folder"],
  ["storagePath", "/d ; comment", "starts a comment"],
  ["storagePath", "$HOME/data", "not expanded"],
  ["clusterUUID", "blue // ours", "starts a comment"],
])("%s = %s is taken literally, with a warning", (key, value, reason) => {
  expect(parse(`${BASE}${key} = ${value}`)).toMatchObject({
    [key]: value,
    warnings: [expect.stringMatching(`^my.conf, line 4: ${key} is taken literally.*${reason}`)],
  });
});

test.each([`stray words\n${BASE}`, `${BASE}\nstray words`, `${BASE}# note\nstray words`])(
  "a line with no = that follows no value is ignored with a warning: %j",
  (file) => {
    expect(parse(file)).toEqual({ ...parse(BASE), warnings: [expect.stringMatching(/line \d: .* is ignored/)] });
  },
);

test("a comment between a TLS key and its file does not turn TLS off", () => {
  const lines = ["Ca", "Cert", "Key"].map((name) => `tls${name}File =\n  # /old.pem\n  /${name}.pem\n`);
  expect(parse(BASE + lines.join("")).tls).toEqual({ ca: "/Ca.pem", cert: "/Cert.pem", key: "/Key.pem" });
});

test("listeners may share a port only on different addresses", async () => {
  const check = (listen: string, http = "") =>
    refuseSharedPorts(parse(`${BASE}listenAddresses = ${listen}\nhttpAddress = ${http}`));
  await expect(check("127.0.0.1:1,127.0.0.2:1,127.0.0.1:2", "[::1]:1")).resolves.toBeUndefined();
  await expect(check("0.0.0.0:1", "[::1]:1")).resolves.toBeUndefined();
  await expect(check("127.0.0.1,127.0.0.1:5254")).rejects.toThrow("same port");
  await expect(check("127.0.0.1:1,[::1]:1", "localhost:1")).rejects.toThrow("same port");
  if (process.platform === "linux") await expect(check("[::]:1", "127.0.0.1:1")).rejects.toThrow("same port");
});

test("the environment overrides the file, and its mistakes name the variable", () => {
  const environment = {
    LOGCABIN_SERVER_ID: "9",
    LOGCABIN_CLUSTER_UUID: "u",
    LOGCABIN_CLUSTER: "x",
    LOGCABIN_SERVERID: "1",
  };
  expect(parse(BASE, environment)).toMatchObject({
    serverId: "9",
    clusterUUID: "u",
    warnings: ["ignoring the unknown variable LOGCABIN_SERVERID; did you mean LOGCABIN_SERVER_ID?"],
  });
  expect(() => parse(BASE, { LOGCABIN_MAX_TREE_BYTES: "lots" })).toThrow(
    /^environment variable LOGCABIN_MAX_TREE_BYTES: bad/,
  );
});

test("the first matching rule of a log policy wins", () => {
  const { logPolicy } = parse(`${BASE}logPolicy = Raft@verbose, age@SILENT, WARNING`);
  const asked = [
    allows(logPolicy, "raft", "VERBOSE"),
    allows(logPolicy, "storage", "ERROR"),
    allows(logPolicy, "rpc", "NOTICE"),
  ];
  expect(asked).toEqual([true, false, false]);
});

test("the shipped files load, and the sample names every key, with its true default", () => {
  for (const id of ["1", "2", "3"])
    expect(loadConfig(`${ROOT}config/three-servers/server${id}.conf`, {}).serverId).toBe(id);
  const sample = fs.readFileSync(`${ROOT}config/logcabin.conf`, "utf8");
  const uncommented = parse(sample.replace(/^# (?!advertise)(\w+ =)/gm, "$1"));
  const warnings = [...Array(5).fill("is off"), "without zookeeperAddress"].map((text) =>
    expect.stringContaining(text),
  );
  expect(uncommented).toMatchObject({ ...parse(sample), warnings });
  for (const key of Object.keys(PARSERS)) expect(sample).toContain(`${key} =`);
  expect(environmentName("tlsCaFile")).toBe("LOGCABIN_TLS_CA_FILE");
});

test("fuzz: any file gives a configuration or an error that names it", () => {
  const line = fc.tuple(
    fc.constantFrom(...Object.keys(PARSERS), "__proto__", "constructor", ""),
    fc.string({ unit: "binary" }),
  );
  const files = fc.oneof(
    bytes(100),
    mutated(Buffer.from(BASE)),
    fc.array(line).map((lines) => BASE + lines.map((pair) => pair.join("=")).join("\n")),
  );
  const property = fc.property(files, (file) => {
    let outcome: unknown;
    try {
      outcome = parse(file).serverId;
    } catch (error) {
      outcome = error instanceof ConfigError ? error.message : error;
    }
    expect(outcome).toMatch(/^(\d+$|my\.conf)/);
  });
  fc.assert(property, fuzzing(2000));
});

test.each([
  ["an empty variable for TLS", "", { LOGCABIN_TLS_CA_FILE: "" }, /LOGCABIN_TLS_CA_FILE is empty/],
  ["a line that continues an ignored key", "maxThreads = 4\nfolder: /x", {}, /line 5: "folder: \/x" is ignored/],
  ["a log rule that matches nothing", "logPolicy = raftt@VERBOSE,raft@ERROR", {}, /"raftt@VERBOSE" matches no/],
])("%s gets a warning", (_, lines, environment, warning) => {
  expect(parse(BASE + lines, environment).warnings).toEqual([expect.stringMatching(warning)]);
});
