// Mistakes with one server's folder: clones, leftovers and rollbacks.
import { everyone } from "../../../../src/raft/configuration.js";
import { ELECTION_TIMEOUT_MS } from "../../cluster.js";
import type { Fault } from "../../faults.js";
import { canSpare } from "../../operator.js";
import type { Folder, Server } from "../../server.js";
import { mayMove, move } from "../full-faults.js";
import type { Operator } from "./operator.js";
import { answersOnRecord, hasSoundDisk, isWitness, isWitnessed } from "./witnesses.js";

/** Whether the copy can find its original where the membership says. */
function hasLiveOriginal({ cluster }: Operator, copy: Server): boolean {
  const original = cluster.server(copy.id);
  if (original === copy || original.node !== copy.node || original.isCopy || original.safety !== copy.safety)
    return false;
  const isRecorded = everyone(copy.disk.configuration).some(
    ({ node, addresses }) => node === copy.node && addresses === original.address,
  );
  return isRecorded && answersOnRecord(cluster, original, copy);
}

/** A server that has moved, and has yet to see its new life recorded, cannot tell its leftover from its original. */
function passesForOriginal({ cluster }: Operator, copy: Server): boolean {
  const mover = cluster.server(copy.id);
  const isAtHome = everyone(mover.disk.configuration).some(
    ({ node, addresses }) => node === copy.node && addresses === cluster.internet.nameOf(copy),
  );
  return mover !== copy && mover.node === copy.node && isAtHome && !isWitness(mover, copy);
}

/** Starts a machine that has been given a copy, unless nothing could show it up. */
function startCopy(operator: Operator, copy: Server, undo: () => void): boolean {
  const { cluster, vigil } = operator;
  const { disk } = copy;
  const original = cluster.server(copy.id).process;
  const witnesses = cluster.servers.filter((each) => isWitness(each, copy));
  const isClone = (): boolean => cluster.server(copy.id).process === original && hasLiveOriginal(operator, copy);
  const isPreventable = (): boolean => isClone() || (isWitnessed(cluster, copy) && !passesForOriginal(operator, copy));
  if (!isPreventable()) return false;
  const meets = (witness: Server): boolean => isWitness(witness, copy) && answersOnRecord(cluster, witness, copy);
  cluster.world.count(`path: copy started with ${isWitnessed(cluster, copy) ? "witnesses" : "only its original"}`);
  copy.start();
  const { process } = copy;
  const isStray = cluster.strays.has(copy);
  vigil.add({
    name: `the copy of ${copy.node} at ${copy.address}`,
    isOver: () => !copy.isCopy || copy.disk !== disk || (isStray && copy.process !== process),
    isPreventable,
    isInSight: () =>
      copy.process?.isPaused === false && hasSoundDisk(cluster, copy) && (isClone() || witnesses.some(meets)),
    undo,
  });
  return true;
}

/** Switches a stray copy on and off, for as long as the faults last. */
function keepStarting(operator: Operator, stray: Server): void {
  const { cluster, faults, random } = operator;
  if (!operator.isAtWork || !cluster.strays.has(stray)) return;
  stray.crash(random.pick(["killed", "silently"]));
  operator.cutOffFromSome(stray);
  if (!stray.isCopy) stray.start();
  else if (startCopy(operator, stray, () => stray.crash("killed")))
    cluster.world.count("fault: copy started", stray.address);
  if (!stray.process || random.chance(0.6)) {
    faults.later(ELECTION_TIMEOUT_MS * random.magnitude(stray.process ? 0.02 : 1, 8), () =>
      keepStarting(operator, stray),
    );
  }
}

function addCopy({ cluster }: Operator, folder: Folder): Server {
  return Object.assign(cluster.addStray(folder), { isCopy: true });
}

export function copyFaults(operator: Operator): Record<string, Fault> {
  const { cluster, faults, random, shelf } = operator;
  const shelved = (): Folder[] => shelf.filter(({ safety }) => safety === cluster.safety);
  return {
    "copied folder": (victim) => {
      const fresh = operator.shelve(victim);
      if (!fresh || !operator.makeRoom()) return false;
      const stray = addCopy(operator, random.pick([fresh, random.pick(shelved())]));
      // Its configuration file may have been copied too.
      if (random.chance(0.3)) stray.address = cluster.server(stray.id).address;
      return keepStarting(operator, stray);
    },
    "move with a leftover": (victim) => {
      if (!mayMove(cluster, victim) || !operator.isSound(victim) || !operator.makeRoom()) return false;
      victim.crash("killed");
      const leftover = addCopy(operator, victim.copyFolder());
      move(cluster, victim, leftover);
      return faults.later(faults.duration() / 2, () => {
        victim.start();
        if (random.chance(0.6)) operator.readmit();
        faults.later(faults.duration(), () => keepStarting(operator, leftover));
      });
    },
    "one server rolled back": (victim) => {
      const folders = shelved().filter(
        (each) => isWitnessed(cluster, each) && canSpare(cluster, [cluster.server(each.id)]),
      );
      if (folders.length === 0) {
        // A restart begins another life, which the copy will have missed.
        if (!operator.shelve(victim)) return false;
        victim.crash("killed");
        faults.later(random.magnitude(0.1, 10), () => victim.start());
        return false;
      }
      const folder = random.pick(folders);
      const server = cluster.server(folder.id);
      const wipe = (): void => {
        server.wipe();
        server.start();
      };
      server.mount(folder);
      server.isCopy = true;
      if (!startCopy(operator, server, wipe)) wipe();
      return faults.later(2 * faults.duration(), () => random.chance(0.7) && operator.readmit());
    },
  };
}
