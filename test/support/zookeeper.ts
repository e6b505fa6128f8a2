// A client of ZooKeeper's protocol that hides nothing: no retries, no pings, and events in their place among the replies.
import net from "node:net";
import type { ByteStream } from "../../src/platform/byte-stream.js";
import { nameOfCode, Op } from "../../src/protocol/zookeeper/codes.js";
import { JuteReader, JuteWriter, readText, writeText } from "../../src/protocol/zookeeper/jute.js";
import { type AclEntry, readAcl, readParts, readStat, writeAcl } from "../../src/protocol/zookeeper/records.js";

export const OPEN = [{ permissions: 31, scheme: "world", id: "anyone" }];
const EVENTS = ["", "created", "deleted", "changed", "children"];

export interface Request<Value = unknown> {
  readonly op: number;
  write(writer: JuteWriter): unknown;
  read(reader: JuteReader): Value;
}

/** The code is "lost" if the connection closed first. */
export interface Reply<Value = unknown> {
  readonly code: string;
  readonly zxid: number;
  readonly value: Value;
}

function request<Value = undefined>(op: number, write: Request["write"], read?: (reader: JuteReader) => Value) {
  return { op, write, read: read ?? (() => undefined) } as Request<Value>;
}

const at = (path: string, watch: boolean) => (writer: JuteWriter) => writer.data(path).boolean(watch);
const readData = (reader: JuteReader) => ({ data: reader.data(), stat: readStat(reader) });
const readCreated = (reader: JuteReader) => ({ path: reader.text(), stat: readStat(reader) });
const PART_READERS: Record<number, (reader: JuteReader) => unknown> = {
  [-1]: (reader) => nameOfCode(reader.int()),
  [Op.create]: readText,
  [Op.create2]: readCreated,
  [Op.setData]: readStat,
  [Op.getData]: readData,
  [Op.getChildren]: (reader) => reader.list(readText).sort(),
};

function inParts(op: number, parts: readonly Request[]) {
  const write = (writer: JuteWriter) => {
    for (const part of parts) part.write(writer.int(part.op).boolean(false).int(-1));
    writer.int(-1).boolean(true).int(-1);
  };
  return request(op, write, (reader) => readParts(reader, (type) => PART_READERS[type]?.(reader) ?? "ok"));
}

export const zk = {
  create: (path: string, data: string | null = "", mode = 0, acl: readonly AclEntry[] = OPEN) =>
    request(
      mode === 4 ? Op.createContainer : Op.create2,
      (w) => writeAcl(w.data(path).data(data), acl).int(mode),
      readCreated,
    ),
  delete: (path: string, version = -1) => request(Op.delete, (w) => w.data(path).int(version)),
  check: (path: string, version: number) => request(Op.check, (w) => w.data(path).int(version)),
  set: (path: string, data: string | null, version = -1) =>
    request(Op.setData, (w) => w.data(path).data(data).int(version), readStat),
  exists: (path: string, watch = false) => request(Op.exists, at(path, watch), readStat),
  get: (path: string, watch = false) => request(Op.getData, at(path, watch), readData),
  children: (path: string, watch = false) => request(Op.getChildren, at(path, watch), (r) => r.list(readText).sort()),
  children2: (path: string, watch = false) =>
    request(Op.getChildren2, at(path, watch), (r) => ({ names: r.list(readText).sort(), stat: readStat(r) })),
  getAcl: (path: string) =>
    request(
      Op.getAcl,
      (w) => w.data(path),
      (r) => ({ acl: readAcl(r), stat: readStat(r) }),
    ),
  setAcl: (path: string, acl: readonly AclEntry[], version = -1) =>
    request(Op.setAcl, (w) => writeAcl(w.data(path), acl).int(version), readStat),
  sync: (path = "/") => request(Op.sync, (w) => w.data(path), readText),
  multi: (...parts: Request[]) => inParts(Op.multi, parts),
  multiRead: (...parts: Request[]) => inParts(Op.multiRead, parts),
  descendants: (path: string) =>
    request(
      Op.getAllChildrenNumber,
      (w) => w.data(path),
      (r) => r.int(),
    ),
  ephemerals: (prefix: string) =>
    request(
      Op.getEphemerals,
      (w) => w.data(prefix),
      (r) => r.list(readText).sort(),
    ),
  whoAmI: () =>
    request(
      Op.whoAmI,
      () => {},
      (r) => r.list(() => `${r.text()}:${r.text()}`).sort(),
    ),
  logIn: (secret: string, scheme = "digest") => request(Op.auth, (w) => w.int(0).data(scheme).data(secret)),
  addWatch: (path: string, recursive: boolean) => request(Op.addWatch, (w) => w.data(path).int(Number(recursive))),
  checkWatches: (path: string, type: number) => request(Op.checkWatches, (w) => w.data(path).int(type)),
  removeWatches: (path: string, type: number) => request(Op.removeWatches, (w) => w.data(path).int(type)),
  /** Data, missing and children, and then perhaps persistent and recursive. */
  setWatches: (since: number, ...lists: string[][]) =>
    request(lists.length > 3 ? Op.setWatches2 : Op.setWatches, (w) =>
      lists.reduce((_, list) => w.list(list, writeText), w.long(since)),
    ),
  ping: () => request(Op.ping, () => {}),
  close: () => request(Op.closeSession, () => {}),
  raw: request,
};

export interface Hello {
  readonly timeoutMs?: number;
  /** Eight bytes, since ZooKeeper's use them all. */
  readonly id?: string;
  readonly password?: string;
  readonly zxid?: number;
}

export class ZkConnection {
  /** Undefined if the connection closed first. The timeout is 0 for a session that has expired. */
  readonly greeted: Promise<Required<Omit<Hello, "zxid">> | undefined>;
  readonly closed: Promise<void>;
  /** Such as "changed /a". */
  readonly events: string[] = [];
  granted: Awaited<ZkConnection["greeted"]>;
  isClosed = false;
  onFrame = () => {};
  onEvent = (event: string) => void this.events.push(event);
  readonly #waiting = new Set<{ xid: number; done(reader: JuteReader | undefined): void }>();
  #xid = 0;
  #unread = Buffer.alloc(0);

  constructor(
    readonly socket: ByteStream,
    { timeoutMs = 30_000, id = "\0".repeat(8), password = "", zxid = 0 }: Hello = {},
  ) {
    this.greeted = new Promise((resolve) => {
      const done = (reader: JuteReader | undefined) => {
        reader?.int();
        const eightBytes = () =>
          String.fromCharCode(
            ...new JuteWriter()
              .int(reader?.int() ?? 0)
              .int(reader?.int() ?? 0)
              .take(),
          );
        this.granted = reader && { timeoutMs: reader.int(), id: eightBytes(), password: reader.text() };
        resolve(this.granted);
      };
      this.#waiting.add({ xid: 0, done });
    });
    this.closed = new Promise((resolve) => socket.on("close", resolve));
    socket.on("error", () => {});
    socket.on("close", () => {
      this.isClosed = true;
      for (const { done } of this.#waiting) done(undefined);
    });
    socket.on("data", (chunk) => this.#receive(chunk));
    this.#write((writer) => writer.int(0).long(zxid).int(timeoutMs).raw(id).data(password).boolean(false));
  }

  get session() {
    return new JuteReader(Buffer.from(this.granted?.id ?? "", "latin1")).long();
  }

  /** `done` runs before the next frame is read. */
  send<Value>({ op, write, read }: Request<Value>, done: (reply: Reply<Value>) => void) {
    const xid = op === Op.ping ? -2 : ++this.#xid;
    const answer = (reader: JuteReader | undefined) => {
      const [zxid, code] = reader ? [reader.long(), nameOfCode(reader.int())] : [0, "lost"];
      const value = reader && code === "ok" ? read(reader) : undefined;
      done({ code, zxid, value: value as Value });
    };
    if (this.isClosed) return answer(undefined);
    this.#waiting.add({ xid, done: answer });
    this.#write((writer) => write(writer.int(xid).int(op)));
  }

  call<Value>(request: Request<Value>) {
    return new Promise<Reply<Value>>((resolve) => this.send(request, resolve));
  }

  /** Throws unless it succeeds. */
  async must<Value>(request: Request<Value>) {
    const { code, value } = await this.call(request);
    if (code !== "ok") throw new Error(`opcode ${request.op} gave ${code}`);
    return value;
  }

  /** Sends them all at once. */
  async codes(...requests: Request[]) {
    return (await Promise.all(requests.map((each) => this.call(each)))).map(({ code }) => code);
  }

  #write(fill: (writer: JuteWriter) => unknown) {
    const writer = new JuteWriter();
    const start = writer.beginFrame();
    fill(writer);
    writer.endFrame(start);
    if (this.socket.writable) this.socket.write(writer.take());
  }

  #receive(chunk: Buffer) {
    this.#unread = Buffer.concat([this.#unread, chunk]);
    while (this.#unread.length >= 4 && this.#unread.length >= 4 + this.#unread.readInt32BE()) {
      const end = 4 + this.#unread.readInt32BE();
      const reader = new JuteReader(this.#unread, 4, end);
      this.#unread = this.#unread.subarray(end);
      this.onFrame();
      const [oldest] = this.#waiting;
      const xid = oldest?.xid === 0 ? 0 : reader.int();
      if (xid === -1) {
        const [, , type, , path] = [reader.long(), reader.int(), reader.int(), reader.int(), reader.text()];
        this.onEvent(`${EVENTS[type]} ${path}`);
        continue;
      }
      if (xid !== oldest?.xid) throw new Error(`the reply to request ${xid} came in the turn of ${oldest?.xid}`);
      this.#waiting.delete(oldest);
      oldest.done(reader);
    }
  }
}

export function dialPort(port: number) {
  return net.connect({ host: "127.0.0.1", port, noDelay: true });
}

/** The answer to a four-letter word; empty if nothing listens. */
export function sayWord(port: number, word: string, socket: net.Socket = dialPort(port)) {
  let answer = "";
  socket
    .on("error", () => {})
    .on("data", (chunk) => {
      answer += chunk;
    });
  // A real ZooKeeper that is still starting may never answer.
  socket.setTimeout(5000, () => socket.destroy()).end(word);
  return new Promise<string>((resolve) => socket.on("close", () => resolve(answer)));
}
