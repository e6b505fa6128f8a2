import { extended } from "../../../src/protocol/generated/messages.js";
import { type Client, OK, type Script } from "../client.js";
import type { Cluster } from "../cluster.js";
import { Violation } from "../world.js";

export const Op = extended.Operation.Kind;
export const If = extended.Condition.Kind;

export interface Stage {
  readonly cluster: Cluster;
  /** Set once the faults have stopped; clients then finish what they are doing. */
  readonly closing: boolean;
  /** A client's pause between calls. */
  think(): Script;
  /** How often to try a call. Some calls are given up, which leaves their outcome unknown. */
  patience(): number;
}

export interface Workload {
  readonly clientCount: number;
  /** Runs before any fault. */
  setUp?(client: Client): Script;
  run(client: Client, number: number): Script;
  /** Runs once the cluster is whole and every client has finished. */
  conclude?(client: Client): Script;
}

export function bytes(text: string | number): Buffer {
  return Buffer.from(String(text));
}

export function text(data: Uint8Array | null | undefined): string {
  return Buffer.from(data ?? []).toString();
}

export function succeeded(outcome: extended.Outcome | undefined): extended.Outcome {
  if (outcome?.status !== OK) throw new Violation("replies", `a call that had to succeed gave: ${outcome?.error}`);
  return outcome;
}
