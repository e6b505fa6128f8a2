// Audits the commands that go through the log. Only the server that proposed one knows who asked for it.
import { client } from "../../protocol/generated/messages.js";
import { CommandType } from "../../protocol/services.js";
import { camelCase } from "../../protocol/values.js";
import type { LoggedProposal } from "../../replica/ports.js";
import { formatOfEntry } from "../../state/commands/dispatch.js";
import type { Format } from "../../state/commands/format.js";
import type { AuditLine } from "../../state/commands/row.js";
import { type LoggedCommand, TreeStateMachine } from "../../state/state-machine.js";
import type { Actor, AuditEvent, AuditTrail } from "./audit-trail.js";
import { pathText, toAction } from "./describe-calls.js";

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
  recordProposal(actor: Actor, { type, data, index }: LoggedProposal, reply: Buffer | undefined): void {
    const format = formatOfEntry(type);
    const command = format?.decode(data);
    const line = command?.row.audit(command.body, false);
    if (!format || !line || line.manner === "routine") return;
    if (reply && line.firstStep && this.#changedTree)
      this.#trail.record(actor, { ...toAction(line.firstStep), revision: index, outcome: "ok" });
    const event = { ...toAction(line), revision: index, outcome: "unknown" };
    this.#trail.record(actor, reply ? { ...event, ...this.#describeEffect(line, index, format, reply) } : event);
  }

  #describeEffect({ manner }: AuditLine, index: number, format: Format, reply: Buffer): Partial<AuditEvent> {
    const isIndirect = manner === "indirect";
    if (this.#changedTree) return isIndirect ? { paths: this.#changedPaths(index), outcome: "ok" } : { outcome: "ok" };
    const { status, revision } = format.readReply(reply);
    if (status !== OK) return { outcome: camelCase(client.Status[status]) };
    // A reply with no revision does not say whether it is from this entry.
    const isRepeat = revision === undefined ? !this.#reachedTree : revision !== index;
    return isRepeat ? { revision, outcome: "repeated" } : { outcome: isIndirect ? "ok" : "unchanged" };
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
