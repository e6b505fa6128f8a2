// A backup file: magic, format version, records of (length, CRC-32, bytes), an empty record, and a SHA-256 of all
// that. The first record is a JSON header; the others are the chunks of one snapshot.
import { createHash, type Hash } from "node:crypto";
import { crc32 } from "node:zlib";
import { MAX_PEER_PAYLOAD_BYTES } from "./limits.js";
import { EMPTY } from "./values.js";

const BACKUP_FORMAT_VERSION = 1;
const MAGIC = Buffer.from("LOGCABIN-BACKUP\n");
const DIGEST_BYTES = 32;

export interface BackupHeader {
  readonly clusterId: string;
  readonly revision: number;
  readonly createdAt: string;
  /** Each member's addresses, and the cluster's own ancestors, so that a restored cluster knows whom it succeeds. */
  readonly addresses?: readonly string[];
  readonly ancestors?: readonly { readonly clusterId: string; readonly index: number }[];
}

export class BadBackupError extends Error {}

function record(data: Buffer): Buffer {
  const head = Buffer.alloc(8);
  head.writeUInt32BE(data.length, 0);
  head.writeUInt32BE(crc32(data), 4);
  return Buffer.concat([head, data]);
}

export function* writeBackup(header: BackupHeader, chunks: Iterable<Buffer>): Generator<Buffer, void> {
  const digest = createHash("sha256");
  const hashed = (bytes: Buffer): Buffer => {
    digest.update(bytes);
    return bytes;
  };
  const version = Buffer.alloc(4);
  version.writeUInt32BE(BACKUP_FORMAT_VERSION);
  yield hashed(Buffer.concat([MAGIC, version, record(Buffer.from(JSON.stringify(header)))]));
  for (const chunk of chunks) yield hashed(record(chunk));
  yield hashed(record(EMPTY));
  yield digest.digest();
}

/** Takes exact counts of bytes from a stream, hashing them. */
class ByteReader {
  readonly digest: Hash = createHash("sha256");
  offset = 0;
  readonly #source: AsyncIterator<Buffer>;
  #held: Buffer = EMPTY;

  constructor(source: AsyncIterable<Buffer>) {
    this.#source = source[Symbol.asyncIterator]();
  }

  /** Fewer bytes than asked for mean that the stream ended. */
  async takeUpTo(count: number): Promise<Buffer> {
    const parts = [this.#held];
    for (let length = this.#held.length; length < count; ) {
      const next = await this.#source.next();
      if (next.done) break;
      parts.push(next.value);
      length += next.value.length;
    }
    const all = parts.length > 1 ? Buffer.concat(parts) : this.#held;
    this.#held = all.subarray(count);
    this.offset += Math.min(count, all.length);
    return all.subarray(0, count);
  }

  async take(count: number): Promise<Buffer> {
    const bytes = await this.takeUpTo(count);
    if (bytes.length < count) throw new BadBackupError(`it is cut short after ${this.offset} bytes`);
    this.digest.update(bytes);
    return bytes;
  }

  async takeRecord(): Promise<Buffer> {
    const damaged = new BadBackupError(`the record at byte ${this.offset} is damaged`);
    const head = await this.take(8);
    if (head.readUInt32BE(0) > MAX_PEER_PAYLOAD_BYTES) throw damaged;
    const data = await this.take(head.readUInt32BE(0));
    if (crc32(data) !== head.readUInt32BE(4)) throw damaged;
    return data;
  }
}

async function takeHeader(reader: ByteReader): Promise<BackupHeader> {
  if (!(await reader.takeUpTo(MAGIC.length)).equals(MAGIC)) throw new BadBackupError("it is not a LogCabin backup");
  reader.digest.update(MAGIC);
  const version = (await reader.take(4)).readUInt32BE();
  if (version !== BACKUP_FORMAT_VERSION) {
    throw new BadBackupError(
      `it has format version ${version}, and this release reads version ${BACKUP_FORMAT_VERSION}; use a newer release`,
    );
  }
  return JSON.parse((await reader.takeRecord()).toString()) as BackupHeader;
}

/** Reads no further, so the rest may be damaged. */
export function readBackupHeader(source: AsyncIterable<Buffer>): Promise<BackupHeader> {
  return takeHeader(new ByteReader(source));
}

/** Passes on each snapshot chunk. The backup is known to be whole only once this resolves. */
export async function readBackup(
  source: AsyncIterable<Buffer>,
  onChunk: (chunk: Buffer) => void,
): Promise<BackupHeader> {
  const reader = new ByteReader(source);
  const header = await takeHeader(reader);
  for (let chunk = await reader.takeRecord(); chunk.length > 0; chunk = await reader.takeRecord()) onChunk(chunk);
  const expected = reader.digest.digest();
  if (!expected.equals(await reader.takeUpTo(DIGEST_BYTES + 1))) {
    throw new BadBackupError("its closing checksum is missing or does not match");
  }
  return header;
}
