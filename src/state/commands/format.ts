import { client, extended } from "../../protocol/generated/messages.js";
import { toNumber, tryDecode } from "../../protocol/values.js";
import type { Failure } from "../../tree/failure.js";
import { failedOutcome } from "../outcomes.js";
import type { Command } from "./table.js";

/** One way of writing commands, in requests and in the log, and of answering them. */
export interface Format {
  readonly service: number;
  readonly opcode: number;
  readonly entryType: number;
  /** Throws for bytes that are malformed. Undefined unless they hold exactly one command that this release knows. */
  decode(data: Buffer): Command | undefined;
  refuse(failure: Failure): Buffer;
  /** A caller that repeats a number gets the first reply, which may be in another format. */
  readReply(reply: Buffer): { readonly status: client.Status; readonly revision?: number };
}

/** For the formats that answer with an `Outcome`. */
export const OUTCOMES: Pick<Format, "refuse" | "readReply"> = {
  refuse: (failure) => failedOutcome(failure),
  readReply: (reply) => {
    const { status, revision } = tryDecode(extended.Outcome, reply) ?? {};
    return { status: status ?? client.Status.UNKNOWN, revision: toNumber(revision) };
  },
};
