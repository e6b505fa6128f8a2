import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { beforeEach, describe, expect, test } from "vitest";
import { formatDuration } from "../../src/cli/option-values.js";
import { readTlsFiles } from "../../src/rpc/tls-files.js";
import { ownClient, ownCluster, scratchFolder, sharedCluster, spareServer } from "../support/clusters.js";
import { classicServer } from "../support/go-between.js";
import { commandLine, complaint, launch, output, ROOT, run } from "../support/programs.js";
import { lacks } from "../support/tools.js";

const cluster = sharedCluster({ size: 1 });
const settings = (input?: string) => ({ env: { LOGCABIN_CLUSTER: cluster.addresses }, input });
const words = (line: string) => line.split(" ");
const logcabin = (line: string, input?: string) => run("logcabin", words(line), settings(input));
const refusal = (line: string, input?: string) => complaint("logcabin", words(line), settings(input));
const client = () => ownClient(cluster.addresses);
beforeEach(() => client().removeDirectory("/"));

test.each([
  ["lock /l echo deploy -d /staging --json", "deploy -d /staging --json\n", /^logcabin: -d goes to echo/],
  ["lock /l --ttl 5s echo a --help -- b", "a --help -- b\n", /^$/],
  ["-qd /jobs lock --ttl=5s -t5s l echo a -- b", "a -- b\n", /^$/],
  ["lock /l --ttl 5s -- echo a --ttl 1s", "a --ttl 1s\n", /^$/],
  ["lock /l echo a -- -d", "a -d\n", /the -- before -d ends logcabin's options/],
])("a locked command keeps its flags: %s", async (line, stdout, stderr) => {
  expect(await logcabin(line)).toMatchObject({ status: 0, stdout, stderr: expect.stringMatching(stderr) });
});

test("LogCabin's other spellings: removeFile, removeDir, and a condition with no colon", async () => {
  await client().write("/d/f", "full", { parents: true });
  expect(await refusal("-p /d/f removeFile /d/f")).toContain('holds "full", not ""');
  expect(await logcabin("-p /absent removeFile /d/f")).toMatchObject({ status: 0 });
  expect(await client().list("/d")).toEqual([]);
  expect(await logcabin("removeDir /d")).toMatchObject({ status: 0 });
  expect(await client().list("/")).toEqual([]);
});

describe("a repeated --condition", () => {
  beforeEach(() => client().write("/k", "old"));

  test.each(["write /k new", "rm /k", "rmdir /", "-d /new mkdir d", "read /k", "ls /", "export", "import"])(
    "is checked in full by %s",
    async (line) => {
      const input = '{"type":"file","path":"/k","contents":"new"}';
      expect(await refusal(`-p /k:old -p /k:never -p /k:old ${line}`, input)).toContain('not "never"');
      expect([await client().list("/"), await client().readText("/k")]).toEqual([["k"], "old"]);
    },
  );

  test("lets a command act when all hold, and is named when it stops a transaction", async () => {
    expect(await logcabin("-p /k:old -p /absent write /k new")).toMatchObject({ status: 0, stderr: "" });
    const input = '{"conditions": [{"path": "/k", "contents": "new"}]}';
    expect(await refusal("-p /k:new -p /k:old txn", input)).toContain("--condition failed");
  });

  test("is refused by a C++ cluster, with the reason", async () => {
    const classic = await classicServer(cluster.addresses);
    expect(await refusal(`-c ${classic} -p /k:old -p /absent write --parents /k new`)).toMatch(
      /more than one --condition .* C\+\+ LogCabin/,
    );
    expect(await client().readText("/k")).toBe("old");
  });
});

describe("--dir", () => {
  test("is created by LogCabin's commands, on a C++ cluster too", async () => {
    expect(await logcabin("-d /new/dir write f", "1")).toMatchObject({ status: 0, stderr: "" });
    expect(await logcabin(`-c ${await classicServer(cluster.addresses)} -d /new/old ls .`)).toMatchObject({
      status: 0,
    });
    expect([await client().readText("/new/dir/f"), await client().list("/new")]).toEqual(["1", ["dir/", "old/"]]);
  });

  test("is not created under a false condition, or by export", async () => {
    expect(await refusal("-d /new -p /k:never write f 1")).toContain('"/k"');
    expect(await refusal("-d /new export")).toContain("does not exist");
    expect(await client().list("/")).toEqual([]);
  });

  test("when empty, as an unset variable leaves it, does not let rmdir take the whole tree", async () => {
    await client().write("/f", "1");
    for (const path of [".", "./.", "a/.."]) expect(await refusal(`--dir= rmdir ${path}`)).toContain("--dir is empty");
    expect(await refusal("--dir= rmdir ..")).toContain("climbs above the root");
    expect(await client().list("/")).toEqual(["f"]);
  });

  test("costs no write when it exists", async () => {
    await client().write("/d/f", "1", { parents: true });
    const reader = client();
    const entriesLogged = async () => {
      const { revision } = await reader.get("/d/f");
      expect(await logcabin("-d /d read f")).toMatchObject({ stdout: "1\n" });
      return (await reader.get("/d/f")).revision - revision;
    };
    // The cluster may log a note of its own meanwhile, but not every time.
    await expect.poll(entriesLogged).toBe(0);
  });

  test.skipIf(lacks("openssl"))("does not stop a reader that may not create it", async () => {
    const folder = scratchFolder();
    for (const identity of ["peer server 127.0.0.1", "admin admin", "read-only reader /app"])
      execFileSync(`${ROOT}scripts/make-certificates.sh`, [folder, ...words(identity)]);
    const files = (name: string) => ({
      ca: `${folder}/ca.pem`,
      cert: `${folder}/${name}.pem`,
      key: `${folder}/${name}.key`,
    });
    const { ca, cert, key } = files("server");
    const secure = await ownCluster({
      size: 1,
      settings: { tlsCaFile: ca, tlsCertFile: cert, tlsKeyFile: key },
      clientOptions: { tls: readTlsFiles(files("admin")) },
    });
    await secure.client().write("/app/f", "1", { parents: true });
    const tls = Object.entries(files("reader")).map(([name, file]) => `--tls-${name}=${file}`);
    const read = (directory: string) =>
      run("logcabin", ["-c", secure.addresses, ...tls, "-d", directory, "read", "/app/f"]);
    expect(await Promise.all(["/app", "/forbidden", "/app/missing"].map(read))).toMatchObject(
      ["", "", expect.stringContaining("cannot create")].map((stderr) => ({ stdout: "1\n", stderr })),
    );
    const denied = await run("logcabin", ["-c", secure.addresses, ...tls, "--detailed-exit-codes", "rm", "/app/f"]);
    expect(denied.status).toBe(77);
  });

  test("keeps an import from writing outside it", async () => {
    const input = '{"type":"directory","path":"/"}\n{"type":"file","path":"/app/f","contents":"1"}';
    expect(await refusal("-d /ap import", input)).toContain('line 2: "/app/f" is outside --dir');
    expect(await client().list("/")).toEqual([]);
    expect(await logcabin("-d /app import", input)).toMatchObject({ status: 0 });
  });
});

test.each([
  ["-d /a -d /b mkdir c", '--dir is given more than once; only the last, "/b", counts'],
  ["tree --depth 1 --depth 2", '--depth is given more than once; only the last, "2", counts'],
  ["--cluster-uuid= ls /", "the value of --cluster-uuid is empty; is a variable unset?"],
  ["-d=/app mkdir x", 'the value of --dir is "=/app"; write no "=" after -d'],
  ["lock  -- true", "the lock's path is empty, which means the working directory; is a variable unset?"],
  [
    "-p /v=old mkdir /a",
    '--condition "/v=old" only asks that a file of that whole name be empty or absent; to compare contents, write PATH:VALUE',
  ],
  ["--json mkdir /a", "--json has no effect on mkdir"],
  ["-d /a members list", "--dir has no effect on members list"],
])("a harmless option that is given in vain gets a warning: %s", async (line, warning) => {
  expect(await logcabin(line)).toMatchObject({ status: 0, stderr: `logcabin: ${warning}\n` });
});

test("a misspelt variable for the client's TLS gets a warning", async () => {
  const env = { ...settings().env, LOGCABIN_CLIENT_CA_FILE: "ca.pem", LOGCABIN_CLIENT_SERVICE_HOST: "10.0.0.1" };
  expect((await run("logcabin", ["ls", "/"], { env })).stderr).toMatch(/^.*variable LOGCABIN_CLIENT_CA_FILE; .*\n$/);
});

test("a directory on standard input does not empty a file", async () => {
  await client().write("/k", "old");
  const command = ["sh", "-c", '"$@" write /k < /', "sh", ...commandLine("logcabin")];
  const ended = await launch(command, settings()).ended;
  expect([ended.status, ended.stderr]).toEqual([1, expect.stringContaining("it is a directory")]);
  expect(await client().readText("/k")).toBe("old");
});

test("an import that would break its own condition midway is refused, unless that line is last", async () => {
  const line = (path: string) => JSON.stringify({ type: "file", path, contents: "new" });
  const others = Array.from({ length: 600 }, (_, n) => line(`/many/${n}`));
  expect(await refusal("-p /done import", [line("/done"), ...others].join("\n"))).toContain("put its line last");
  expect(await refusal("-p /many import", others.join("\n"))).toContain("guard with a file");
  expect(await client().list("/")).toEqual([]);
  expect(await logcabin("-p /done import", [...others, line("/done")].join("\n"))).toMatchObject({ status: 0 });
});

test("servers that are separated by commas are not taken for one server", async () => {
  const other = await spareServer(2);
  await other.start();
  const both = `${cluster.addresses},${other.address}`;
  expect(await complaint("logcabin-reconfigure", ["set", both], settings())).toContain("separate servers with spaces");
  expect(await refusal(`members add ${both}`)).toContain("separate servers with spaces");
  const twice = `${cluster.addresses},${cluster.addresses.replace("127.0.0.1", "localhost")}`;
  expect(await output("logcabin-reconfigure", ["set", twice], settings())).toContain("result: OK");
});

test("the later of --verbose and --quiet counts", async () => {
  expect((await logcabin("-v -q ls /")).stderr).toBe("");
  expect((await logcabin("-q -v ls /")).stderr).toContain("using the cluster");
});

test("dev refuses to run in plain text when given certificates", async () => {
  expect(await refusal(`dev --folder ${scratchFolder()}/# --tls-ca ca.pem`)).toContain(
    "--tls-ca does not apply to dev",
  );
});

test("logcabinctl warns of --json on a command that prints nothing", async () => {
  expect(await run("logcabinctl", ["-s", cluster.addresses, "--json", "stats", "dump"])).toMatchObject({
    status: 0,
    stderr: "logcabinctl: --json has no effect on stats dump\n",
  });
});

test("logcabin-reconfigure prints as LogCabin does", async () => {
  const address = cluster.addresses;
  const current = `Current configuration:\nConfiguration N:\n- 1: ${address}\n\n`;
  const attempt = `Attempting to change cluster membership to the following:\n1: ${address} (given as ${address})\n\n`;
  const printed = await output("logcabin-reconfigure", ["set", address], settings());
  expect(printed.replace(/\d+:$/gm, "N:")).toBe(`${current}${attempt}Membership change result: OK\n\n${current}`);
});

test.each([
  [0n, "0 ns"],
  [999n, "999 ns"],
  [1000n, "1 us"],
  [1_500_000n, "1.500 ms"],
  [10_000_001_000n, "10.000001 s"],
  [604_800_000_000_000n, "604800 s"],
  [2n ** 63n - 1n, "9223372036.854775807 s"],
])("%s nanoseconds print as %s", (nanoseconds, text) => {
  expect(formatDuration(nanoseconds)).toBe(text);
});

describe("logcabind", () => {
  test("-b bootstraps, and warns of the options that only a running server uses", async () => {
    const server = await spareServer(1);
    expect(await run("logcabind", ["-c", server.configFile, "-b", "-l", server.logFile, "--json"])).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("Bootstrapped"),
      stderr: "logcabind: --json has no effect without --inspect\nlogcabind: --log has no effect with --bootstrap\n",
    });
  });

  test.each([
    ["--test --bootstrap", "cannot be used with"],
    ["--test --restore backup", "cannot be used with"],
    ["--restore a --restore b", "Only one backup"],
  ])("refuses %s", async (line, message) => {
    const server = await spareServer(1);
    expect(await complaint("logcabind", ["-c", server.configFile, ...words(line)])).toContain(message);
    expect(fs.existsSync(server.storageFolder)).toBe(false);
  });

  test("--daemon refuses a configuration that it could not read again", async () => {
    const { configFile, logFile } = await spareServer(1);
    const command = ["sh", "-c", '"$@" < "$0"', configFile, ...commandLine("logcabind")];
    const { status, stderr } = await launch([...command, "-c", "/dev/stdin", "-d", "-l", logFile]).ended;
    expect([status, stderr]).toEqual([1, expect.stringContaining("must be a file and not a pipe")]);
  });

  test("--test refuses one port for two listeners", async () => {
    const { configFile, address } = await spareServer(1);
    expect(await complaint("logcabind", ["-t", "-c", configFile], { env: { LOGCABIN_HTTP_ADDRESS: address } })).toBe(
      `logcabind: ${address} (listenAddresses) and ${address} (httpAddress) need the same port; give each its own\n`,
    );
  });
});
