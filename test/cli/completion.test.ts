import fs from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { scratchFolder, sharedCluster } from "../support/clusters.js";
import { classicServer } from "../support/go-between.js";
import { commandLine, launch, run } from "../support/programs.js";
import { lacks } from "../support/tools.js";

const cluster = sharedCluster({ size: 1 });
const HOSTILE = "x $(touch hit) `touch hit`;'\"\\ * ~ ! {a,b} & é";

beforeAll(async () => {
  const client = cluster.client();
  const paths = ["/app/db/host", "/app/key:one", `/odd/${HOSTILE}`, "/odd/x\nline", "/two words/file", "/flag/-rf"];
  for (const path of paths) await client.write(path, "", { parents: true });
  await client.makeDirectory("/many");
  await Promise.all(Array.from({ length: 1100 }, (_, at) => client.write(`/many/f${10_000 + at}`, "")));
});

async function candidates(line: string) {
  const env = { LOGCABIN_CLUSTER: cluster.addresses, OTHER: "/app" };
  const { status, stdout, stderr } = await run("logcabin", ["__complete", "--", "zsh", `logcabin -t3s ${line}`], {
    env,
  });
  expect([status, stderr]).toEqual([0, ""]);
  const [kind, ...lines] = stdout.trimEnd().split("\n");
  return kind === "words" ? lines.map((each) => each.split("\t")[0]).sort() : kind;
}

test.each([
  ["members re", ["relocate", "remove", "replace"]],
  ["help de", ["del", "dev"]],
  ["put --pa", ["--parents"]],
  ["bench --operation=r", ["--operation=read"]],
  ["-qd/app get ", ["db/", "key:one"]],
  ["--dir $OTHER get db/", ["db/host"]],
  ["get /app/db", ["/app/db/"]],
  ["--dir /app/", ["/app/db/"]],
  ["-d /flag rm ", ["./-rf"]],
  ["write /app/db/host ", []],
  ["get /many/f11099", ["/many/f11099"]],
  ["--tls-ca ", "files"],
  ["lock /l -- ", "programs"],
  ["lock /l ls --", "files"],
])("completes %j", async (line, expected) => {
  expect(await candidates(line)).toEqual(expected);
});

test("a long list is cut short without suggesting a false prefix", async () => {
  const found = await candidates("get /many/");
  expect([found.length, found[0]]).toEqual([1001, "/many/"]);
});

test("it uses the cluster on the line, changes nothing, and is quiet when that is down", async () => {
  expect(await candidates(`-c ${await classicServer(cluster.addresses)} ls /app/k`)).toEqual(["/app/key:one"]);
  expect(await candidates(`-c 127.0.0.1:${await freePort()} -t 100ms ls /`)).toEqual([]);
  expect(await candidates("-d /absent ls ")).toEqual([]);
  expect(await cluster.client().stat("/absent")).toBeUndefined();
});

const SHELLS = {
  bash: ["bash --norc", 'eval "$(logcabin completion bash)"'],
  zsh: ["zsh -f", "autoload -Uz compinit; compinit -uD; source <(logcabin completion zsh)"],
  fish: ["fish --no-config", "logcabin completion fish | source"],
};

/** Keys to press, and the arguments that the program must then get. */
const KEYSTROKES = [
  ["memb\tlis\t", ["members", "list"]],
  ["get /ap\td\th\t--ra\t", ["get", "/app/db/host", "--raw"]],
  ["get /odd/\t", ["get", `/odd/${HOSTILE}`]],
  ["get /two\\ w\tf\t", ["get", "/two words/file"]],
  ['get "/two words/f\t', ["get", "/two words/file"]],
  ["--dir=/ap\t get key:o\t", ["--dir=/app/", "get", "key:one"]],
  ["import saved\t", ["import", "saved.jsonl"]],
] as const;

for (const [shell, [start, load]] of Object.entries(SHELLS)) {
  test.skipIf(lacks(shell) || lacks("script"))(`the Tab key works in ${shell}, and names stay text`, async () => {
    const home = scratchFolder();
    const [NODE, PROGRAM] = commandLine("logcabin");
    const standIn = `#!/bin/sh
      case $1 in completion | __complete) exec "$NODE" "$PROGRAM" "$@" ;; esac
      shift; printf '%s\\0' "$@" >> "$HOME/calls"; echo >> "$HOME/calls"`;
    fs.writeFileSync(`${home}/logcabin`, standIn, { mode: 0o755 });
    fs.writeFileSync(`${home}/saved.jsonl`, "");
    // Or else fish begins to make completions from every manual page.
    fs.mkdirSync(`${home}/.local/share/fish/generated_completions`, { recursive: true });
    const input = [load, ...KEYSTROKES.map(([keys]) => `logcabin -t3s ${keys}`), "exit", ""].join("\n");
    const env = { NODE, PROGRAM, HOME: home, PATH: `${home}:${process.env.PATH}`, TERM: "xterm", LANG: "C.UTF-8" };
    const { stdout } = await launch(["script", "-qec", start, "/dev/null"], {
      input,
      cwd: home,
      env: { ...env, LOGCABIN_CLUSTER: cluster.addresses },
    }).ended;
    const calls = fs.readFileSync(`${home}/calls`, "utf8").split("\0\n").slice(0, -1);
    expect(
      calls.map((call) => call.split("\0")),
      stdout.slice(-2000),
    ).toEqual(KEYSTROKES.map(([, words]) => words));
    expect(fs.existsSync(`${home}/hit`)).toBe(false);
  });
}
