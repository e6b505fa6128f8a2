// Has every member scan its state at one revision, and finds out where they differ.
import { Channel } from "../client/cluster/channel.js";
import { KnownCluster } from "../client/cluster/known-cluster.js";
import { answerOf, isSameNode, type Survey } from "../client/cluster/survey.js";
import { PermissionError } from "../client/errors.js";
import { pathToText } from "../client/paths.js";
import type { ClientOptions } from "../client/types.js";
import { sleep } from "../platform/clock.js";
import { extended } from "../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../protocol/services.js";
import { compareIds, encode, fromByteString, isPresent, toBuffer, toNumber, toServerId } from "../protocol/values.js";
import type { Platform } from "../rpc/platform.js";
import type { Differences } from "../state/snapshot-differences.js";
import { UsageError } from "./run-program.js";

const VERIFY = { service: Service.extended, opcode: ExtendedOp.verify, writes: false };
const POLL_MS = 50;
/** For a member that gets no further, unless the client has a timeout of its own. */
const PATIENCE_MS = 10_000;
/** A member misses the revision if the leader changes just then, or if it skips it by loading a snapshot. */
const ATTEMPTS = 3;
const MISSED = "it did not stop at that revision";

export interface MemberVerdict {
  readonly id: string;
  readonly address: string;
  readonly outcome: "agrees" | "differs" | "unanswered";
  /** Why it gave no answer, or why the paths could not be found. */
  readonly problem?: string;
  readonly paths?: readonly { readonly path: string; readonly difference: string }[];
  readonly parts?: readonly string[];
}

/** What `logcabin verify --json` prints. */
export interface Verification {
  readonly ok: boolean;
  readonly revision: number;
  /** The member that the others were compared with, and whether a majority of the voters has its state. */
  readonly reference: string | null;
  readonly hasMajority: boolean;
  readonly members: readonly MemberVerdict[];
}

export interface Surroundings {
  readonly cluster: string;
  readonly options: ClientOptions;
  readonly platform: Platform;
  survey(): Promise<Survey>;
  onBusy(): void;
}

type Request = extended.VerifyRequest.$Properties;

function ask(channel: Channel, request: Request, timeoutMs?: number): Promise<extended.VerifyReply> {
  const interpret = (body: Buffer): extended.VerifyReply => extended.VerifyReply.decode(body);
  return channel.call(VERIFY, encode(extended.VerifyRequest, request), interpret, { timeoutMs });
}

/** One member's part in one comparison. */
class Participant {
  readonly id: string;
  problem: string | undefined;
  result: extended.VerifyReply | undefined;
  found: Differences | undefined;
  readonly #channel: Channel | undefined;
  readonly #patienceMs: number;
  #progress = { count: -1, at: 0 };

  constructor(
    readonly member: extended.MemberStatus.$Properties,
    all: Survey,
    private readonly poll: Request,
    private readonly surroundings: Surroundings,
  ) {
    const { options, platform } = surroundings;
    this.id = toServerId(member.serverId);
    this.#patienceMs = options.timeoutMs || PATIENCE_MS;
    const [address] = [...all.answers].find(([, answer]) => isSameNode(answer, member)) ?? [];
    const answer = answerOf(all, member);
    if (address) this.#channel = new Channel(new KnownCluster(address, options, platform), { target: "server" });
    else this.problem = typeof answer === "string" ? answer : "another server, or other storage, is at its address";
  }

  get isPending(): boolean {
    return !this.result && !this.problem;
  }

  /** Asking one that has answered keeps its view open. */
  async refresh(): Promise<void> {
    if (this.problem) return;
    try {
      const reply = await this.#ask(this.poll);
      const now = this.surroundings.platform.clock.now();
      const count = toNumber(reply.progress);
      if (isPresent(reply, "checksum")) this.result = reply;
      else if (reply.missed) throw new Error(MISSED);
      else if (count !== this.#progress.count) this.#progress = { count, at: now };
      else if (now - this.#progress.at > this.#patienceMs)
        throw new Error(`it got no further for ${this.#patienceMs} ms`);
    } catch (error) {
      if (error instanceof PermissionError) throw error;
      if (!this.result) this.problem = (error as Error).message;
    }
  }

  async *chunks(): AsyncGenerator<Buffer, void> {
    const pieces: Buffer[] = [];
    for (let offset = 0; ; ) {
      const { data, done, endsChunk } = await this.#ask({ ...this.poll, offset });
      if (done) return;
      offset += data.length;
      pieces.push(toBuffer(data));
      if (endsChunk) yield Buffer.concat(pieces.splice(0));
    }
  }

  close(): void {
    this.#channel?.close();
  }

  async #ask(request: Request): Promise<extended.VerifyReply> {
    const reply = await ask(this.#channel as Channel, request, this.#patienceMs);
    if (toServerId(reply.serverId) !== this.id) throw new Error(`server ${reply.serverId} answers at its address`);
    if (reply.error) throw new Error(reply.error);
    return reply;
  }
}

function isSound({ result }: Participant): boolean {
  return result?.rottenPaths.length === 0;
}

function agrees(one: Participant, other: Participant | undefined): boolean {
  return isSound(one) && one.result?.checksum === other?.result?.checksum;
}

/** The state that most voters have, or else most members, or else the leader. */
function chooseReference(all: readonly Participant[], leaderId: string): Participant | undefined {
  const support = (one: Participant): number =>
    all.filter((other) => agrees(other, one)).reduce((sum, { member }) => sum + (member.observer ? 1 : all.length), 0);
  return all
    .filter(isSound)
    .sort((a, b) => support(b) - support(a) || Number(b.id === leaderId) - Number(a.id === leaderId))[0];
}

function hasMajority(all: readonly Participant[], reference: Participant | undefined): boolean {
  const halves = (["oldMember", "newMember"] as const).map((half) => all.filter(({ member }) => member[half]));
  return halves.every(
    (half) => half.length === 0 || 2 * half.filter((one) => agrees(one, reference)).length > half.length,
  );
}

async function findPaths(reference: Participant, differing: readonly Participant[]): Promise<void> {
  // Loaded late, so that no other command pays for it.
  const { findDifferences } = await import("../state/snapshot-differences.js");
  try {
    const found = await findDifferences(
      reference.chunks(),
      differing.map((one) => one.chunks()),
    );
    for (const [at, one] of differing.entries()) one.found = found[at];
  } catch (error) {
    for (const one of differing) one.problem = `the paths could not be compared: ${(error as Error).message}`;
  }
}

function verdictOf(one: Participant, reference: Participant | undefined): MemberVerdict {
  const { id, member, result, problem, found } = one;
  const known = { id, address: member.addresses };
  if (!result) return { ...known, outcome: "unanswered", problem };
  if (agrees(one, reference)) return { ...known, outcome: "agrees" };
  const compared = found?.paths.map(({ path, difference }) => ({ path: pathToText(fromByteString(path)), difference }));
  const rotten = result.rottenPaths.map((path) => ({ path: pathToText(path), difference: "rotten" }));
  const paths = [...rotten, ...(compared ?? []).filter(({ path }) => !rotten.some((each) => each.path === path))];
  return { ...known, outcome: "differs", problem, paths, parts: found?.parts ?? [] };
}

async function begin(leader: Channel, { platform, onBusy }: Surroundings): Promise<extended.VerifyReply> {
  for (let count = 0; ; count++) {
    const reply = await ask(leader, {});
    if (reply.error) throw new UsageError(reply.error);
    if (!reply.busy) return reply;
    if (count === 0) onBusy();
    await sleep(platform.clock, 4 * POLL_MS);
  }
}

async function compareOnce(leader: Channel, surroundings: Surroundings): Promise<Verification> {
  const { pollId, revision, serverId } = await begin(leader, surroundings);
  const survey = await surroundings.survey();
  const members = survey.witness?.members.filter(
    ({ oldMember, newMember, staging }) => oldMember || newMember || !staging,
  );
  if (!members) throw new UsageError("no member said who the others are; see `logcabin status`");
  const all = members.map((member) => new Participant(member, survey, { pollId, revision }, surroundings));
  try {
    for (;;) {
      await Promise.all(all.map((one) => one.refresh()));
      if (!all.some(({ isPending }) => isPending)) break;
      await sleep(surroundings.platform.clock, POLL_MS);
    }
    const reference = chooseReference(all, toServerId(serverId));
    const differing = all.filter((one) => one.result && !agrees(one, reference));
    if (reference && differing.length > 0) await findPaths(reference, differing);
    const verdicts = all.map((one) => verdictOf(one, reference)).sort((a, b) => compareIds(a.id, b.id));
    return {
      ok: verdicts.every(({ outcome }) => outcome === "agrees"),
      revision: toNumber(revision),
      reference: reference?.id ?? null,
      hasMajority: hasMajority(all, reference),
      members: verdicts,
    };
  } finally {
    for (const one of all) one.close();
  }
}

export async function verifyCluster(surroundings: Surroundings): Promise<Verification> {
  const { cluster, options, platform } = surroundings;
  const leader = new Channel(new KnownCluster(cluster, options, platform), {
    target: "leader",
    onUnreachable: options.onUnreachable,
  });
  try {
    for (let attempt = 1; ; attempt++) {
      const verification = await compareOnce(leader, surroundings);
      const { members } = verification;
      const isSettled =
        members.some(({ outcome }) => outcome === "differs") || !members.some(({ problem }) => problem === MISSED);
      if (isSettled || attempt === ATTEMPTS) return verification;
    }
  } finally {
    leader.close();
  }
}
