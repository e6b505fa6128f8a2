// Every kind of command. CONTRIBUTING.md says how to add one.
import { type client, extended, znodes } from "../../protocol/generated/messages.js";
import { toNumber } from "../../protocol/values.js";
import * as classic from "../classic-calls.js";
import { checkKeySize, hasOptionsOnlyForWrites, transact } from "../keyed-transactions.js";
import { checkGrant, grantLease, renewLease, revokeLease } from "../lease-changes.js";
import { joinQueue, joinWithLease, leaveQueue } from "../lock-queues.js";
import { FIRST_VERSION, JOIN_WITH_LEASE_VERSION, QUEUES_AND_KEYS_VERSION, ZNODES_VERSION } from "../state.js";
import { checkTransactionSize, describeTransaction, targetsOf } from "../transaction-shape.js";
import { checkImportSize, importZnodes } from "../znodes/import.js";
import { RELAYED_ROWS } from "./relayed.js";
import type { AuditLine, Row, Sender } from "./row.js";

const NO_PATHS = (): [] => [];
const ALWAYS_CHEAP = (): undefined => undefined;

/** Gives the row's functions the type of its message. */
function row<Body>(definition: Row<Body>): Row<Body> {
  return definition;
}

function classicChange(operation: classic.Operation, metric: string): Row<client.Command.ReadWrite.$Properties> {
  return {
    message: undefined,
    firstVersion: FIRST_VERSION,
    needs: "write",
    metric,
    paths: (body) => classic.targetsOf(body, operation, true),
    checkCost: ALWAYS_CHEAP,
    apply: classic.change,
    audit: (body, withReads) => {
      const targets = classic.targetsOf(body, operation, withReads);
      return { operation, targets, manner: classic.isKeepAlive(targets) ? "routine" : undefined };
    },
  };
}

function describeGrant({ ttl }: extended.LeaseGrant.$Properties): AuditLine {
  return { operation: "grantLease", targets: [], details: { ttlMs: toNumber(ttl) }, manner: "indirect" };
}

const ROWS = {
  openSession: row<client.Empty.$Properties>({
    message: undefined,
    firstVersion: FIRST_VERSION,
    needs: "write",
    metric: "open_session",
    paths: NO_PATHS,
    checkCost: ALWAYS_CHEAP,
    apply: classic.openSession,
    audit: () => ({ operation: "openSession", targets: [], manner: "routine" }),
  }),
  closeSession: row<client.Session.$Properties>({
    message: undefined,
    firstVersion: FIRST_VERSION,
    needs: "write",
    metric: "close_session",
    paths: NO_PATHS,
    checkCost: ALWAYS_CHEAP,
    apply: classic.closeSession,
    audit: () => ({ operation: "closeSession", targets: [], manner: "routine" }),
  }),
  write: classicChange("write", "write"),
  makeDirectory: classicChange("makeDirectory", "make_directory"),
  removeFile: classicChange("removeFile", "remove_file"),
  removeDirectory: classicChange("removeDirectory", "remove_directory"),
  transaction: row<extended.KeyedTransaction.$Properties>({
    message: extended.KeyedTransaction,
    firstVersion: FIRST_VERSION,
    needs: "write",
    metric: "transaction",
    isWellFormed: hasOptionsOnlyForWrites,
    paths: ({ transaction }) => targetsOf(transaction),
    checkCost: (body) => checkKeySize(body) ?? checkTransactionSize(body.transaction ?? {}),
    apply: transact,
    audit: ({ transaction }, withReads) => describeTransaction(transaction ?? {}, withReads),
  }),
  grantLease: row<extended.LeaseGrant.$Properties>({
    message: extended.LeaseGrant,
    firstVersion: FIRST_VERSION,
    needs: "write",
    metric: "lease",
    namesSender: true,
    paths: NO_PATHS,
    checkCost: checkGrant,
    apply: grantLease,
    audit: describeGrant,
  }),
  renewLease: row<extended.LeaseId.$Properties>({
    message: extended.LeaseId,
    firstVersion: FIRST_VERSION,
    needs: "write",
    metric: "lease",
    // Behind a backlog of writes, it could come too late.
    isUrgent: true,
    neededBy: ({ leases }, { id }) => leases.get(toNumber(id))?.deadline ?? 0,
    paths: NO_PATHS,
    checkCost: ALWAYS_CHEAP,
    apply: renewLease,
    audit: ({ id }) => ({ operation: "renewLease", targets: [], details: { lease: toNumber(id) }, manner: "routine" }),
  }),
  revokeLease: row<extended.LeaseId.$Properties>({
    message: extended.LeaseId,
    firstVersion: FIRST_VERSION,
    needs: "write",
    metric: "lease",
    heedsAdministrator: true,
    paths: NO_PATHS,
    checkCost: ALWAYS_CHEAP,
    apply: revokeLease,
    audit: ({ id }) => ({
      operation: "revokeLease",
      targets: [],
      details: { lease: toNumber(id) },
      manner: "indirect",
    }),
  }),
  joinQueue: row<extended.CommandV3.Place.$Properties>({
    message: extended.CommandV3.Place,
    firstVersion: QUEUES_AND_KEYS_VERSION,
    needs: "write",
    metric: "transaction",
    paths: (place) => [place],
    checkCost: ALWAYS_CHEAP,
    apply: joinQueue,
    audit: (place) => ({ operation: "joinQueue", targets: [place] }),
  }),
  joinWithLease: row<extended.PlaceWithLease.$Properties>({
    message: extended.PlaceWithLease,
    firstVersion: JOIN_WITH_LEASE_VERSION,
    needs: "write",
    metric: "transaction",
    namesSender: true,
    isWellFormed: ({ place }) => toNumber(place.lease) === 0,
    paths: ({ place }) => [place],
    checkCost: ({ grant }) => checkGrant(grant),
    apply: joinWithLease,
    audit: ({ place, grant }) => ({
      // As the line would be named if the lease had come first.
      operation: place.removeDirectory || place.rule !== extended.CommandV3.Place.Rule.ALWAYS ? "joinQueue" : "enqueue",
      targets: [place],
      firstStep: describeGrant(grant),
    }),
  }),
  leaveQueue: row<extended.CommandV3.Place.$Properties>({
    message: extended.CommandV3.Place,
    firstVersion: QUEUES_AND_KEYS_VERSION,
    needs: "write",
    metric: "transaction",
    paths: (place) => [place],
    checkCost: ALWAYS_CHEAP,
    apply: leaveQueue,
    audit: (place) => ({ operation: "leaveQueue", targets: [place] }),
  }),
  importZnodes: row<znodes.Import.$Properties>({
    message: znodes.Import,
    firstVersion: ZNODES_VERSION,
    needs: "administer",
    metric: "import_znodes",
    // An administrator's certificate reaches every path.
    paths: NO_PATHS,
    checkCost: checkImportSize,
    apply: importZnodes,
    audit: () => ({ operation: "importZnodes", targets: [], manner: "indirect" }),
  }),
} satisfies Record<string, Row<unknown>>;

export type Kind = keyof typeof ROWS;
export const KINDS = Object.keys(ROWS) as readonly Kind[];
export type BodyOf<Name extends Kind> = (typeof ROWS)[Name] extends Row<infer Body> ? Body : never;

/** A command of any kind, however it arrived. Its body is of the type that its row takes. */
export interface Command {
  readonly row: Row<unknown>;
  readonly body: unknown;
  readonly sender: Sender;
  /** The state machine version that it needs. */
  readonly version: number;
}

export function commandOf<Name extends Kind>(kind: Name, body: BodyOf<Name>, sender: Sender, version: number): Command {
  const row: Row<unknown> = ROWS[kind];
  return { row, body, sender, version: Math.max(version, row.firstVersion) };
}

const BY_NAME = new Map<string, Row<unknown>>(Object.entries({ ...ROWS, ...RELAYED_ROWS }));

/** Undefined for a name that this release does not know. */
export function rowNamed(kind: string): Row<unknown> | undefined {
  return BY_NAME.get(kind);
}
