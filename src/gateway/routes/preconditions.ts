// If-Match and If-None-Match. A file's ETag is the revision that last modified it, in quotes.
import type { IncomingHttpHeaders } from "node:http";
import { ConditionError, InvalidArgumentError } from "../../client/errors.js";
import type { Condition } from "../../client/types.js";
import { POSITIVE_NUMBER, type Schema, text } from "./schemas.js";

/** Any that RFC 9110 allows, since a proxy may have altered one of ours. */
const TAG = '(?:W/)?"[!#-~\\x80-\\xff]*"';
const EACH_TAG = new RegExp(TAG, "g");
const FILE_TAG = new RegExp(`^"(?:0|${POSITIVE_NUMBER})"$`);
const TAGS = {
  pattern: `^(?:\\*|[ \\t,]*${TAG}(?:[ \\t]*,[ \\t,]*${TAG})*[ \\t,]*)$`,
  title: '* or ETags with their quotes, as in "42"',
};

export const IF_MATCH: Schema = {
  ...text("Act only if the file has this ETag, or with `*`, only if it exists."),
  ...TAGS,
};
export const IF_ABSENT: Schema = { ...text("Write only if nothing is there."), enum: ["*"], title: "* in a write" };
export const IF_NONE_MATCH: Schema = { ...text("Answer 304 if it still has one of these ETags."), ...TAGS };

export function etagOf(revision: number): string {
  return `"${revision}"`;
}

/** These take headers that the schemas above have passed. */
export function matchConditions(path: Buffer, { "if-match": tags }: IncomingHttpHeaders): Condition[] {
  if (tags === undefined) return [];
  const exists = { path, exists: true };
  if (tags === "*") return [exists];
  const [tag, ...more] = new Set(tags.match(EACH_TAG)?.filter((each) => FILE_TAG.test(each)));
  if (more.length > 0) throw new InvalidArgumentError('the header "if-match" may name only one revision');
  if (tag === undefined) {
    const remedy = 'if a proxy changed it by compressing the answer, read with "Accept-Encoding: identity"';
    throw new ConditionError(`If-Match has no file's ETag, which is a revision in quotes, as in "42"; ${remedy}`);
  }
  const modified = Number(tag.slice(1, -1));
  // To the library 0 means "absent", but If-Match never holds for a file that is absent.
  return modified === 0 ? [exists, { path, modified }] : [{ path, modified }];
}

/** The ETags in If-None-Match, which compares them without their "W/". */
export function heldTags({ "if-none-match": tags }: IncomingHttpHeaders): string[] {
  return tags === "*" ? [tags] : (tags?.match(EACH_TAG)?.map(strongFormOf) ?? []);
}

function strongFormOf(tag: string): string {
  return tag.replace(/^W\//, "");
}

/** With no `etag` the path is missing, which is no news to a caller that holds nothing. */
export function isUnchanged(etag: string | undefined, headers: IncomingHttpHeaders): boolean {
  const held = heldTags(headers);
  // Before curl has saved an ETag, it sends an empty one.
  if (etag === undefined) return held.every((tag) => tag === '""' || tag === etagOf(0));
  return held.includes("*") || held.includes(strongFormOf(etag));
}
