// The manual's short examples. Its whole programs are run by recipes.test.ts and by the gateway's examples.test.ts.
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { ownClient, scratchFolder, sharedCluster } from "../support/clusters.js";
import { commandLine, launch, output, ROOT } from "../support/programs.js";
import { blocksOf, PAGES } from "./pages.js";

const cluster = sharedCluster({ size: 1 });

function runShell(script: string) {
  const logcabin = commandLine("logcabin").map((word) => `'${word}'`);
  const text = `set -e\nlogcabin() { ${logcabin.join(" ")} "$@"; }\n${script.replaceAll("npx ", "")}`;
  return launch(["bash", "-c", text], { cwd: scratchFolder(), env: { LOGCABIN_CLUSTER: cluster.addresses } }).ended;
}

test("the README's first commands", async () => {
  const [, commands] = blocksOf("README.md", "sh");
  const { status, stdout } = await runShell(commands.replace(/^curl .*$/m, ""));
  expect([status, stdout]).toEqual([0, expect.stringMatching(/^world\n.*leader/s)]);
});

test("a transaction from the shell", async () => {
  const script = blocksOf("docs/programs.md", "sh").find((block) => block.includes("logcabin txn"));
  expect(await runShell(`${script}\nlogcabin read /b`)).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/new\n$/),
  });
});

test("the library's fragments run", async () => {
  const client = ownClient(cluster.addresses);
  await client.write("/app/name", "text", { parents: true });
  await client.write("/config/flag", "on", { parents: true });
  const { revision } = await client.put("/from", "");
  const fragments = blocksOf("docs/client.md", "js").filter(
    (block) => !block.includes("new Client") && !block.includes("import "),
  );
  expect(fragments.length).toBeGreaterThanOrEqual(6);
  const folder = scratchFolder();
  fs.mkdirSync(path.join(folder, "node_modules"));
  fs.symlinkSync(ROOT, path.join(folder, "node_modules/logcabin-ts"));
  // Watches never end, so the files keep changing until each loop has printed something, and then the program exits.
  const program = `
    import { Client } from "logcabin-ts";
    const client = new Client();
    const [order, body] = [{ id: 1 }, { operations: [{ op: "write", path: "/order", contents: "" }] }];
    setInterval(() => ["/app/name", "/config/colour"].map((file) => client.write(file, "changed")), 20);
    const untilEvent = (run) => new Promise((resolve, reject) => {
      run({ log: (first) => typeof first === "number" && resolve() }).then(resolve, reject);
    });
    ${fragments.map((code) => `await untilEvent(async (console) => {${code.replace("42", `${revision}`)}});`).join("\n")}
    process.exit(0);`;
  fs.writeFileSync(path.join(folder, "example.mjs"), program);
  const options = { cwd: folder, env: { LOGCABIN_CLUSTER: cluster.addresses } };
  expect(await launch([process.execPath, "example.mjs"], options).ended).toMatchObject({ status: 0, stderr: "" });
  expect(await client.readText("/to")).toBe("moved");
});

test("the commands that need other hosts use only options and subcommands that exist", async () => {
  const lines = PAGES.flatMap((page) => blocksOf(page, "sh")).flatMap((block) =>
    block.replaceAll("\\\n", "").split("\n"),
  );
  const helps = new Map<string, Promise<string>>();
  const helpOf = (...[program, ...words]: string[]) => {
    const key = [program, ...words].join(" ");
    helps.set(key, helps.get(key) ?? output(program, [...words, "--help"]));
    return helps.get(key) as Promise<string>;
  };
  let checked = 0;
  for (const line of lines) {
    const [, program, rest] = /(?:^\s*|npx |-- )(logcabin(?:d|ctl|-reconfigure)?) ([^#|<>]*)/.exec(line) ?? [];
    if (!program) continue;
    const command = [program];
    let help = await helpOf(program);
    let known = help;
    for (const word of rest.split(" -- ")[0].split(/\s+/)) {
      if (word.startsWith("--")) expect(known, line).toContain(word.split("=")[0]);
      if (!/^[a-z]+$/.test(word) || !new RegExp(`^  ${word}\\b`, "m").test(help)) continue;
      command.push(word);
      help = await helpOf(...command);
      known += help;
    }
    // A command that still offers subcommands was given none that exists.
    if (program === "logcabin") expect(help, line).not.toMatch(/^Usage:.*\[command\]/);
    checked++;
  }
  expect(checked).toBeGreaterThan(20);
});
