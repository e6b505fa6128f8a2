import type { Uses } from "../parts.js";

export type DoorParts = Uses<
  | "self"
  | "config"
  | "clock"
  | "logs"
  | "counters"
  | "stateMachine"
  | "replica"
  | "peers"
  | "standing"
  | "changes"
  | "connectionSources"
  | "audit"
>;

/** The topic must hold no caller's text. */
export function warn({ logs }: DoorParts, topic: string, text: string): void {
  logs.warnSometimes("rpc", `zookeeper ${topic}`, `ZooKeeper port: ${text}`);
}
