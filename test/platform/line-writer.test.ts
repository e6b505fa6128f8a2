import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { LineWriter, StalledFileError } from "../../src/platform/line-writer.js";
import { openSink, type Sink } from "../../src/platform/sinks.js";
import { scratchFolder } from "../support/clusters.js";
import { launch } from "../support/programs.js";

async function writerTo(file: string) {
  const writer = new LineWriter((count) => `gap ${count}\n`);
  await writer.switchTo(() => openSink(file));
  onTestFinished(() => writer.switchTo(async () => ({ descriptor: undefined, close: async () => {} })));
  return writer;
}

test("lines wait for a pipe's reader up to a limit, and the rest are counted where they are missing", async () => {
  const pipe = path.join(scratchFolder(), "pipe");
  execFileSync("mkfifo", [pipe]);
  const writer = await writerTo(pipe);
  const lines = Array.from({ length: 3000 }, (_, number) => `${String(number).padEnd(999)}\n`);
  for (const line of lines) writer.write(line);
  const kept = Math.ceil(2 ** 20 / 1000);
  expect(writer.dropped).toBe(3000 - kept);
  const reader = launch(["cat", pipe]);
  await expect.poll(() => reader.stdout().includes("gap")).toBe(true);
  writer.write("last\n");
  await expect.poll(() => reader.stdout().endsWith("last\n")).toBe(true);
  expect(reader.stdout()).toBe(`${lines.slice(0, kept).join("")}gap ${3000 - kept}\nlast\n`);
});

test.skipIf(!fs.existsSync("/dev/full"))("lines that a full disk refused are counted in the next file", async () => {
  const writer = await writerTo("/dev/full");
  for (const line of ["a\n", "b\n"]) {
    writer.write(line);
    await writer.flush();
  }
  const file = path.join(scratchFolder(), "log");
  await writer.switchTo(() => openSink(file));
  writer.write("c\n");
  await writer.flush();
  expect([writer.dropped, fs.readFileSync(file, "utf8")]).toEqual([2, "gap 2\nc\n"]);
});

test("a file that fails to open, or opens too late, leaves the old one in use", async () => {
  const file = path.join(scratchFolder(), "log");
  const writer = await writerTo(file);
  await expect(writer.switchTo(() => openSink(`${file}/below`))).rejects.toThrow("ENOTDIR");
  let open = (_: Sink) => {};
  const late = new Promise<Sink>((resolve) => {
    open = resolve;
  });
  await expect(writer.switchTo(() => late)).rejects.toThrow(StalledFileError);
  writer.write("kept\n");
  open(await openSink(`${file}.late`));
  await writer.flush();
  expect([file, `${file}.late`].map((each) => fs.readFileSync(each, "utf8"))).toEqual(["kept\n", ""]);
});
