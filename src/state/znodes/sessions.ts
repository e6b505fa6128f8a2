// Opening, resuming and renewing ZooKeeper's sessions, and running their changes in order.
import type { znodes as wire } from "../../protocol/generated/messages.js";
import { MAX_LEASES } from "../../protocol/limits.js";
import { toBuffer, toByteString } from "../../protocol/values.js";
import { type Change, readChange } from "../../protocol/zookeeper/changes.js";
import { Op } from "../../protocol/zookeeper/codes.js";
import { JuteReader, readText } from "../../protocol/zookeeper/jute.js";
import { MAX_ZNODE_SESSIONS } from "../../protocol/zookeeper/limits.js";
import { endLease } from "../lease-ending.js";
import type { Lease } from "../leases.js";
import type { State } from "../state.js";
import { Steps } from "./steps.js";
import { ZOOKEEPER_OWNER } from "./znodes.js";

const TOO_MANY = `there may be ${MAX_ZNODE_SESSIONS} sessions, and ${MAX_LEASES} leases with them`;

export function liveLeaseOf({ leases, time }: State, session: number): Lease | undefined {
  return leases.find(session, ZOOKEEPER_OWNER, time);
}

function open(state: State, { ticket, ttl, owner, passwordHash, label, ownerName }: wire.Connect.$Properties): void {
  const { tree, leases, znodes, time } = state;
  const id = tree.revision;
  if (leases.count >= MAX_LEASES || znodes.sessionCount >= MAX_ZNODE_SESSIONS) {
    znodes.news.push({ kind: "connected", ticket, session: 0, why: TOO_MANY });
    return;
  }
  leases.put({
    id,
    owner: ZOOKEEPER_OWNER,
    ttl,
    deadline: time + ttl,
    label: label || undefined,
    ownerName: ownerName || undefined,
  });
  znodes.add({ id, owner: owner ?? "", passwordHash: toByteString(passwordHash), ticket, lastNumber: 0 });
  znodes.news.push({ kind: "connected", ticket, session: id });
}

/** A repeat finds that the session no longer has the former ticket, so it cannot take it from a later connection. */
function resume(state: State, id: number, { ticket, formerTicket, ttl, label }: wire.Connect.$Properties): void {
  const { leases, znodes, time } = state;
  const [session, lease] = [znodes.session(id), liveLeaseOf(state, id)];
  if (!lease || !session || session.ticket !== formerTicket) {
    znodes.news.push({ kind: "connected", ticket, session: 0 });
    return;
  }
  leases.put({ ...lease, ttl, deadline: time + ttl, label: label || undefined });
  znodes.add({ ...session, ticket, lastNumber: 0 });
  znodes.news.push({ kind: "moved", ticket: session.ticket, session: id }, { kind: "connected", ticket, session: id });
}

/** A repeated opening leaves a session that nobody uses, which then expires. */
export function connect(state: State, request: wire.Connect.$Properties): void {
  if (request.session) resume(state, request.session, request);
  else open(state, request);
}

export function renew(state: State, { sender, serial, sessions }: wire.Renew.$Properties): void {
  const renewed = (sessions ?? []).filter((id) => {
    const lease = liveLeaseOf(state, id);
    if (lease) state.leases.put({ ...lease, deadline: state.time + lease.ttl });
    return lease !== undefined;
  });
  state.znodes.news.push({ kind: "renewed", sender, serial, sessions: renewed });
}

export function change(state: State, body: wire.Change.$Properties): void {
  const { session: id, ticket, number } = body;
  const session = state.znodes.session(id);
  const lease = session?.ticket === ticket && number === session.lastNumber + 1 && liveLeaseOf(state, id);
  if (!lease) return;
  session.lastNumber = number;
  const reader = new JuteReader(toBuffer(body.request));
  const request = readChange(reader.int(), reader) as Change;
  if (request.op === Op.closeSession) {
    state.digest.number(number);
    endLease(state, lease);
    return;
  }
  let logins: string[] | undefined;
  const readLogins = (): string[] => {
    logins ??= new JuteReader(toBuffer(body.logins)).list(readText);
    return logins;
  };
  const steps = new Steps(state, id, readLogins, body.time);
  const result = request.op === Op.multi ? steps.runMulti(request.steps) : steps.run(request);
  state.digest.number(number).number(result.code);
  state.znodes.news.push({ kind: "result", ticket, result });
}
