// What the server does, beside the replica, when its state is wrong or in dispute.
import { writeBackup } from "../../protocol/backup-format.js";
import type { ReplicaEvent } from "../../replica/ports.js";
import { shellQuote } from "../../text/printable.js";
import type { Uses } from "../parts.js";
import { explainDispute, explainFault } from "./explanations.js";
import type { CheckedStore } from "./store.js";

/** Saves the state as a backup. The reload goes ahead even if that fails, since others hold a better copy. */
export function keepEvidence(
  { stateMachine, replica, clock, logs }: Uses<"stateMachine" | "replica" | "clock" | "logs">,
  store: CheckedStore | undefined,
  done: () => void,
): void {
  if (!store) {
    clock.soon(done);
    return;
  }
  const [time, { revision }, chunks] = [clock.wallTime(), stateMachine.state.tree, stateMachine.records()];
  const pieces = writeBackup(
    { clusterId: replica.clusterId, revision, createdAt: new Date(time).toISOString() },
    chunks,
  );
  const log = logs.of.server;
  void store
    .keepEvidence({ time, revision, expectedBytes: stateMachine.bytes, pieces })
    .then(
      (file) => log.warn(`the wrong state is kept; read it with \`logcabin export --from-backup ${shellQuote(file)}\``),
      (error: Error) => log.error(`the wrong state could not be kept: ${error.message}`),
    )
    .finally(() => {
      chunks.return?.();
      done();
    });
}

export function reportCheck(
  { logs, counters, config, changes }: Uses<"logs" | "counters" | "config" | "changes">,
  event: ReplicaEvent,
): void {
  const log = logs.of.server;
  if (event.type === "verifying") {
    changes.emit("verifying");
  } else if (event.type === "dispute") {
    if (event.index === undefined) log.info("this server's state agrees with the majority's again");
    else log.error(`this server has found that ${explainDispute(config, event.index)}`);
  } else if (event.type === "stateFault" && event.fault.stage === "mended") {
    counters.stateReloads++;
    log.info("this server has reloaded its state, and serves again");
  } else if (event.type === "stateFault") {
    log.error(`this server has found that ${explainFault(event.fault)}`);
    if (event.fault.stage !== "found") return;
    counters.stateFaults[event.fault.cause]++;
    changes.emit("wrongState");
  }
}
