import { expect, test } from "vitest";
import type { StateMachine } from "../../src/replica/ports.js";
import { SUPPORTED_VERSION } from "../../src/state/state.js";
import { Story, TIMEOUT } from "../simulation/story.js";

/** The real state machine passes over entries of a type that it does not know. */
const ADVANCE = 200;
const NEXT_VERSION = SUPPORTED_VERSION + 1;

/** A later release, which logs an entry once the whole cluster can run its version. */
function laterRelease(machine: StateMachine): StateMachine {
  let running = SUPPORTED_VERSION;
  return {
    supportedVersion: NEXT_VERSION,
    apply: (entry) => {
      if (entry.type === ADVANCE) running = entry.data.readUInt8();
      return machine.apply(entry);
    },
    bytes: 0,
    get digests() {
      return machine.digests;
    },
    rottenPaths: [],
    snapshot: () => machine.snapshot(),
    restore: () => machine.restore(),
    choreDueAt: (commonVersion) => (commonVersion > running ? 0 : Number.POSITIVE_INFINITY),
    chore: (commonVersion) => ({ type: ADVANCE, data: Buffer.of(commonVersion) }),
  };
}

class Upgrade extends Story {
  readonly #upgraded: Set<number>;

  constructor() {
    const upgraded = new Set<number>();
    super(3, { wrapStateMachine: (machine, { id }) => (upgraded.has(id) ? laterRelease(machine) : machine) });
    this.#upgraded = upgraded;
  }

  get advances(): number[] {
    return this.server(1).disk.entries.flatMap(({ type, data }) => (type === ADVANCE ? data.readUInt8() : []));
  }

  restart(id: number, release: "earlier" | "later"): void {
    if (release === "later") this.#upgraded.add(id);
    else this.#upgraded.delete(id);
    this.server(id).crash("killed");
    this.server(id).start();
    this.runFor(5 * TIMEOUT);
  }
}

test("the version advances only once every member supports it", () => {
  const story = new Upgrade();
  story.restart(2, "later");
  story.restart(1, "later");
  expect(story.pick(1, 2)).toContain(story.leader);
  expect(story.advances).toEqual([]);
  story.server(3).crash("killed");
  story.runFor(5 * TIMEOUT);
  expect(story.advances).toEqual([]);
  story.restart(3, "later");
  expect(story.advances).toEqual([NEXT_VERSION]);
});

test("a member that went back to the earlier release holds the version back", () => {
  const story = new Upgrade();
  story.restart(2, "later");
  story.restart(1, "later");
  story.restart(story.leader?.id === 1 ? 2 : 1, "earlier");
  story.restart(3, "later");
  expect(story.advances).toEqual([]);
});
