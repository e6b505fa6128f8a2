import sortedBtree from "sorted-btree";

/** A B+ tree whose `clone` takes constant time and shares nodes until they change. */
export type SortedMap<Key, Value> = sortedBtree.default<Key, Value>;

// Node hands over a CommonJS module whole, while bundlers and test runners unwrap its default export.
const BTree = sortedBtree.default ?? (sortedBtree as unknown as typeof sortedBtree.default);
const NODE_SIZE = 64;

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
