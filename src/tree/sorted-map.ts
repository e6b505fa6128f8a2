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
