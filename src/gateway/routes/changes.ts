// What the routes that change the tree share.
import type { Client } from "../../client/client.js";
import type { Operation, Transaction, TransactionResult } from "../../client/types.js";

/** Makes the directories above a path. The path stays bytes, so that names such as `..` stay names. */
export function makeParents(path: Buffer): Operation {
  const parent = path.toString("latin1").replace(/[^/]+\/*$/, "");
  return { op: "makeDirectory", path: Buffer.from(parent, "latin1") };
}

export function commit(client: Client, transaction: Transaction): Promise<TransactionResult> {
  return client.transaction(transaction);
}
