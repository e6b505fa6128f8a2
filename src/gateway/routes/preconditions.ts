// If-Match and If-None-Match. A file's ETag is the revision that last modified it, in quotes.
import type { IncomingHttpHeaders } from "node:http";
import type { Condition } from "../../client/types.js";
import { POSITIVE_NUMBER, type Schema, text } from "./schemas.js";

const TAG = `"(?:0|${POSITIVE_NUMBER})"`;
const ANY_TAG = `(?:W/)?${TAG}`;

export const IF_MATCH: Schema = {
  ...text("Act only if the file has this ETag, or with `*`, only if it exists."),
  pattern: `^(?:\\*|${TAG})$`,
  title: '* or one ETag, which is a revision in quotes, as in "42"',
};

export const IF_ABSENT: Schema = { ...text("Write only if nothing is there."), enum: ["*"], title: "* in a write" };

export const IF_NONE_MATCH: Schema = {
  ...text("Answer 304 if the file has one of these ETags."),
  pattern: `^(?:\\*|${ANY_TAG}(?:[ \\t]*,[ \\t]*${ANY_TAG})*)$`,
  title: '* or a list of ETags, each a revision in quotes, as in "42"',
};

export function etagOf(revision: number): string {
  return `"${revision}"`;
}

/** These take headers that the schemas above have passed. */
export function matchConditions(path: Buffer, { "if-match": tag }: IncomingHttpHeaders): Condition[] {
  if (tag === undefined) return [];
  const exists = { path, exists: true };
  if (tag === "*") return [exists];
  const modified = Number(tag.slice(1, -1));
  // To the library 0 means "absent", but If-Match never holds for a file that is absent.
  return modified === 0 ? [exists, { path, modified }] : [{ path, modified }];
}

export function isUnchanged(etag: string, { "if-none-match": tags }: IncomingHttpHeaders): boolean {
  return tags !== undefined && (tags === "*" || tags.includes(etag));
}
