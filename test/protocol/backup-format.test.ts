import { Readable } from "node:stream";
import { expect, test } from "vitest";
import { BadBackupError, readBackup, writeBackup } from "../../src/protocol/backup-format.js";

const header = { clusterId: "c", revision: 9, createdAt: "2026-01-01T00:00:00.000Z" };
const chunks = [Buffer.from("first"), Buffer.from("second")];
const whole = Buffer.concat([...writeBackup(header, chunks)]);
const read = (bytes: Buffer) => readBackup(Readable.from([bytes]), () => {});

test("a backup reads back, however it is cut into pieces", async () => {
  const seen: Buffer[] = [];
  const pieces = Readable.from(Array.from(whole, (byte) => Buffer.of(byte)));
  expect(await readBackup(pieces, (chunk) => seen.push(chunk))).toEqual(header);
  expect(seen).toEqual(chunks);
});

test("every flipped bit, every truncation and any addition is refused", async () => {
  for (let at = 0; at < whole.length; at++) {
    await expect(read(whole.subarray(0, at))).rejects.toThrow(BadBackupError);
    for (let bit = 0; bit < 8; bit++) {
      const copy = Buffer.from(whole);
      copy[at] ^= 1 << bit;
      await expect(read(copy)).rejects.toThrow(BadBackupError);
    }
  }
  await expect(read(Buffer.concat([whole, Buffer.of(0)]))).rejects.toThrow(/closing checksum/);
});

test("a newer format is named as such", async () => {
  const newer = Buffer.from(whole);
  newer.writeUInt32BE(2, 16);
  await expect(read(newer)).rejects.toThrow(/format version 2.*newer release/);
});
