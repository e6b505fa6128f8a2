import type { Readable } from "node:stream";

export interface Block {
  id?: string;
  event?: string;
  data?: string;
  retry?: string;
  comment?: string;
}

/** The whole blocks of a stream of server-sent events. It reads no faster than they are asked for. */
export async function* readEvents(stream: Readable): AsyncGenerator<Block, undefined> {
  let unread = "";
  for await (const text of stream.setEncoding("utf8")) {
    const blocks = (unread + text).split("\n\n");
    unread = blocks.pop() ?? "";
    for (const block of blocks) {
      const fields = block.split("\n").map((line) => /^(\w*): ?(.*)$/.exec(line) ?? ["", "malformed", line]);
      yield Object.fromEntries(fields.map(([, name, value]) => [name || "comment", value]));
    }
  }
}
