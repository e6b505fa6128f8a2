import type { File, NamedFile } from "../file.js";
import { byteOrderedMap, merge, type SortedMap, trimmed } from "../sorted-map.js";
import { Page, positionOf } from "./page.js";
import type { PageSpace } from "./page-space.js";
import type { Pin } from "./pins.js";

interface Place {
  readonly name: string;
  /** The page's key. */
  readonly least: string;
  readonly page: Page;
  /** From the page's `search`. */
  readonly found: number;
}

/**
 * One directory's small files, in pages. A write to a page that a view can see waits on the heap, where it hides the
 * page's own record, and is packed once the view has moved on. Copying such pages instead would double the tree
 * during a snapshot, because scattered writes soon reach every page.
 */
export class PackedFiles {
  /** A write looks its name up three times. Forgotten whenever a name comes or goes. */
  #latest: Place | undefined;

  static empty(space: PageSpace): PackedFiles {
    const pages = byteOrderedMap<Page>();
    pages.set("", new Page(space));
    return new PackedFiles(trimmed(pages), byteOrderedMap(), 0);
  }

  private constructor(
    /** By the least name that each may hold, which for the first is empty. */
    private readonly pages: SortedMap<string, Page>,
    private readonly waiting: SortedMap<string, File>,
    public size: number,
  ) {}

  get hasWaiting(): boolean {
    return this.waiting.size > 0;
  }

  /** The two share their pages, so one of them must belong to a view and never change again. */
  clone(): PackedFiles {
    return new PackedFiles(this.pages.clone(), this.waiting.clone(), this.size);
  }

  get(name: string): File | undefined {
    const waiting = this.hasWaiting ? this.waiting.get(name) : undefined;
    if (waiting) return waiting;
    const { page, found } = this.#placeOf(name);
    return found < 0 ? undefined : page.fileAt(found);
  }

  set(name: string, file: File, space: PageSpace): void {
    const { least, page, found } = this.#placeOf(name);
    if (!space.pins.allowChange(page)) {
      if (this.waiting.set(name, file) && found < 0) this.size++;
      return;
    }
    const wasWaiting = this.hasWaiting && this.waiting.delete(name);
    if (found < 0 && !wasWaiting) this.size++;
    page.put(found, name, file, space);
    if (found < 0) this.#latest = undefined;
    if (!page.isFull) return;
    // Names that arrive in order, as they do from a snapshot, leave full pages behind them. Two files go on,
    // or a falling run of names would arrive at the end of this page again and again, and get a page each.
    const cut = ~found === page.count - 1 ? page.count - 2 : page.count >> 1;
    this.#latest = undefined;
    const [low, high] = page.split(cut, space);
    this.pages.set(least, low);
    this.pages.set(high.nameAt(0), high);
  }

  delete(name: string, space: PageSpace): void {
    const wasWaiting = this.hasWaiting && this.waiting.delete(name);
    const { least, page: shared, found } = this.#placeOf(name);
    if (found >= 0 || wasWaiting) this.size--;
    if (found < 0) return;
    const page = space.pins.allowChange(shared) ? shared : shared.slice(space);
    if (page !== shared) space.copiedBytes += page.heldBytes;
    page.remove(found, space);
    this.#latest = undefined;
    if (least !== "" && page.isSparse) {
      // Its few files will be packed into the page before it.
      this.pages.delete(least);
      for (let at = 0; at < page.count; at++) this.waiting.setIfNotPresent(...page.entryAt(at));
    } else if (page !== shared) {
      this.pages.set(least, page);
    }
  }

  /** Packs up to this many of the waiting files, in order, stopping at a page that is pinned. Returns how many. */
  packWaiting(most: number, space: PageSpace): number {
    let count = 0;
    for (let name = this.waiting.minKey(); name !== undefined && count < most; name = this.waiting.minKey()) {
      if (!space.pins.allowChange(this.#placeOf(name).page)) break;
      this.set(name, this.waiting.get(name) as File, space);
      count++;
    }
    return count;
  }

  /** From this name on. A `reader` is the pin of a view that will read nothing twice. */
  entries(from: string, reader?: Pin): IterableIterator<NamedFile> {
    const packed = this.#packedFrom(from, (page, at) => page.entryAt(at), reader);
    return this.hasWaiting ? merge(this.waiting.entries(from), packed, 1) : packed;
  }

  names(from: string): IterableIterator<[name: string, unused: unknown]> {
    const packed = this.#packedFrom(from, (page, at): [string, unknown] => [page.nameAt(at), undefined]);
    return this.hasWaiting ? merge(this.waiting.entries(from), packed, 1) : packed;
  }

  /** The nearest first. */
  entriesBefore(name: string): IterableIterator<NamedFile> {
    return merge(this.waiting.entriesReversed(name, undefined, true), this.#packedBefore(name), -1);
  }

  #placeOf(name: string): Place {
    if (this.#latest?.name === name) return this.#latest;
    const [least, page] = this.pages.getPairOrNextLower(name) as [string, Page];
    this.#latest = { name, least, page, found: page.search(name) };
    return this.#latest;
  }

  *#packedFrom<Item>(from: string, read: (page: Page, at: number) => Item, reader?: Pin): Generator<Item, void> {
    for (const [, page] of this.pages.entries(this.#placeOf(from).least)) {
      for (let at = positionOf(page.search(from)); at < page.count; at++) yield read(page, at);
      if (reader) page.passedBy = reader;
    }
  }

  *#packedBefore(name: string): Generator<NamedFile, void> {
    for (const [, page] of this.pages.entriesReversed(name)) {
      for (let at = positionOf(page.search(name)) - 1; at >= 0; at--) yield page.entryAt(at);
    }
  }
}
