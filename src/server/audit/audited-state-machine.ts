// Audits the commands that go through the log. Only the server that proposed one knows who asked for it.
import { client, extended } from "../../protocol/generated/messages.js";
import { CommandType } from "../../protocol/services.js";
import { isPresent, toNumber } from "../../protocol/values.js";
import type { LoggedProposal } from "../../replica/ports.js";
import { type LoggedCommand, TreeStateMachine } from "../../state/state-machine.js";
import type { Actor, AuditEvent, AuditTrail } from "./audit-trail.js";
import { camelCase, describeClientCommand, describeExtendedCommand, pathText } from "./describe-calls.js";

const { OK } = client.Status;

/** Applies entries as usual, and notes whether the latest one changed the tree. Its reply alone does not say. */
export class AuditedStateMachine extends TreeStateMachine {
  readonly #trail: AuditTrail;
  readonly #isServing: () => boolean;
  #changedTree = false;
  #reachedTree = false;

  constructor(maxTreeBytes: number, trail: AuditTrail, isServing: () => boolean) {
    super(maxTreeBytes);
    this.#trail = trail;
    this.#isServing = isServing;
  }

  override apply(entry: LoggedCommand): Buffer {
    const { addedBytes } = this.state.history;
    const attempts = this.#countAttempts();
    const reply = super.apply(entry);
    this.#changedTree = this.state.history.addedBytes !== addedBytes;
    this.#reachedTree = this.#countAttempts() !== attempts;
    if (entry.type === CommandType.housekeeping && this.#changedTree && this.#isServing()) {
      const paths = this.#changedPaths(entry.index);
      this.#trail.record(undefined, { operation: "expireLease", paths, revision: entry.index, outcome: "ok" });
    }
    return reply;
  }

  /** Call this right after the entry is applied. `reply` is undefined if this server will never learn the outcome. */
  recordProposal(actor: Actor, proposal: LoggedProposal, reply: Buffer | undefined): void {
    const isClassic = proposal.type === CommandType.client;
    const event = isClassic ? this.#describeClassic(proposal, reply) : this.#describeExtended(proposal, reply);
    if (event) this.#trail.record(actor, event);
  }

  #describeClassic({ data, index }: LoggedProposal, reply: Buffer | undefined): AuditEvent | undefined {
    const { operation, paths } = describeClientCommand(client.Command.decode(data), false);
    // Skip opening and closing a session, which have no path, and keep-alives, whose path is not absolute.
    if (!paths[0]?.startsWith("/")) return undefined;
    if (!reply) return { operation, paths, revision: index, outcome: "unknown" };
    if (this.#changedTree) return { operation, paths, revision: index, outcome: "ok" };
    const status = client.CommandReply.decode(reply).tree?.status ?? OK;
    if (!this.#reachedTree && status === OK) return { operation, paths, revision: undefined, outcome: "repeated" };
    return {
      operation,
      paths,
      revision: index,
      outcome: status === OK ? "unchanged" : camelCase(client.Status[status]),
    };
  }

  #describeExtended({ type, data, index }: LoggedProposal, reply: Buffer | undefined): AuditEvent | undefined {
    const command = type === CommandType.extended ? extended.Command.decode(data) : extended.CommandV3.decode(data);
    if (isPresent(command, "renewLease")) return undefined;
    const { operation, paths, details } = describeExtendedCommand(command, false);
    const event = { operation, paths, details, revision: index, outcome: "unknown" };
    if (!reply) return event;
    if (this.#changedTree) {
      return { ...event, paths: operation === "revokeLease" ? this.#changedPaths(index) : paths, outcome: "ok" };
    }
    const { status, revision } = extended.Outcome.decode(reply);
    if (status !== OK) return { ...event, outcome: camelCase(client.Status[status]) };
    if (toNumber(revision) !== index) return { ...event, revision: toNumber(revision), outcome: "repeated" };
    return { ...event, outcome: operation.endsWith("Lease") ? "ok" : "unchanged" };
  }

  /** How many changes the tree has been asked for. A repeat that its session answers from memory does not add to it. */
  #countAttempts(): number {
    const { counters } = this.state.tree;
    const removals = counters.numRemoveFileAttempted + counters.numRemoveDirectoryAttempted;
    return counters.numWriteAttempted + counters.numMakeDirectoryAttempted + removals;
  }

  #changedPaths(revision: number): string[] {
    const paths: string[] = [];
    this.state.history.scan(revision - 1, ({ path }) => paths.push(pathText(path)) > 0);
    return paths;
  }
}
