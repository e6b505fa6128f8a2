// Types what a message or the manual says, as an operator would.
import fs from "node:fs";
import { expect } from "vitest";
import type { LocalServer } from "../../src/testing/index.js";
import { shellQuote } from "../../src/text/printable.js";
import { PAGES, textOf } from "../docs/pages.js";
import { ownClient } from "./clusters.js";
import { commandLine, launch } from "./programs.js";

const PROGRAMS = ["logcabin", "logcabind", "logcabin-reconfigure"] as const;

/** Runs a command in a shell, with each key of `blanks` replaced. Returns its stdout. It must succeed. */
export async function enter(command: string, cluster: string, blanks: Record<string, string> = {}) {
  const aliases = PROGRAMS.map((name) => `alias ${name}=${shellQuote(commandLine(name).map(shellQuote).join(" "))}`);
  const filledIn = command.replace(/[^\s,]+/g, (word) => (Object.hasOwn(blanks, word) ? blanks[word] : word));
  const env = { LOGCABIN_CLUSTER: cluster };
  const { status, stdout, stderr } = await launch(["sh", "-c", [...aliases, filledIn].join("\n")], { env }).ended;
  expect(status, `${filledIn}\n${stderr}`).toBe(0);
  return stdout;
}

/** Returns the command, once it is known to stand in the manual. */
export function documented(command: string) {
  expect(
    PAGES.some((page) => textOf(page).includes(command)),
    command,
  ).toBe(true);
  return command;
}

/** A message's indented lines, each with the remark in brackets that follows it. */
export function commandsIn(message: string) {
  const lines = [...message.matchAll(/^ {2}(\S.*?)(?: {2,}\((.*)\))?$/gm)];
  return lines.map(([, command, remark = ""]) => ({ command, remark }));
}

export function moveFolderAway({ storageFolder }: { storageFolder: string }) {
  const away = `${fs.mkdtempSync(`${storageFolder}-`)}/folder`;
  fs.renameSync(storageFolder, away);
  return away;
}

type Roles = Record<"servers" | "observers", readonly Pick<LocalServer, "id" | "address">[]>;

/** These are the members, in these roles. Each of them is well, and gets a new write. */
export async function expectWhole({ servers, observers }: Roles) {
  const addresses = [...servers, ...observers].map(({ address }) => address);
  const client = ownClient(addresses.join());
  const { revision } = await client.put("/whole", "");
  const ids = (members: readonly { id: string }[]) => members.map(({ id }) => id).sort();
  const membership = await client.getMembership();
  expect([ids(membership.servers), ids(membership.observers)]).toEqual([ids(servers), ids(observers)]);
  const commitIndexAt = async (address: string) =>
    ((await client.serverStats(address)).raft as { commitIndex: number }).commitIndex;
  for (const address of addresses) await expect.poll(() => commitIndexAt(address)).toBeGreaterThanOrEqual(revision);
  await client.close();
}
