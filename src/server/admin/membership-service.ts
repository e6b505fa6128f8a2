import { client } from "../../protocol/generated/messages.js";
import { MAX_ADDRESSES_LENGTH, MAX_MEMBERS } from "../../protocol/limits.js";
import { ClientOp, ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { encode, toNumber, toServerId, toWireId } from "../../protocol/values.js";
import { everyone } from "../../raft/configuration.js";
import { type Member, type MembershipResult, nodeId, serverIdOf } from "../../raft/types.js";
import { formatAddress, parseServerAddresses } from "../../rpc/address.js";
import type { Call } from "../../rpc/caller.js";
import { MEMBER_ROLES_VERSION } from "../../state/state.js";
import { afterBarrier } from "../calls/read-barrier.js";
import { type RedirectParts, redirect } from "../calls/redirect.js";
import { decoding, type Route } from "../calls/router.js";
import { VersionGate } from "../calls/version-gate.js";
import type { Uses } from "../parts.js";
import { objectionToAdmitting } from "../peers/admission.js";
import { Refusal } from "../peers/greeting.js";

type Parts = RedirectParts & Uses<"stateMachine" | "logs" | "clock">;

interface Candidate {
  readonly id: string;
  readonly addresses: string;
}

interface Objection extends Candidate {
  readonly problem: string;
}

function candidateOf({ node, addresses }: Member): Candidate {
  return { id: serverIdOf(node), addresses };
}

function fromWire({ serverId, addresses }: client.Server.$Properties): Candidate {
  return { id: toServerId(serverId), addresses };
}

function toWire({ id, addresses }: Candidate): client.Server.$Properties {
  return { serverId: toWireId(id), addresses: addresses.slice(0, MAX_ADDRESSES_LENGTH) };
}

function describe(candidates: readonly Candidate[]): string {
  return candidates.map(({ id, addresses }) => `${id} (${addresses})`).join(", ");
}

function refuse(call: Call, objections: readonly Objection[], summary = ""): void {
  const lines = objections.map(
    ({ id, addresses, problem }) => `server ${id} at ${addresses.slice(0, 200)}: ${problem}`,
  );
  const error = [summary, ...lines].filter(Boolean).join("\n");
  call.reply(encode(client.SetConfigurationReply, { configurationBad: { badServers: objections.map(toWire), error } }));
}

function recordOf({ id }: Candidate, current: readonly Member[]): Member | undefined {
  return current.find(({ node }) => serverIdOf(node) === id);
}

/** A member may move to the address of another that is down, which stays on record there until it returns. */
function mayShareAddress(pair: readonly Candidate[], current: readonly Member[]): boolean {
  return (
    pair.every((each) => recordOf(each, current)) &&
    pair.some((each) => recordOf(each, current)?.addresses === each.addresses)
  );
}

/** What is wrong with a list of servers, before any is contacted. */
function findNonsense(candidates: readonly Candidate[], current: readonly Member[]): Objection[] {
  const ids = new Set<string>();
  const owners = new Map<string, Candidate>();
  const check = (candidate: Candidate): string | undefined => {
    const { id, addresses } = candidate;
    if (id === "0") return "0 is not a server id";
    if (ids.has(id)) return "two of the servers have this id; give each its own serverId";
    ids.add(id);
    try {
      for (const address of parseServerAddresses(addresses).map(formatAddress)) {
        const owner = owners.get(address) ?? candidate;
        if (owner !== candidate && !mayShareAddress([owner, candidate], current)) {
          return `server ${owner.id} has the address ${address} too`;
        }
        owners.set(address, candidate);
      }
    } catch (error) {
      return (error as Error).message;
    }
    return undefined;
  };
  return candidates.flatMap((candidate) => {
    const problem = check(candidate);
    return problem ? [{ ...candidate, problem }] : [];
  });
}

class MembershipService {
  readonly #parts: Parts;
  #changing = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get(call: Call): void {
    const { replica } = this.#parts;
    const { index, members, next, observers = [] } = replica.configuration;
    if (next || index > replica.status().commitIndex) redirect(this.#parts, call);
    else
      call.reply(
        encode(client.Configuration, {
          id: index,
          servers: members.map(candidateOf).map(toWire),
          observers: observers.map(candidateOf).map(toWire),
        }),
      );
  }

  /** Changes the voters. Without `setsObservers`, the observers stay as they are, apart from any that become voters. */
  async set(request: client.Configuration, setsObservers: boolean, call: Call): Promise<void> {
    const { replica, logs } = this.#parts;
    const oldId = toNumber(request.id);
    const current = replica.configuration;
    if (this.#changing || current.index !== oldId) {
      const stale = `the current configuration is ${current.index}, not ${oldId}`;
      const reason = this.#changing ? "another membership change is under way" : stale;
      return this.#answer(call, { outcome: "changed", reason });
    }
    const voters = request.servers.map(fromWire);
    const named = request.observers.map(fromWire);
    const isNoVoter = ({ node }: Member): boolean => !voters.some(({ id }) => id === serverIdOf(node));
    const kept = setsObservers ? [] : (current.observers ?? []).filter(isNoVoter);
    const all = [...voters, ...named, ...kept.map(candidateOf)];
    if (all.length === 0 || all.length > MAX_MEMBERS) {
      return refuse(call, [], `a cluster needs from 1 to ${MAX_MEMBERS} servers, not ${all.length}`);
    }
    if (voters.length === 0) return refuse(call, [], "a cluster needs at least one server that votes");
    const nonsense = findNonsense(all, everyone(current));
    if (nonsense.length > 0) return refuse(call, nonsense);

    this.#changing = true;
    const present = everyone(current);
    const isMove = all.some((each) => (recordOf(each, present) ?? each).addresses !== each.addresses);
    const found = await Promise.all([...voters, ...named].map((each) => this.#identify(each, present, isMove)));
    const objections = found.filter((each) => "problem" in each);
    if (objections.length > 0) {
      this.#changing = false;
      return refuse(call, objections);
    }
    const members = found.filter((each) => "node" in each);
    const observers = [...members.splice(voters.length), ...kept];
    replica.changeMembership(oldId, { members, observers }, (result) => {
      this.#changing = false;
      const observing = observers.length > 0 ? `, and the observers ${describe(observers.map(candidateOf))}` : "";
      logs.of.raft.info({ outcome: result.outcome }, `asked to make the members ${describe(voters)}${observing}`);
      this.#answer(call, result);
    });
  }

  /**
   * Finds out which storage the server has, as the configuration must record it. Where members move, anything may have
   * taken the address of one that is down, and that must not hold up the others.
   */
  async #identify(candidate: Candidate, current: readonly Member[], isMove: boolean): Promise<Member | Objection> {
    const { peers, self } = this.#parts;
    const { id, addresses } = candidate;
    const unchanged = current.find((member) => serverIdOf(member.node) === id && member.addresses === addresses);
    if (unchanged?.node === self) return unchanged;
    try {
      const answer = await peers.identify(addresses, !unchanged);
      const { serverId, storageId } = answer;
      const node = nodeId(serverId, storageId);
      if (unchanged && serverId !== id && current.some((member) => member.node === node)) return unchanged;
      if (serverId !== id) throw new Refusal(`server ${serverId} answers there; check serverId and the address`);
      const objection = await objectionToAdmitting(this.#parts, answer, current);
      if (objection) throw new Refusal(objection);
      return { node, addresses };
    } catch (error) {
      // A member that is down, or has stopped serving, may stay a member. Raft checks later that the live ones are a majority.
      const isDown = !(error instanceof Refusal) || error.answer?.past?.isStopped || error.answer?.forming?.isDamaged;
      if (unchanged && (isMove || isDown)) return unchanged;
      return { ...candidate, problem: (error as Error).message };
    }
  }

  #answer(call: Call, result: MembershipResult): void {
    if (result.outcome === "notLeader") {
      redirect(this.#parts, call, "unknown");
    } else if (result.outcome === "bad") {
      const objections = result.members.map((member) => ({
        ...candidateOf(member),
        problem: this.#parts.peers.linkProblem(member.node) ?? result.reason,
      }));
      refuse(
        call,
        objections,
        "the new membership needs every newcomer, and a majority of all, to be up and to keep up",
      );
    } else {
      const reply = result.outcome === "ok" ? { ok: {} } : { configurationChanged: { error: result.reason } };
      call.reply(encode(client.SetConfigurationReply, reply));
    }
  }
}

export function membershipRoutes(parts: Parts): Route[] {
  const membership = new MembershipService(parts);
  const service = Service.client;
  const get = decoding(client.Empty, (_, call) => afterBarrier(parts, call, () => membership.get(call)));
  const unsupported = (explanation: string): Buffer =>
    encode(client.SetConfigurationReply, { unsupported: explanation });
  const gate = new VersionGate(parts, MEMBER_ROLES_VERSION, unsupported);
  const set = decoding(client.Configuration, (request, call) => {
    const setsObservers = call.service === Service.extended;
    const change = (): void => afterBarrier(parts, call, () => void membership.set(request, setsObservers, call));
    if (request.observers.length === 0) change();
    else if (setsObservers) gate.pass(call, change);
    else call.reject(RpcStatus.invalidRequest);
  });
  return [
    { service, opcode: ClientOp.getConfiguration, name: "get_configuration", needs: "connect", handle: get },
    { service, opcode: ClientOp.setConfiguration, name: "set_configuration", needs: "administer", handle: set },
    {
      service: Service.extended,
      opcode: ExtendedOp.setMembers,
      name: "set_configuration",
      needs: "administer",
      handle: set,
    },
  ];
}
