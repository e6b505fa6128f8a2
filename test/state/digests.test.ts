import { expect, test } from "vitest";
import { findDifferences } from "../../src/state/snapshot-differences.js";
import type { State } from "../../src/state/state.js";
import { splitPath } from "../../src/tree/path.js";
import { Driver, Kind, op } from "./driver.js";

function atVersion(version: number) {
  const driver = new Driver();
  driver.chore(version);
  driver.run(op(Kind.MAKE_DIRECTORY, "/d/e"), op(Kind.WRITE, "/d/f", "1"), op(Kind.WRITE, "/g", "2"));
  return driver;
}

test("the digests begin with version 4, whether or not a snapshot was loaded before or after", () => {
  const [replaying, loading] = [atVersion(3), atVersion(3)];
  expect(replaying.machine.digests).toEqual({ log: 0, state: 0 });
  for (const step of [
    (one: Driver) => one.chore(4),
    (one: Driver) => one.grant(5000),
    (one: Driver) => one.write("/h", ""),
  ]) {
    loading.reload();
    for (const one of [replaying, loading]) step(one);
  }
  expect(loading.machine.digests).toEqual(replaying.machine.digests);
  expect(Object.values(loading.machine.digests)).not.toContain(0);
});

test("each change to any part of the state gives a digest of its own", () => {
  const lease = { id: 1, owner: "", ttl: 1, deadline: 1 };
  const key = { owner: "", key: "k", digest: "", reply: "", revision: 1, deadline: 1 };
  const long = "x".repeat(40_000);
  const changes: ((state: State) => unknown)[] = [
    () => {},
    ...["", "a", "b", `${long}a`, `${long}b`, `a${long}`].map(
      (text) => (state: State) => state.tree.write(["g"], text),
    ),
    ({ tree }) => tree.write(["h"], "a"),
    ({ tree }) => tree.write(["g"], "a", 7),
    ({ tree }) => tree.makeDirectory(["h"]),
    ({ tree }) => tree.makeTransient(["d", "e"]),
    ({ tree }) => tree.removeFile(["g"]),
    ({ tree }) => tree.removeDirectory(["d"]),
    ({ leases }) => leases.put(lease),
    ({ leases }) => leases.put({ ...lease, deadline: 2 }),
    ({ leases }) => leases.remove(lease),
    ({ keys }) => keys.add(key),
    ({ keys }) => keys.add({ ...key, reply: "r" }),
    ({ sessions }) => sessions.open(9, "", 0),
    ...["a", "b"].map(
      (reply) =>
        ({ sessions }: State) =>
          sessions.remember(sessions.copy()[0], 9, reply),
    ),
  ];
  const digests = changes.map((change) => {
    const { machine } = atVersion(4);
    change(machine.state);
    return machine.digests.state;
  });
  expect(new Set(digests).size).toBe(changes.length);
});

test("differences are named in the order of a snapshot, for each member, and only the first ten", async () => {
  async function* chunksAfter(change: (state: State) => unknown) {
    const { machine } = atVersion(4);
    change(machine.state);
    yield* machine.records();
  }
  const write = ({ tree }: State, path: string) => tree.write(splitPath(path), "other");
  const found = await findDifferences(
    chunksAfter(() => {}),
    [
      chunksAfter((state) => [state.tree.removeDirectory(["d", "e"]), write(state, "/d/e"), write(state, "/d/f")]),
      chunksAfter((state) => [state.tree.removeFile(["g"]), state.tree.makeDirectory(["z"])]),
      chunksAfter(({ leases }) => leases.put({ id: 1, owner: "", ttl: 1, deadline: 1 })),
      chunksAfter((state) => Array.from({ length: 20 }, (_, at) => write(state, `/d/e/${at + 10}`))),
      chunksAfter(() => {}),
    ],
  );
  const digests = "digests or settings";
  expect(
    found.map(({ paths, parts }) => [...paths.map(({ path, difference }) => `${path} ${difference}`), ...parts]),
  ).toEqual([
    ["/d/e extra", "/d/f differs", "/d/e missing", digests],
    ["/g missing", "/z extra", digests],
    [digests, "leases"],
    Array.from({ length: 10 }, (_, at) => `/d/e/${at + 10} extra`),
    [],
  ]);
});
