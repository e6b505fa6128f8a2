// `?waitMs`: holds a read back until what the caller has is out of date.
import type { FastifyReply } from "fastify";
import type { Client } from "../../client/client.js";
import { FutureRevisionError, HistoryLostError, InvalidArgumentError } from "../../client/errors.js";
import type { Change, Watch } from "../../client/types.js";
import { withReason } from "../http/long-answers.js";
import { MAX_WAIT_MS } from "../limits.js";
import { type Schema, wholeNumber } from "./schemas.js";

export const WAIT_MS: Schema = wholeNumber(
  "Wait this long for it to differ from `If-None-Match`, or with no ETag, for it to exist.",
  0,
  MAX_WAIT_MS,
);

/** It holds no contents, so that a wait costs the same whatever it waits for. */
export interface Sighting {
  readonly revision: number;
  /** Undefined if the path is missing. */
  readonly etag: string | undefined;
  /** Whether the caller has this already. */
  readonly isUnchanged: boolean;
}

export interface Subject {
  readonly path: Buffer;
  readonly recursive: boolean;
  /** False for a change that is not worth another look. */
  readonly matters?: (change: Change) => boolean;
  look(signal: AbortSignal): Promise<Sighting>;
}

/** Whether a watch cannot go on from its revision, so that its reader must look afresh. */
export function isPositionLost(error: unknown): boolean {
  return error instanceof HistoryLostError || error instanceof FutureRevisionError;
}

export function refuseStaleWait({ stale, waitMs }: { readonly stale?: boolean; readonly waitMs?: number }): void {
  if (stale && waitMs) {
    throw new InvalidArgumentError('"waitMs" needs a leader to hear of changes, so it does not go with "stale"');
  }
}

async function untilEvent(watch: Watch, { matters }: Subject, deadline: number): Promise<void> {
  const timer = setTimeout(() => watch.close(), Math.ceil(deadline - performance.now()));
  try {
    for await (const { changes } of watch) if (!matters || changes.some(matters)) return;
  } finally {
    clearTimeout(timer);
  }
}

/** Its last look is taken after the wait, so "unchanged" is as true as any read. */
export async function waitForChange(
  client: Client,
  subject: Subject,
  waitMs: number,
  signal: AbortSignal,
): Promise<Sighting> {
  const deadline = performance.now() + waitMs;
  const { path, recursive } = subject;
  let sighting = await subject.look(signal).catch(withReason);
  const { timeline } = client;
  while (sighting.isUnchanged && performance.now() < deadline) {
    try {
      const watch = await client.watch(path, { recursive, afterRevision: sighting.revision, signal });
      await untilEvent(watch, subject, deadline);
    } catch (error) {
      if (!isPositionLost(error)) withReason(error);
    }
    sighting = await subject.look(signal).catch(withReason);
    // After a rollback, the same ETag can stand for other contents.
    if (client.timeline !== timeline) return { ...sighting, isUnchanged: false };
  }
  return sighting;
}

/** A missing path has no 304: it is left to the read, which says what is missing. */
export function isNotModified(sighting: Sighting): boolean {
  return sighting.isUnchanged && sighting.etag !== undefined;
}

export function sendNotModified(reply: FastifyReply, { etag, revision }: Omit<Sighting, "isUnchanged">): FastifyReply {
  return reply.code(304).headers({ etag, "logcabin-revision": revision }).send();
}
