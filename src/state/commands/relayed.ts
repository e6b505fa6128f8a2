// The commands that a member's ZooKeeper port relays to the leader. No client may send one, since the port has vouched
// for what is in it. The port also checks, counts and audits the requests behind them.
import { extended, znodes } from "../../protocol/generated/messages.js";
import { EMPTY, encode } from "../../protocol/values.js";
import { type State, ZNODES_VERSION } from "../state.js";
import { change, connect, renew } from "../znodes/sessions.js";
import { reserve, sweep } from "../znodes/upkeep.js";
import type { Row } from "./row.js";

type Message<Body> = NonNullable<Row<Body>["message"]> & Parameters<typeof encode<Body>>[0];

function row<Body>(
  message: Message<Body>,
  apply: (state: State, body: Body) => void,
): Row<Body> & { message: Message<Body> } {
  return {
    message,
    firstVersion: ZNODES_VERSION,
    needs: "replicate",
    metric: "zookeeper",
    paths: () => [],
    checkCost: () => undefined,
    apply: (state, body) => {
      apply(state, body);
      return EMPTY;
    },
    audit: () => ({ operation: "zookeeper", targets: [], manner: "routine" }),
  };
}

export const RELAYED_ROWS = {
  zkReserve: row<znodes.Reserve.$Properties>(znodes.Reserve, reserve),
  zkConnect: row<znodes.Connect.$Properties>(znodes.Connect, connect),
  zkRenew: row<znodes.Renew.$Properties>(znodes.Renew, renew),
  zkChange: row<znodes.Change.$Properties>(znodes.Change, change),
  zkSweep: row<znodes.Sweep.$Properties>(znodes.Sweep, sweep),
};

export type RelayedKind = keyof typeof RELAYED_ROWS;
export type RelayedBody<Kind extends RelayedKind> = (typeof RELAYED_ROWS)[Kind] extends Row<infer Body> ? Body : never;

/** The data of its log entry. */
export function encodeRelayed<Kind extends RelayedKind>(kind: Kind, body: RelayedBody<Kind>): Buffer {
  const message = RELAYED_ROWS[kind].message as Message<unknown>;
  return encode(extended.Envelope, { kind, body: encode(message, body) });
}
