import type { client } from "../../protocol/generated/messages.js";
import { fromByteString, toNumber } from "../../protocol/values.js";
import type { Session } from "../sessions.js";
import type { State } from "../state.js";

/** Runs a command unless it has run before, and returns its reply; undefined when that can no longer be known. */
export function exactlyOnce(
  { sessions, time }: State,
  numbers: client.ExactlyOnce.$Properties,
  owner: string,
  run: (session: Session) => Buffer,
): Buffer | undefined {
  const session = sessions.find(toNumber(numbers.clientId), owner, time);
  if (!session) return undefined;
  session.lastUsed = time;
  sessions.forgetBelow(session, toNumber(numbers.firstOutstandingRpc));
  const rpcNumber = toNumber(numbers.rpcNumber);
  if (rpcNumber < session.firstOutstanding) return undefined;
  const remembered = session.replies.get(rpcNumber);
  if (remembered !== undefined) return fromByteString(remembered);

  const reply = run(session);
  sessions.remember(session, rpcNumber, sessions.textOf(reply));
  return reply;
}
