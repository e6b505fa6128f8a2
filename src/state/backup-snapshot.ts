// A backup's snapshot. It leaves out the copies of values that a cluster keeps for its clients, since those may be of
// files that were removed on purpose.
import { client, extended } from "../protocol/generated/messages.js";
import { fromByteString, tryDecode } from "../protocol/values.js";
import { History } from "./history.js";
import type { Session } from "./sessions.js";
import { writeSnapshot } from "./snapshot-writer.js";
import type { State } from "./state.js";

/** The library never has more remembered. Looking through many more would hold the event loop. */
const MAX_EXAMINED_REPLIES = 4096;
/** An `Outcome` begins with its status, field 1 as a number. No `CommandReply` has such a field. */
const OUTCOME_TAG = 1 << 3;

/** A failed condition quotes the file, and a transaction may have read some. */
function mayHoldValues(reply: string): boolean {
  const { CONDITION_NOT_MET } = client.Status;
  const bytes = fromByteString(reply);
  if (bytes[0] !== OUTCOME_TAG) return tryDecode(client.CommandReply, bytes)?.tree?.status === CONDITION_NOT_MET;
  const outcome = tryDecode(extended.Outcome, bytes);
  return outcome?.status === CONDITION_NOT_MET || (outcome?.results ?? []).some(({ contents }) => contents?.length);
}

/** A repeat of a command whose reply is left out learns that the outcome is unknown. It is never applied again. */
function* withoutValues(sessions: Iterable<Session>): Generator<Session, void> {
  for (const session of sessions) {
    let { firstOutstanding } = session;
    const isTooLarge = session.replies.size > MAX_EXAMINED_REPLIES;
    for (const [number, reply] of session.replies) {
      if (number >= firstOutstanding && (isTooLarge || mayHoldValues(reply))) firstOutstanding = number + 1;
    }
    const replies = new Map([...session.replies].filter(([number]) => number >= firstOutstanding));
    yield { ...session, firstOutstanding, replies };
  }
}

/** As `writeSnapshot`. The history and ZooKeeper's sessions can go, because neither outlasts a restore. */
export function writeBackupSnapshot(state: State): IterableIterator<Buffer> {
  return writeSnapshot(state, new History(state.tree.revision), withoutValues(state.sessions.copy()), []);
}
