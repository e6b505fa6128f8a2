// What the self-checks tell the operator.
import { MAX_RELOADS } from "../../replica/checks/mending.js";
import type { StateFault } from "../../replica/ports.js";
import { printableBytes } from "../../text/printable.js";
import type { Config } from "../config/config.js";

export function explainFault({ cause, index, paths, stage }: StateFault): string {
  const names = paths.map((path) => printableBytes(Buffer.from(path, "latin1"))).join(", ");
  const found =
    cause === "rot"
      ? `files in its memory no longer match their checksums (${names})`
      : `a majority of the voters got another state from the same log, by revision ${index}`;
  if (stage !== "givenUp") {
    return `its state is wrong: ${found}. It serves nobody until it has reloaded from ${cause === "rot" ? "its disk" : "the others"}, and still votes`;
  }
  return [
    `its state is wrong again, after ${MAX_RELOADS} reloads in a day: ${found}`,
    "It still votes, but serves nobody, and its log grows",
    "Check this host's memory and its Node.js, and then restart the server",
  ].join(". ");
}

export function explainDispute({ serverId, folder }: Pick<Config, "serverId" | "folder">, index: number): string {
  return [
    `its state differs from another member's at revision ${index}, and no majority of one release says which is right`,
    "It goes on serving, but gives out no backup or new snapshot",
    "Start any voter that is down, and finish any upgrade. Then run `logcabin verify`, which shows what differs",
    `If this server is the wrong one, run \`logcabin members remove ${serverId}\`, stop it, and move ${folder} aside`,
  ].join(". ");
}

export function explainDamage(problem: string, isMending: boolean): string {
  const remedy = isMending
    ? "It is writing its data afresh from memory"
    : "It serves from memory, and would not start again. Run `logcabin backup FILE`, check the disk, and then rebuild this server";
  return `its storage is damaged: ${problem}. ${remedy}`;
}
