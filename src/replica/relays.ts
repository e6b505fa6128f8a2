import type { Relay } from "../raft/messages.js";
import type { Raft } from "../raft/raft.js";
import type { Command } from "./ports.js";

/** Gathers the commands that a member passes on to its leader, into as few messages as will hold them. */
export class Relays {
  #batches: (Relay & { readonly commands: Buffer[] })[] = [];
  #lastBytes = 0;

  constructor(private readonly raft: Raft) {}

  add({ type, data }: Command, urgent: boolean): void {
    const last = this.#batches.at(-1);
    this.#lastBytes += data.length;
    if (
      last?.entryType === type &&
      last.urgent === urgent &&
      this.#lastBytes <= this.raft.core.settings.maxAppendBytes
    ) {
      last.commands.push(data);
    } else {
      this.#batches.push({ type: "relay", entryType: type, urgent, commands: [data] });
      this.#lastBytes = data.length;
    }
  }

  /** With no other server to lead, they are lost. */
  send(): void {
    if (this.#batches.length === 0) return;
    const { core, leaderId } = this.raft;
    if (leaderId && leaderId !== core.self) for (const batch of this.#batches) core.send(leaderId, batch);
    this.#batches = [];
  }
}
