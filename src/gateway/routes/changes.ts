// What the routes that change the tree share.
import type { FastifyRequest } from "fastify";
import type { Client } from "../../client/client.js";
import type { Operation, Transaction, TransactionResult } from "../../client/types.js";
import { MAX_KEY_BYTES } from "../../protocol/limits.js";
import { type Schema, text } from "./schemas.js";

export const KEY_HEADER: Readonly<Record<string, Schema>> = {
  "idempotency-key": {
    ...text(
      "For ten minutes at least, a repeat with this key, on any gateway, gets the first answer and changes nothing.",
    ),
    pattern: `^[ -~]{1,${MAX_KEY_BYTES}}$`,
    title: `from 1 to ${MAX_KEY_BYTES} ASCII characters`,
  },
};

/** Makes the directories above a path. The path stays bytes, so that names such as `..` stay names. */
export function makeParents(path: Buffer): Operation {
  const parent = path.toString("latin1").replace(/[^/]+\/*$/, "");
  return { op: "makeDirectory", path: Buffer.from(parent, "latin1") };
}

export function commit(
  client: Client,
  { headers }: FastifyRequest,
  transaction: Transaction,
  stale?: boolean,
): Promise<TransactionResult> {
  const key = headers["idempotency-key"];
  return client.transaction(transaction, { idempotencyKey: key === undefined ? undefined : String(key), stale });
}
