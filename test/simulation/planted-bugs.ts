import { readFileSync } from "node:fs";
import { join } from "node:path";

export interface PlantedBug {
  readonly name: string;
  readonly file: string;
  /** Must occur exactly once in the file. */
  readonly correct: string;
  readonly faulty: string;
  /** Set for a bug in Raft or the replica that only clients can see. The others there are hunted in the fast mode. */
  readonly needsClients?: true;
  /** Part of the name of the one epilogue that shows it, which few seeds would draw by themselves. */
  readonly epilogue?: string;
}

export const PLANTED_BUGS: readonly PlantedBug[] = [
  {
    name: "acknowledging before the sync",
    file: "src/raft/follower.ts",
    correct: "Math.min(acceptedIndex, core.log.durableIndex)",
    faulty: "acceptedIndex",
  },
  {
    name: "a leader counting itself before the sync",
    file: "src/raft/leader.ts",
    correct: "node === self ? log.durableIndex :",
    faulty: "node === self ? log.lastIndex :",
  },
  {
    name: "forgetting the vote",
    file: "src/raft/core.ts",
    correct: "write: { hardState: this.#hardState,",
    faulty: 'write: { hardState: { ...this.#hardState, votedFor: "" },',
  },
  {
    name: "voting before the vote is durable",
    file: "src/raft/core.ts",
    correct: "if (this.hardStateIsDurable) this.#effects.push(effect);",
    faulty: 'if (this.hardStateIsDurable || body.type === "voteReply") this.#effects.push(effect);',
  },
  {
    name: "committing an older term's entry by count",
    file: "src/raft/leader.ts",
    correct: "if (index >= this.firstIndex) this.#core.commitThrough(index);",
    faulty: "this.#core.commitThrough(index);",
  },
  {
    name: "reading without a quorum",
    file: "src/replica/requests.ts",
    correct: "if (batch.round <= this.leader.confirmedRound) batch.readIndex",
    faulty: "batch.readIndex",
  },
  {
    name: "reading before the new leader's first commit",
    file: "src/replica/requests.ts",
    correct: "if (!this.leader.isReady) return false;",
    faulty: "",
  },
  {
    name: "ignoring the old half of a joint configuration",
    file: "src/raft/configuration.ts",
    correct: "Math.min(value, majorityValue(next, measure))",
    faulty: "majorityValue(next, measure)",
  },
  {
    name: "ignoring the new half of a joint configuration",
    file: "src/raft/configuration.ts",
    correct: "Math.min(value, majorityValue(next, measure))",
    faulty: "value",
  },
  {
    name: "keeping a configuration whose entry was truncated",
    file: "src/raft/log.ts",
    correct: "this.#configurations = this.#configurations.filter((each) => each.index <= index);",
    faulty: "",
  },
  {
    name: "truncating on a stale append",
    file: "src/raft/follower.ts",
    correct: "index > core.commitIndex && log.termAt(index) !== term);",
    faulty: "index > core.commitIndex);",
  },
  {
    name: "committing past the end of an append",
    file: "src/raft/follower.ts",
    correct: "Math.min(append.commitIndex, lastIndex)",
    faulty: "Math.min(append.commitIndex, log.lastIndex)",
  },
  {
    name: "voting for a longer log of an older term",
    file: "src/raft/voting.ts",
    correct: "(lastTerm === log.lastTerm && lastIndex >= log.lastIndex)",
    faulty: "lastIndex >= log.lastIndex",
  },
  {
    name: "crediting a finished write to the entries that replaced it",
    file: "src/raft/log.ts",
    correct: "this.durableIndex = this.#submittedIndex;",
    faulty: "this.durableIndex = this.lastIndex;",
  },
  {
    name: "leaving sessions out of a snapshot",
    file: "src/state/snapshot-writer.ts",
    correct: "= state.sessions.copy(),",
    faulty: "= [],",
  },
  {
    name: "leaving the history out of a snapshot",
    file: "src/state/snapshot-writer.ts",
    correct: "chunk.changes.addChange(change);",
    faulty: "",
  },
  {
    name: "applying a repeated command again",
    file: "src/state/commands/exactly-once.ts",
    correct: "if (remembered !== undefined) return fromByteString(remembered);",
    faulty: "",
  },
  {
    name: "ignoring the condition on a write",
    file: "src/state/classic-calls.ts",
    correct: "check(tree, request.condition) ?? perform(tree, request)",
    faulty: "perform(tree, request)",
  },
  {
    name: "ending a lease without removing its files",
    file: "src/state/lease-ending.ts",
    correct: "else tree.removeFile(path);",
    faulty: "",
  },
  {
    name: "keeping half of a failed transaction",
    file: "src/state/transaction.ts",
    correct: "before?.rollBack();",
    faulty: "before?.release();",
  },
  {
    name: "repeating events when a watch resumes",
    file: "src/state/watches.ts",
    correct: "!matches(poll, cursor) || skip-- > 0",
    faulty: "!matches(poll, cursor)",
  },
  {
    name: "acknowledging a renewal without extending the lease",
    file: "src/state/lease-changes.ts",
    correct: "deadline: time + lease.ttl",
    faulty: "deadline: lease.deadline",
  },
  {
    name: "winding cluster time back to the log at every election",
    file: "src/raft/leader.ts",
    correct: "Math.max(core.resumeTime, core.log.lastTime)",
    faulty: "core.log.lastTime",
    needsClients: true,
  },
  {
    name: "granting a lock out of turn",
    file: "src/state/lock-queues.ts",
    correct: "if (!name.startsWith(QUEUE_PREFIX)) break;",
    faulty: "if (name.startsWith(QUEUE_PREFIX)) break;",
  },
  {
    name: "leading for ever on a hung disk",
    file: "src/raft/leader.ts",
    correct: "if (this.#diskHoldsOthersUp(answered) && !this.#diskHasStalled) {",
    faulty:
      "if (this.#diskHoldsOthersUp(answered) && !this.#diskHasStalled && this.#core.commitIndex > log.durableIndex) {",
  },
  {
    name: "a leader staying on though it cannot commit",
    file: "src/raft/deadlock.ts",
    correct: "return this.#stuckChecks >= PATIENCE &&",
    faulty: "return this.#stuckChecks < 0 &&",
  },
  {
    name: "reusing a session in another cluster",
    file: "src/client/sessions/session.ts",
    correct: "if (this.numbering?.timeline === this.session.channel.cluster.timeline) return",
    faulty: "if (this.numbering) return",
  },
  {
    name: "carrying leases, locks and watches over to another cluster",
    file: "src/client/cluster/request.ts",
    correct: "if (!broken) return true;",
    faulty: "if (!broken || broken) return true;",
  },
  {
    name: "renewing leases behind the client's other calls",
    file: "src/client/calls/client-parts.ts",
    correct: 'new Session(new Channel(cluster, { target: "leader", onUnreachable: unlessReported }))',
    faulty: "new Session(this.channel)",
  },
  {
    name: "a stalled waiter throwing instead of queueing again",
    file: "src/client/recipes/contender.ts",
    correct: "if (this.#signal.aborted) return;",
    faulty: "if (this.#standing.signal.aborted) return;",
  },
  {
    name: "telling a waiter that it is first when the place ahead of it goes",
    file: "src/state/lock-queues.ts",
    correct: "return !(ahead instanceof Failure) && !ahead.path;",
    faulty: "return true;",
  },
  {
    name: "keeping the entry of a lock that was lost",
    file: "src/client/recipes/contender.ts",
    correct: "await this.#removeEntry(this.#whileLeaseLasts).catch(() => {});",
    faulty: "",
  },
  {
    name: "a client knowing only the addresses that it was given",
    file: "src/client/cluster/channel.ts",
    correct: "followMembers(this.cluster, server);",
    faulty: "{}",
  },
  {
    name: "forgetting that a command was sent when its connection is lost",
    file: "src/client/cluster/request.ts",
    correct: "    this.connection = undefined;\n    this.inDoubt = true;",
    faulty: "    this.connection = undefined;",
  },
  {
    name: "trusting a lease for longer than it lasts",
    file: "src/client/calls/lease.ts",
    correct: "const TRUSTED_SHARE = 0.9;",
    faulty: "const TRUSTED_SHARE = 1.1;",
  },
  {
    name: "dialling a member that has moved only where it was",
    file: "src/server/peers/moves.ts",
    correct: "this.#moves.set(node, move);",
    faulty: "",
  },
  {
    name: "paging through a subtree that is not frozen",
    file: "src/state/tree-pages.ts",
    correct: "this.#pin = tree.pinForLong();",
    faulty: "this.#pin = { epoch: 0, check: () => {}, release: () => {} };",
  },
  {
    name: "changing a page that a view can see",
    file: "src/tree/pages/pins.ts",
    correct: "return pin.epoch < epoch;",
    faulty: "return pin.epoch <= epoch;",
  },
  {
    name: "a mirror keeping the files of a removed directory",
    file: "src/client/recipes/local-copy.ts",
    correct: "    this.#removeChildren(path);\n    this.#onTouch",
    faulty: "    this.#onTouch",
  },
  {
    name: "a mirror keeping the files of a replaced cluster",
    file: "src/client/recipes/local-copy.ts",
    correct: "if (kinds.get(path) !== this.kindOf(path)) this.#remove(path);",
    faulty: "",
  },
  {
    name: "leaving idempotency keys out of a snapshot's load",
    file: "src/state/snapshot-reader.ts",
    correct: "for (const key of chunk.keys) this.#addKey(key);",
    faulty: "",
  },
  {
    name: "running a keyed transaction again",
    file: "src/state/keyed-transactions.ts",
    correct: "const first = keys.find(owner, key);",
    faulty: 'const first = keys.find(owner, "");',
  },
  {
    name: "registering a file only once",
    file: "src/client/recipes/register.ts",
    correct: "      revision = undefined;\n",
    faulty: "      if (failures === 0) return;\n",
  },
  {
    name: "tryLock giving a lock that is held",
    file: "src/state/lock-queues.ts",
    correct: "if (holder.path) return {};",
    faulty: "",
  },
  {
    name: "a follower answering a read before it has applied that far",
    file: "src/replica/member-reads.ts",
    correct: "(batch.readIndex ?? NEVER) <= appliedIndex",
    faulty: "batch.readIndex !== undefined",
  },
  {
    name: "a read index from a leader that may have been deposed",
    file: "src/raft/leader.ts",
    correct: "if (round > this.confirmedRound) continue;",
    faulty: "",
  },
  {
    name: "a read index on the word of any one member",
    file: "src/raft/leader.ts",
    correct: "isConfirmed ? 0 : this.requestRound()",
    faulty: "isConfirmed || node !== self ? 0 : this.requestRound()",
  },
  {
    name: "counting observers toward a commit",
    file: "src/raft/leader.ts",
    correct: "quorumValue(log.configuration, durableOn)",
    faulty: "quorumValue({ ...log.configuration, members: everyone(log.configuration) }, durableOn)",
  },
  {
    name: "a stale read that goes back",
    file: "src/replica/stale-reads.ts",
    correct: "Math.max(leastIndex, this.#firstIndex)",
    faulty: "this.#firstIndex",
    needsClients: true,
  },
  {
    name: "keeping watchers on a member that has lost its leader",
    file: "src/server/reads/watch-service.ts",
    correct: 'if (failure === "notLeader") this.#dismissAll((caller) => caller.readsHere !== undefined);',
    faulty: "if (failure) return;",
  },
  {
    name: "keeping watchers while a snapshot skips over their changes",
    file: "src/server/reads/watch-service.ts",
    correct: "this.#dismissAll(() => true)",
    faulty: "{}",
  },
  {
    name: "a leftover that votes",
    file: "src/raft/lineage.ts",
    correct: "return known !== undefined && known.number >=",
    faulty: "return false && known.number >=",
    needsClients: true,
  },
  {
    name: "a rollback that the leader does not point out",
    file: "src/raft/peer.ts",
    correct: "lineage.epochs.length > 0 ? this.matchIndex : 0",
    faulty: "0",
    needsClients: true,
  },
  {
    name: "an unnoticed clone",
    file: "src/server/lineage/standing.ts",
    correct: "if (!isOwnPlace || replica.lineage.epochs.length === 0) return;",
    faulty: "return;",
  },
  {
    name: "a returning majority that ignores its successor",
    file: "src/server/lineage/standing.ts",
    correct: "if (!descent?.succeededAt) return;",
    faulty: "return;",
  },
  {
    name: "a mistaken recovery that does not yield",
    file: "src/server/lineage/standing.ts",
    correct: "if (!isWorking || ancestor.isLeftBehind || !replica.isMember) return;",
    faulty: "return;",
  },
  {
    name: "skipping the comparison of committed entries",
    file: "src/raft/raft.ts",
    correct: "findFork(this.core, body)",
    faulty: "undefined",
    needsClients: true,
  },
  {
    name: "a client that ignores epochs",
    file: "src/client/cluster/timeline.ts",
    correct: 'if (ours !== theirs) return "differs";',
    faulty: "",
  },
  {
    name: "a client that goes back to an ancestor",
    file: "src/client/cluster/sightings.ts",
    correct: "if (this.#cluster.ancestry.forbids(status)) return LEFT_BEHIND;",
    faulty: "",
  },
  {
    name: "founding a cluster while a listed server is silent",
    file: "src/server/forming/formation.ts",
    correct: "this.#judge(roll, clock",
    faulty: "this.#judge(answersIn(roll), clock",
  },
  {
    name: "founding a cluster while a member of another is calling",
    file: "src/server/forming/formation.ts",
    correct: "hello.clusterId && hello.past?.lastIndex !== 1",
    faulty: "false",
  },
  {
    name: "founding a cluster on any listed server",
    file: "src/server/forming/formation.ts",
    correct: "isCaller(roll[0]?.answer, this.#caller)",
    faulty: "true",
  },
  {
    name: "self-checks: a digest that leaves out the stored value",
    file: "src/tree/tree.ts",
    correct: "this.digest.number(stored?.equals(file) ? file.checksum : (stored?.checksumAs(name) ?? 0));",
    faulty: "",
  },
  {
    name: "self-checks: a digest that a snapshot does not restore",
    file: "src/state/snapshot-reader.ts",
    correct: "this.#state.digest.sum = this.#digest;",
    faulty: "",
  },
  {
    name: "self-checks: a digest that is taken at another index",
    file: "src/replica/checks/answering.ts",
    correct: "index === appliedIndex && !restoring",
    faulty: "index <= appliedIndex + 1 && !restoring",
  },
  {
    name: "self-checks: a leader that is never outvoted",
    file: "src/replica/checks/polling.ts",
    correct: "if (node === this.#core.self) this.#own.heed({ id, outcome });",
    faulty: 'if (node === this.#core.self) outcome === "wrong" || this.#own.heed({ id, outcome });',
    needsClients: true,
  },
  {
    name: "self-checks: one member's word against another's",
    file: "src/replica/checks/judgement.ts",
    correct: "hasMajority && [...answers.values()].filter(isWitness).length >= LEAST_WITNESSES",
    faulty: "hasMajority",
    needsClients: true,
  },
  {
    name: "self-checks: a borrowed state as a witness",
    file: "src/replica/checks/judgement.ts",
    correct: " && !answer.borrowedAt",
    faulty: "",
    needsClients: true,
  },
  {
    name: "self-checks: a snapshot that nobody has vouched for",
    file: "src/raft/peer.ts",
    correct: " && transfer.snapshot.index <= sharableIndex",
    faulty: "",
    needsClients: true,
  },
  {
    name: "self-checks: rot that reaches a snapshot",
    file: "src/replica/checks/self-checks.ts",
    correct: 'if (!this.fault && this.#options.stateMachine.rottenPaths.length > 0) this.#giveUpState("rot");',
    faulty: "",
    needsClients: true,
  },
  {
    name: "self-checks: stale reads from a wrong state",
    file: "src/replica/replica.ts",
    correct: "return this.#applier.restoring || this.#raft.core.isStateless;",
    faulty: "return this.#applier.restoring;",
    needsClients: true,
  },
  {
    name: "self-checks: a verdict that a restart forgets",
    file: "src/replica/checks/mending.ts",
    correct: "if (!holdsWrongState(options.saved)) return;",
    faulty: "return;",
    needsClients: true,
  },
  {
    name: "self-checks: reloading over a log that differs",
    file: "src/replica/checks/judgement.ts",
    correct: 'other.log === own.log ? "wrong" : "forked"',
    faulty: '"wrong"',
    needsClients: true,
  },
  {
    name: "self-checks: a wrong member that waits for a snapshot of an idle log",
    file: "src/replica/checks/self-checks.ts",
    correct: "leader.append(EntryType.noop, NO_DATA);",
    faulty: "continue;",
    needsClients: true,
    epilogue: "caught and mended",
  },
  {
    name: "znodes: a change that is run again when it is sent again",
    file: "src/state/znodes/sessions.ts",
    correct: "number === session.lastNumber + 1",
    faulty: "number <= session.lastNumber + 1",
  },
  {
    name: "znodes: a change from a connection that has been fenced",
    file: "src/state/znodes/sessions.ts",
    correct: "session?.ticket === ticket && number === session.lastNumber + 1",
    faulty: "!!session && (session.ticket !== ticket || number === session.lastNumber + 1)",
  },
  {
    name: "znodes: a read that overtakes a write",
    file: "src/server/zookeeper/pipeline.ts",
    correct: "    this.#requests.push(request);\n",
    faulty:
      "    if (request.query && !request.isWaiting && this.awaited) return this.#host.answer(request, undefined);\n    this.#requests.push(request);\n",
  },
  {
    name: "znodes: a sync that does not wait",
    file: "src/server/zookeeper/conversation.ts",
    correct: "isWaiting: op === Op.sync",
    faulty: "isWaiting: false",
  },
  {
    name: "znodes: an event that follows its reply",
    file: "src/server/zookeeper/door.ts",
    correct: "for (const each of news) this.#hear(each);",
    faulty: "for (const each of [...news].reverse()) this.#hear(each);",
  },
  {
    name: "znodes: an event that is missed between connections",
    file: "src/server/zookeeper/watch-queries.ts",
    correct: "node.file.modified > since",
    faulty: "false",
  },
  {
    name: "znodes: a cut-off member that goes on answering",
    file: "src/server/zookeeper/renewals.ts",
    correct: "return this.renewedAt + this.timeoutMs / 3 + this.slackMs / 2;",
    faulty: "return this.askedAt + 10 * this.timeoutMs;",
    epilogue: "falls silent",
  },
  {
    name: "znodes: a lost change that is never sent again",
    file: "src/server/zookeeper/relay.ts",
    correct: "if (sender.oldestSerial < serial) sender.resend();",
    faulty: "if (sender.oldestSerial < serial) void sender;",
  },
];

/** The text of the bug's file under `root`, with the bug in it. */
export function withBug(root: string, { name, file, correct, faulty }: PlantedBug): string {
  const parts = readFileSync(join(root, file), "utf8").split(correct);
  if (parts.length !== 2) {
    throw new Error(`The patch for "${name}" no longer applies: ${file} has ${parts.length - 1} of: ${correct}`);
  }
  return parts.join(faulty);
}
