import sortedBtree from "sorted-btree";

/** A B+ tree whose `clone` takes constant time and shares nodes until they change. */
export type SortedMap<Key, Value> = sortedBtree.default<Key, Value>;

// Node hands over a CommonJS module whole, while bundlers and test runners unwrap its default export.
const BTree = sortedBtree.default ?? (sortedBtree as unknown as typeof sortedBtree.default);
const NODE_SIZE = 64;
const MAX_TRIMMED_SIZE = 8;

export function sortedMap<Key, Value>(compare: (a: Key, b: Key) => number): SortedMap<Key, Value> {
  return new BTree<Key, Value>(undefined, compare, NODE_SIZE);
}

export function compareBytes(a: string, b: string): number {
  if (a < b) return -1;
  return a === b ? 0 : 1;
}

export function byteOrderedMap<Value>(): SortedMap<string, Value> {
  return sortedMap(compareBytes);
}

/**
 * For a map whose size has just changed. An array that grows gets 16 spare slots, which would be most of a small
 * directory's memory, so this returns a small map's equal with none.
 */
export function trimmed<Key, Value>(map: SortedMap<Key, Value>): SortedMap<Key, Value> {
  if (map.size > 0) return map.size > MAX_TRIMMED_SIZE ? map : map.greedyClone(true);
  map.clear();
  return map;
}

/** Two runs of entries as one. Both rise (1) or fall (-1) by name, and the first wins when both have a name. */
export function* merge<Value>(
  first: Iterator<[string, Value]>,
  second: Iterator<[string, Value]>,
  direction: 1 | -1,
): Generator<[string, Value], void> {
  let [a, b] = [first.next(), second.next()];
  while (!a.done && !b.done) {
    const order = direction * compareBytes(a.value[0], b.value[0]);
    yield order <= 0 ? a.value : b.value;
    if (order <= 0) a = first.next();
    if (order >= 0) b = second.next();
  }
  for (; !a.done; a = first.next()) yield a.value;
  for (; !b.done; b = second.next()) yield b.value;
}
