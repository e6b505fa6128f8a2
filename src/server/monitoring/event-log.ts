import { serverIdOf } from "../../raft/types.js";
import type { ReplicaEvent } from "../../replica/ports.js";
import { formatBytes } from "../../text/printable.js";
import type { Uses } from "../parts.js";

/** Turns the replica's events into log lines and counts. */
export function recordEvent({ logs, counters, self }: Uses<"logs" | "counters" | "self">, event: ReplicaEvent): void {
  const log = logs.of.raft;
  if (event.type === "commit") {
    counters.observeCommit?.(event.durationMs);
  } else if (event.type === "role") {
    const { role, term, leader } = event;
    if (role === "leader") log.info({ term }, "now the leader");
    else if (leader) log.info({ term }, `following server ${serverIdOf(leader)}`);
    else log.info({ term }, role === "candidate" ? "standing for election" : "no leader is known");
  } else if (event.type === "election") {
    counters[event.stage === "started" ? "elections" : "failedElections"]++;
    log.debug(`an election ${event.stage}`);
  } else if (event.type === "warning") {
    const text = `${event.node === self ? "this server" : `server ${serverIdOf(event.node)}`} ${event.text}`;
    logs.warnSometimes("raft", text, text);
  } else if (event.type === "snapshot") {
    const { index, bytes } = event.snapshot;
    const milliseconds = Math.round(event.durationMs);
    logs.of.storage.info({ index, bytes, milliseconds }, `snapshot ${event.stage} (${formatBytes(bytes)})`);
  }
}
