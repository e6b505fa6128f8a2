import type { extended } from "../../protocol/generated/messages.js";
import { tokenOf } from "../../protocol/transactions.js";
import { pathToText } from "../paths.js";

export interface Entry {
  readonly path: string;
  readonly token: number;
}

/** From the outcome of joining a queue. Undefined if it was not joined. */
export function entryOf({ results }: extended.Outcome): Entry | undefined {
  const path = pathToText(results[0]?.path);
  const token = tokenOf(path.slice(path.lastIndexOf("/") + 1));
  return token === undefined ? undefined : { path, token };
}
