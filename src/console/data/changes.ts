// Hears of changes below a path.
import { send, treeUrl } from "./api.js";
import { type Bytes, fromJson } from "./bytes.js";
import { sleep } from "./live.js";

/** After a change, more are gathered for this long. So however fast the tree changes, a view loads only so often. */
const GATHER_MS = 200;
/** Past this much, reading stops, so that a busy subtree costs the browser no more than a calm one. */
const MAX_CHARACTERS = 256 * 1024;
const VERBS = { write: "wrote", makeDirectory: "made", removeFile: "removed", removeDirectory: "removed" } as const;

export interface Change {
  readonly revision: number;
  readonly verb: string;
  readonly path: Bytes;
}

export interface News {
  readonly latest: Change | undefined;
  /** Where to go on from, or undefined if there was too much to keep up with. */
  readonly position: number | undefined;
}

interface WatchEvent {
  readonly revision: number;
  readonly changes: readonly { type: keyof typeof VERBS; path?: string; pathBase64?: string }[];
}

function lastChangeIn(stream: string): Change | undefined {
  const data = [...stream.matchAll(/^id: \d+\ndata: (.*)\n\n/gm)].at(-1)?.[1];
  const { revision = 0, changes = [] }: Partial<WatchEvent> = JSON.parse(data ?? "{}");
  const last = changes.at(-1);
  return last && { revision, verb: VERBS[last.type], path: fromJson(last.path, last.pathBase64) };
}

/** Resolves soon after the first change past `revision`, or when the stream ends. */
export async function awaitNews(path: Bytes, revision: number, signal: AbortSignal): Promise<News> {
  const { body } = await send(`${treeUrl("watch", path)}?recursive&after=${revision}`, { signal });
  const reader = (body as ReadableStream<BufferSource>).pipeThrough(new TextDecoderStream()).getReader();
  let stream = "";
  let gathering: Promise<void> | undefined;
  while (stream.length <= MAX_CHARACTERS) {
    const { value, done } = await reader.read();
    if (done) break;
    stream += value;
    if (stream.includes("\ndata: ")) gathering ??= sleep(GATHER_MS).then(() => reader.cancel().catch(() => {}));
    // Keep-alives are not kept.
    else stream = stream.slice(-64);
  }
  await (gathering ?? sleep(GATHER_MS));
  const latest = lastChangeIn(stream);
  return { latest, position: stream.length <= MAX_CHARACTERS ? latest?.revision : undefined };
}
