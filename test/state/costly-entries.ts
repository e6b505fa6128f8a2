// The trees, pasts and commands that costly-entries.test.ts chooses among.
import { client, extended } from "../../src/protocol/generated/messages.js";
import { MAX_PAYLOAD_BYTES } from "../../src/protocol/limits.js";
import { CommandType } from "../../src/protocol/services.js";
import { queueEntryName } from "../../src/protocol/transactions.js";
import { encode } from "../../src/protocol/values.js";
import { admitCommand, formatOfEntry } from "../../src/state/commands/dispatch.js";
import { KINDS, rowNamed } from "../../src/state/commands/table.js";
import { SUPPORTED_VERSION } from "../../src/state/state.js";
import { formatPath } from "../../src/tree/path.js";
import { Driver, Kind, op } from "./driver.js";

type Picked<Choices extends Record<string, readonly unknown[]>> = { [Name in keyof Choices]: Choices[Name][number] };

export const PAST_CHOICES = {
  directories: [1, 40, 40],
  depth: [2, 250],
  /** Whether the directories' paths part at the top, or only at their last name. */
  partAt: ["top", "top", "end"],
  files: [1, 17, 17, 3000],
  names: ["short", "long", "places", "strays"],
  leases: ["none", "none", "one", "many"],
  /** Then a transaction does this to a file in each directory. */
  change: ["WRITE", "WRITE", "REMOVE_FILE", "REMOVE_DIRECTORY"],
  ending: ["commits", "fails", "under a snapshot that ends", "under a snapshot that goes on"],
} as const;

export const ENTRY_CHOICES = {
  kind: [...KINDS, "transaction", "transaction", "transaction", "makeDirectory", "chore"],
  target: ["top", "directory", "file", "new file", "new and deep"],
  operation: Object.values(Kind),
  operations: [1, 5, 100],
  fails: [false, true],
  keyed: [false, true],
  leased: [false, true],
  rule: Object.values(extended.CommandV3.Place.Rule),
} as const;

const TTL_MS = 1000;
const range = (length: number) => Array.from({ length }, (_, at) => at);
const FAILING = op(Kind.READ, "/missing");
const NAMES = {
  short: (number: number) => number.toString(36),
  long: (number: number) => `${number}`.padStart(300, "n"),
  places: queueEntryName,
  strays: (number: number) => `lock-${number}`,
};

export function prepare(past: Picked<typeof PAST_CHOICES>, scale: number) {
  const driver = new Driver();
  driver.chore(SUPPORTED_VERSION);
  const { tree } = driver.machine.state;
  const middle = range(past.depth - 2).map(() => "d");
  const directories = range(past.directories > 1 ? past.directories * scale : 1).map((number) =>
    past.partAt === "top" ? ["top", `${number}`, ...middle] : ["top", ...middle, `${number}`],
  );
  const leases = range(past.leases === "many" ? 100 * scale : 1).map(() => driver.grant(TTL_MS));
  const nameOf = NAMES[past.names];
  // Straight into the tree, which is quicker than entries. Only the first directory gets very many files.
  for (const [at, names] of directories.entries()) {
    tree.makeDirectory(names);
    const most = past.files <= 17 || at > 0 ? 17 : (past.files * scale) / (past.depth > 2 ? 10 : 1);
    for (const number of range(Math.min(past.files * (past.files > 17 ? scale : 1), most))) {
      tree.write([...names, nameOf(number)], "", past.leases === "none" ? 0 : leases[(at + number) % leases.length]);
    }
    tree.changes = [];
  }
  driver.write("/prepared", "");

  const snapshot = past.ending.startsWith("under") ? driver.machine.snapshot() : undefined;
  const changes = directories.map((names) =>
    op(Kind[past.change], formatPath(past.change === "REMOVE_DIRECTORY" ? names : [...names, nameOf(0)]), "new"),
  );
  for (let at = 0; at < changes.length; at += 100) {
    driver.run(...changes.slice(at, at + 100), ...(past.ending === "fails" ? [FAILING] : []));
  }
  if (past.ending === "under a snapshot that ends") snapshot?.return?.();
  return { driver, directories, nameOf, lease: leases[0], scale };
}

type World = ReturnType<typeof prepare>;
type Choice = Picked<typeof ENTRY_CHOICES>;

function pathFor({ driver, directories, nameOf }: World, { target }: Choice, at: number) {
  const directory = directories[at % directories.length];
  const fresh = `new-${driver.index}-${at}`;
  return formatPath(
    {
      top: ["top"],
      directory,
      file: [...directory, nameOf(Math.floor(at / directories.length))],
      "new file": [...directory, fresh],
      "new and deep": [fresh, ...range(249).map(() => "d")],
    }[target],
  );
}

/** Each message takes the fields that it has. A new kind whose fields have other names needs them added here. */
function fieldsFor(world: World, choice: Choice) {
  const { driver, lease, scale } = world;
  const operations = range(choice.operations > 5 ? choice.operations * scale - 1 : choice.operations).map((at) =>
    op(choice.operation, pathFor(world, choice, at), "new", choice.leased ? lease : undefined),
  );
  const fields = {
    ...operations[0],
    lease,
    id: lease,
    ttl: TTL_MS,
    label: choice.leased ? "a holder" : undefined,
    rule: choice.rule,
    removeDirectory: choice.leased,
    transaction: { operations: choice.fails ? [...operations, FAILING] : operations },
    idempotencyKey: choice.keyed ? Buffer.from(`${driver.index}`) : undefined,
  };
  return { ...fields, place: { ...fields, lease: 0 }, grant: fields };
}

function encodeEntry(world: World, choice: Choice) {
  const { driver } = world;
  const { kind } = choice;
  const [clientId, firstOutstandingRpc, rpcNumber] = driver.nextNumbers();
  const exactlyOnce = { clientId, firstOutstandingRpc, rpcNumber };
  const fields = fieldsFor(world, choice);
  const message = rowNamed(kind)?.message as Parameters<typeof encode>[0] | undefined;
  if (message) {
    const body = encode(message, fields);
    return { type: CommandType.envelope, data: encode(extended.Envelope, { exactlyOnce, kind, body }) };
  }
  const command = kind.endsWith("Session")
    ? { [kind]: { clientId: driver.openSession() } }
    : { tree: { exactlyOnce, [kind]: fields } };
  return { type: CommandType.client, data: encode(client.Command, command) };
}

/** Undefined for a command that a server would not let into the log. */
export function entryFor(world: World, choice: Choice) {
  if (choice.kind === "chore") {
    world.driver.time += TTL_MS;
    return world.driver.machine.chore(SUPPORTED_VERSION);
  }
  const entry = encodeEntry(world, choice);
  const format = formatOfEntry(entry.type);
  const command = format && entry.data.length < MAX_PAYLOAD_BYTES ? admitCommand(format, entry.data) : undefined;
  return command && !command.row.checkCost(command.body) ? entry : undefined;
}
