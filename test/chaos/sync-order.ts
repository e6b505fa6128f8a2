// Reads the output of one `strace -f -y -xx` that followed every server. strace notes a call's start before the call
// runs, and its end before the thread goes on, so the order of its lines respects cause and effect without any clock.
import { HEADER_BYTES } from "../../src/rpc/message-socket.js";

const JOURNAL = /\/server(\d+)\/raft-log\/\d+\.log$/;
const START = /^(\d+) +(\w+)\(\d+<([^>]*)>(.*)$/;
const RESUMPTION = /^(\d+) +<\.\.\. \w+ resumed>(.*)$/;
const FRAME_MAGIC = 0xdaf4;

interface SystemCall {
  readonly name: string;
  readonly file: string;
  readonly data: Buffer;
  /** Line numbers. `end` is infinite for a call that failed or never returned. */
  readonly start: number;
  end: number;
}

function fromHex(text: string): Buffer {
  return Buffer.from((text.match(/\\x[0-9a-f]{2}/g) ?? []).join("").replaceAll("\\x", ""), "hex");
}

function parse(trace: string): SystemCall[] {
  const calls: SystemCall[] = [];
  const latestOfThread = new Map<string, SystemCall>();
  for (const [number, line] of trace.split("\n").entries()) {
    const started = START.exec(line);
    if (started) {
      const [, thread, name, file, rest] = started;
      const call = { name, file: fromHex(file).toString(), data: fromHex(rest), start: number, end: Infinity };
      calls.push(call);
      latestOfThread.set(thread, call);
    }
    const call = latestOfThread.get((started ?? RESUMPTION.exec(line))?.[1] ?? "");
    if (call && /\) += \d+( \(DELAYED\))?$/.test(line)) call.end = number;
  }
  return calls;
}

/** Messages between servers carry the value too, but have the id 0. */
function repliesWith({ file, data }: SystemCall, value: string): boolean {
  if (!file.startsWith("socket:")) return false;
  for (let at = 0; at + HEADER_BYTES <= data.length && data.readUInt16BE(at) === FRAME_MAGIC; ) {
    const end = at + HEADER_BYTES + data.readUInt32BE(at + 4);
    if (data.readBigUInt64BE(at + 8) !== 0n && data.subarray(at, end).includes(value)) return true;
    at = end;
  }
  return false;
}

/** Each value must be in the reply to its write. Returns a line for each whose reply is missing or came too early. */
export function findEarlyReplies(trace: string, values: readonly string[], serverCount: number): string[] {
  const calls = parse(trace);
  const journalCalls = calls.filter(({ file }) => JOURNAL.test(file));
  const syncs = journalCalls.filter(({ name }) => name === "fsync" || name === "fdatasync");
  return values.flatMap((value) => {
    const reply = calls.find((call) => repliesWith(call, value));
    if (!reply) return `${value}: no reply is in the trace`;
    const synced = journalCalls
      .filter(({ data }) => data.includes(value))
      .filter((write) =>
        syncs.some(({ file, start, end }) => file === write.file && start > write.end && end < reply.start),
      );
    const servers = new Set(synced.map(({ file }) => JOURNAL.exec(file)?.[1]));
    if (servers.size > serverCount / 2) return [];
    return `${value}: the reply on line ${reply.start + 1} followed the syncs of ${servers.size} of ${serverCount} servers`;
  });
}
