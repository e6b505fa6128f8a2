import fs from "node:fs";
import { Readable } from "node:stream";
import { expect, test } from "vitest";
import { readBackup, writeBackup } from "../../src/protocol/backup-format.js";
import { ownCluster, scratchFolder } from "../support/clusters.js";
import { complaint, output, ROOT } from "../support/programs.js";

const FIXTURE = `${ROOT}test/storage/fixtures/format-1.backup`;

test("--verify says what a backup holds, with no cluster, and leaves the file alone", async () => {
  const cluster = await ownCluster({ size: 1 });
  await cluster.client().write("/a/b/c", "1", { parents: true });
  const file = `${scratchFolder()}/saved`;
  const saved = JSON.parse(await output("logcabin", ["-c", cluster.addresses, "backup", file, "--json"]));
  await cluster.stop();
  const input = fs.readFileSync(file);
  const verified = JSON.parse(await output("logcabin", ["backup", "--verify", file, "--json"]));
  expect(verified).toMatchObject({ ...saved, files: 1, directories: 2 });
  expect(fs.readFileSync(file)).toEqual(input);
  expect(await output("logcabin", ["backup", "--verify", "-"], { input })).toContain(
    `1 file and 2 directories, at revision ${saved.revision}`,
  );
});

test("--verify refuses what a restore would, even when every checksum matches", async () => {
  const whole = fs.readFileSync(FIXTURE);
  const chunks: Buffer[] = [];
  const header = await readBackup(Readable.from([whole]), (chunk) => chunks.push(chunk));
  const verify = (input: Buffer) => complaint("logcabin", ["backup", "--verify", "-"], { input });
  expect(await output("logcabin", ["backup", "--verify", FIXTURE])).toContain(`at revision ${header.revision}`);
  expect(await verify(whole.subarray(0, -1))).toContain("cannot be restored: its closing checksum");
  expect(await verify(Buffer.concat([...writeBackup(header, chunks.slice(0, -1))]))).toContain("last chunk is missing");
  expect(await complaint("logcabin", ["backup", "--verify", `${scratchFolder()}/none`])).toContain("cannot read");
});
