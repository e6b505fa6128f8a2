import { beforeEach, expect, test } from "vitest";
import { parseTime } from "../../src/cli/option-values.js";
import { freePort } from "../../src/testing/free-port.js";
import { ownClient, sharedCluster } from "../support/clusters.js";
import { classicServer } from "../support/go-between.js";
import { commandLine, complaint, launch, output, run, start } from "../support/programs.js";
import { lacks } from "../support/tools.js";

const cluster = sharedCluster({ size: 1 });
const env = () => ({ LOGCABIN_CLUSTER: cluster.addresses });
const logcabin = (args: string[], input?: string | Buffer) => output("logcabin", args, { env: env(), input });
const refusal = (args: string[], input?: string) => complaint("logcabin", args, { env: env(), input });
beforeEach(() => ownClient(cluster.addresses).removeDirectory("/"));

test("LogCabin's command lines and output formats", async () => {
  await logcabin(["mkdir", "/d/sub"]);
  await logcabin(["--dir=/d", "create", "a"], "from stdin\n");
  await logcabin(["set", "../b", "-d", "/d/sub", "-p", "/d/none:", "-q", "-t", "30s"], "x:y");
  expect([await logcabin(["get", "/d/a"]), await logcabin(["read", "/d/b", "--condition", "/d/b:x:y"])]).toEqual([
    "from stdin\n",
    "x:y\n",
  ]);
  expect(await logcabin(["ls", "/d"])).toBe("sub/\na\nb\n");
  expect(await logcabin(["dump"])).toBe("/\n/d/\n/d/sub/\n/d/a: \n    from stdin\n\n/d/b: \n    x:y\n");
  expect(await refusal(["rm", "/d/a", "-p", "/d/b:other"])).toContain('"/d/b" holds "x:y", not "other"');
  expect(await refusal(["read", "../x"])).toContain("climbs above the root");
  expect(await refusal(["dump", "/none"])).toBe('logcabin: "/none" does not exist\n');
  await logcabin(["removefile", "/d/a"]);
  await logcabin(["removedir", "/d/sub"]);
  expect(await logcabin(["list", "/d"])).toBe("b\n");
});

test("put, del, and ls with no path", async () => {
  await logcabin(["put", "--parents", "/d/a", "1"]);
  expect([await logcabin(["ls"]), await logcabin(["ls", "-d", "/d"])]).toEqual(["d/\n", "a\n"]);
  await logcabin(["del", "/d/a"]);
  expect(await logcabin(["ls", "/d"])).toBe("");
});

test("write takes a value and --parents, on a C++ cluster too, and read --raw gives the exact bytes", async () => {
  await logcabin(["write", "--parents", "/a/b/c", ""], "not this");
  await logcabin(["-c", await classicServer(cluster.addresses), "write", "--parents", "/x/y"], Buffer.of(0, 255));
  expect(await logcabin(["read", "--raw", "/a/b/c"])).toBe("");
  expect((await run("logcabin", ["read", "--raw", "/x/y"], { env: env() })).bytes).toEqual(Buffer.of(0, 255));
  expect(JSON.parse(await logcabin(["read", "--json", "/x/y"]))).toMatchObject({
    path: "/x/y",
    contentsBase64: "AP8=",
    size: 2,
  });
  expect(await logcabin(["stat", "/x"])).toMatch(
    /^type +directory\nsize +1\ncreated +\d+\nmodified +\d+\nlease +none\n$/,
  );
  expect(await refusal(["write", "/large"], "x".repeat(2 ** 20 + 1))).toContain("larger than the limit of 1.0 MiB");
});

test.skipIf(process.platform !== "linux")("an argument that is not UTF-8 names the exact bytes", async () => {
  await launch(["sh", "-c", `"$0" "$1" write "$(printf '/\\377')" "$(printf '\\376')"`, ...commandLine("logcabin")], {
    env: env(),
  }).ended;
  expect(await ownClient(cluster.addresses).read(Buffer.from("/\xff", "latin1"))).toEqual(Buffer.of(0xfe));
});

test("tree draws a subtree", async () => {
  await Promise.all(
    ["/a/b/c", "/a/d", "/e\x1b[2J\u009b"].map((path) =>
      ownClient(cluster.addresses).write(path, "", { parents: true }),
    ),
  );
  expect(await logcabin(["tree"])).toBe("/\n├── a/\n│   ├── b/\n│   │   └── c\n│   └── d\n└── e\\x1b[2J\\u009b\n");
  expect(await logcabin(["tree", "/a", "--depth", "1"])).toBe("/a/\n├── b/\n└── d\n");
  expect(await logcabin(["--json", "list", "/"])).toContain('"name":"e\\u001b[2J\\u009b"');
});

test.skipIf(lacks("script"))("a terminal gets no control codes, except from read", async () => {
  await ownClient(cluster.addresses).write("/name\x1b[2J", "value\x07\nline");
  const [NODE, PROGRAM] = commandLine("logcabin");
  const onTerminal = async (command: string) =>
    (
      await launch(["script", "-qec", `"$NODE" "$PROGRAM" ${command}`, "/dev/null"], {
        env: { ...env(), NODE, PROGRAM },
      }).ended
    ).stdout;
  expect(await onTerminal("list /")).toBe("name\\x1b[2J\r\n");
  expect(await onTerminal("dump")).toBe("/\r\n/name\\x1b[2J: \r\n    value\\x07\r\nline\r\n");
  expect(await onTerminal(`read "$(printf '/name\\033[2J')"`)).toBe("value\x07\r\nline\r\n");
});

test("a command that finds no leader says what it tried, and keeps trying", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const waiting = start("logcabin", ["-c", address, "read", "/"]);
  await expect.poll(waiting.stderr).toContain(`cannot reach a leader; tried\n  ${address}: connection refused`);
  expect(waiting.child.exitCode).toBeNull();
  expect(await refusal(["-c", address, "-t", "200ms", "read", "/"])).toContain("timed out after 200 ms");
});

test("mistakes in usage are explained", async () => {
  expect(await refusal(["-t", "1.5s", "read", "/"])).toContain("a whole number and one of");
  for (const text of ["", ":value"]) expect(await refusal(["-p", text, "read", "/"])).toContain("PATH:VALUE");
  expect(await refusal(["-p", "/a:b", "transfer"])).toContain("--condition does not apply to transfer");
  expect(await refusal(["-c", "a:b", "read", "/"])).toContain("is not an address");
  expect(await refusal(["--verbosity", "LOUD", "read", "/"])).toContain("not a log level");
});

test("TIME", () => {
  const texts = ["5", "5000000ns", "5000 us", "5ms", "1 second", "2 Minutes", "1hr", "2d", "1wk", "12mo", "1 year"];
  expect(texts.map(parseTime)).toEqual([
    5000, 5, 5, 5, 1000, 120_000, 3_600_000, 172_800_000, 604_800_000, 31_557_600_000, 31_557_600_000,
  ]);
  for (const text of ["", "s", "-1", "1m", "1 fortnight"]) expect(() => parseTime(text)).toThrow();
});
