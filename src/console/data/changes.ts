// Hears of changes below a path.
import { send, urlAtOrAbove } from "./api.js";
import { type Bytes, fromJson, isWithin } from "./bytes.js";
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

/** Undefined for an event that only keeps the stream alive, or tells of a problem. */
function lastChangeIn(event: string): Change | undefined {
  const { revision = 0, changes = [] }: Partial<WatchEvent> = JSON.parse(/^data: (\{[^\n]*)/m.exec(event)?.[1] ?? "{}");
  const last = changes.at(-1);
  return last && { revision, verb: VERBS[last.type], path: fromJson(last.path, last.pathBase64) };
}

/** Resolves soon after the first change past `revision`, or when the stream ends. */
export async function awaitNews(path: Bytes, revision: number, signal: AbortSignal): Promise<News> {
  const { body } = await send(`${urlAtOrAbove("watch", path)}?recursive&after=${revision}`, { signal });
  const reader = (body as ReadableStream<BufferSource>).pipeThrough(new TextDecoderStream()).getReader();
  const stopSoon = (): Promise<void> => sleep(GATHER_MS).then(() => reader.cancel().catch(() => {}));
  let [unfinished, taken] = ["", 0];
  let last: Change | undefined;
  let gathering: Promise<void> | undefined;
  while (taken + unfinished.length <= MAX_CHARACTERS) {
    const { value, done } = await reader.read();
    if (done) break;
    const events = (unfinished + value).split("\n\n");
    unfinished = events.pop() ?? "";
    for (const event of events) {
      last = lastChangeIn(event) ?? last;
      if (last) taken += event.length;
    }
    if (last) gathering ??= stopSoon();
  }
  await (gathering ?? stopSoon());
  const latest = last && isWithin(last.path, path) ? last : undefined;
  return { latest, position: taken + unfinished.length <= MAX_CHARACTERS ? last?.revision : undefined };
}
