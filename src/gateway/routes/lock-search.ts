// Finds locks. The cluster keeps no list of them: a lock is any directory that holds a queue's entries.
import type { FastifyInstance } from "fastify";
import type { Client } from "../../client/client.js";
import { LookupError, WrongTypeError } from "../../client/errors.js";
import { joinPath, pathToBytes, pathToText } from "../../client/paths.js";
import type { Page } from "../../client/types.js";
import { jsonField, jsonPath } from "../../json/output.js";
import { QUEUE_PREFIX, tokenOf } from "../../protocol/transactions.js";
import { pathOf } from "../http/target.js";
import type { Services } from "../services.js";
import { answers, CONTENTS_FIELDS, flag, json, list, object, PATH_FIELDS, TREE_PATH, wholeNumber } from "./schemas.js";

const MAX_DIRECTORIES = 5000;
const MAX_LOCKS = 200;
const MAX_QUEUE_ENTRIES = 100;
const MAX_SHOWN_VALUE_BYTES = 1024;
const DIRECTORIES_AT_ONCE = 50;
/** Directories come first in a listing, so a short page is enough for most, however many files they hold. */
const FIRST_PAGE_NAMES = 16;

const ENTRY = object(
  { token: wholeNumber("Its fencing token."), lease: wholeNumber("The lease that it ends with."), ...CONTENTS_FIELDS },
  ["token"],
);
const LOCK = object(
  {
    ...PATH_FIELDS,
    queue: { ...list(ENTRY), description: "The holder, and then those that wait. Values over 1 KiB are left out." },
    more: flag(`Whether more than these ${MAX_QUEUE_ENTRIES} wait.`),
  },
  ["queue", "more"],
);
const FOUND = object({ locks: list(LOCK), more: flag("Whether a limit cut the search short.") }, ["locks", "more"]);

const FIND = {
  operationId: "findLocks",
  summary: "The locks at and below a path, each with its holder and queue; they are not read at one revision",
  params: TREE_PATH,
  response: answers({ 200: json("The locks that are held.", FOUND) }),
};

/** What has gone, or become something else, in the middle of the search is not there. */
function unlessGone(error: unknown): undefined {
  if (error instanceof LookupError || error instanceof WrongTypeError) return undefined;
  throw error;
}

class LockSearch {
  readonly #client: Client;
  /** Every directory that has been found, nearest first. */
  readonly #directories: string[];
  #isCutShort = false;

  constructor(client: Client, start: string) {
    this.#client = client;
    this.#directories = [start];
  }

  async run(): Promise<object> {
    const locks: object[] = [];
    for (let next = 0; next < this.#directories.length && locks.length <= MAX_LOCKS; ) {
      const batch = this.#directories.slice(next, next + DIRECTORIES_AT_ONCE);
      next += batch.length;
      const found = await Promise.all(batch.map((directory) => this.#visit(directory)));
      locks.push(...found.filter((lock) => lock !== undefined));
    }
    return { locks: locks.slice(0, MAX_LOCKS), more: this.#isCutShort || locks.length > MAX_LOCKS };
  }

  #list(directory: string, after: string | undefined, limit: number | undefined): Promise<Page | undefined> {
    return this.#client.listPage(pathToBytes(directory), { after, limit }).catch(unlessGone);
  }

  async #visit(directory: string): Promise<object | undefined> {
    let page = await this.#list(directory, undefined, FIRST_PAGE_NAMES);
    const mayHaveQueue = page?.more || page?.names.some((name) => tokenOf(name) !== undefined);
    while (page && this.#addDirectories(directory, page))
      page = await this.#list(directory, page.names.at(-1), undefined);
    return mayHaveQueue ? this.#readQueue(directory) : undefined;
  }

  /** Returns whether the next page is worth reading. */
  #addDirectories(parent: string, { names, more }: Page): boolean {
    for (const name of names) {
      if (!name.endsWith("/")) return false;
      this.#isCutShort ||= this.#directories.length >= MAX_DIRECTORIES;
      if (this.#isCutShort) return false;
      this.#directories.push(joinPath(parent, name.slice(0, -1)));
    }
    return more;
  }

  async #readQueue(directory: string): Promise<object | undefined> {
    const page = await this.#list(directory, QUEUE_PREFIX, MAX_QUEUE_ENTRIES + 1);
    const names = page?.names.filter((name) => tokenOf(name) !== undefined) ?? [];
    const entries = names.slice(0, MAX_QUEUE_ENTRIES).map((name) => this.#readEntry(directory, name));
    const queue = (await Promise.all(entries)).filter((entry) => entry !== undefined);
    return queue.length > 0 ? { ...jsonPath(directory), queue, more: names.length > MAX_QUEUE_ENTRIES } : undefined;
  }

  async #readEntry(directory: string, name: string): Promise<object | undefined> {
    const path = pathToBytes(joinPath(directory, name));
    const stat = await this.#client.stat(path).catch(unlessGone);
    if (!stat) return undefined;
    const contents = stat.size <= MAX_SHOWN_VALUE_BYTES && (await this.#client.read(path).catch(unlessGone));
    return { token: tokenOf(name), lease: stat.lease, ...(contents && jsonField("contents", contents)) };
  }
}

export function addLockSearchRoute(app: FastifyInstance, { client }: Pick<Services, "client">): void {
  app.get("/v1/locks/:path", { schema: FIND }, (request) => {
    const names = pathToText(pathOf(request)).split("/");
    return new LockSearch(client, `/${names.filter(Boolean).join("/")}`).run();
  });
}
