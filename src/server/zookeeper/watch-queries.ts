// The requests that only set, look for or remove watches.
import { Code, EventType, Op } from "../../protocol/zookeeper/codes.js";
import { type JuteReader, readText } from "../../protocol/zookeeper/jute.js";
import { findZnode, statOf } from "../../state/znodes/znode.js";
import { type Asker, bareReply, type Query } from "./query.js";
import { WatchKind } from "./watches.js";

const { data, children, persistent, recursive } = WatchKind;
/** By `addWatch`'s mode. */
const ADDED_KINDS: readonly number[] = [persistent, recursive];
/** By the type in `checkWatches` and `removeWatches`. */
const NAMED_KINDS: readonly number[] = [
  0,
  children,
  data,
  data | children | persistent | recursive,
  persistent,
  recursive,
];

/** The lists of `setWatches`, in its order. */
const LISTS = ["data", "missing", "children", "persistent", "recursive"] as const;
type List = (typeof LISTS)[number];

/** The event that a client has missed since this revision, if it has missed one. */
function missedEvent({ tree }: Asker, list: List, path: string, since: number): number | undefined {
  if (list === "persistent" || list === "recursive") return undefined;
  const node = findZnode(tree, path);
  if (list === "missing") return node && EventType.created;
  if (!node) return EventType.deleted;
  if (list === "data") return node.file.modified > since ? EventType.dataChanged : undefined;
  return statOf(node).pzxid > since ? EventType.childrenChanged : undefined;
}

function setWatches(reader: JuteReader, lists: readonly List[]): Query {
  const since = reader.long();
  const wanted = lists.flatMap((list) => reader.list(readText).map((path) => ({ list, path })));
  return {
    isSlow: true,
    answer(asker, reply): void {
      let code: number = Code.ok;
      for (const { list, path } of wanted) {
        const denial = asker.credentials.denyRead(path, list === "data" || list === "missing");
        const missed = denial ? undefined : missedEvent(asker, list, path, since);
        if (denial) code ||= asker.deny(path, denial);
        else if (missed) asker.watcher.notify(missed, path);
        else asker.watches.add(asker.watcher, path, list === "missing" ? data : WatchKind[list]);
      }
      reply(code);
    },
  };
}

function addWatch(path: string, kind: number | undefined): Query {
  if (!kind) return bareReply(Code.badArguments);
  return {
    answer({ credentials, watches, watcher, deny }, reply): void {
      const denial = credentials.denyRead(path);
      if (!denial) watches.add(watcher, path, kind);
      if (denial) reply(deny(path, denial));
      else reply(Code.ok).int(Code.ok);
    },
  };
}

function findWatches(path: string, kinds: number | undefined, removes: boolean): Query {
  if (!kinds) return bareReply(Code.badArguments);
  return {
    answer({ watches, watcher }, reply): void {
      reply(watches.kindsOf(watcher, path) & kinds ? Code.ok : Code.noWatcher);
      if (removes) watches.remove(watcher, path, kinds);
    },
  };
}

/** Undefined, with nothing read, for any other opcode. */
export function readWatchQuery(op: number, reader: JuteReader): Query | undefined {
  switch (op) {
    case Op.setWatches:
      return setWatches(reader, LISTS.slice(0, 3));
    case Op.setWatches2:
      return setWatches(reader, LISTS);
    case Op.addWatch:
      return addWatch(reader.text(), ADDED_KINDS[reader.int()]);
    case Op.checkWatches:
    case Op.removeWatches:
      return findWatches(reader.text(), NAMED_KINDS[reader.int()], op === Op.removeWatches);
    default:
      return undefined;
  }
}
