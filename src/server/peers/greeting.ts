import { within } from "../../platform/clock.js";
import { peer } from "../../protocol/generated/messages.js";
import { MAX_PEER_PAYLOAD_BYTES } from "../../protocol/limits.js";
import { PeerOp, RpcStatus, Service } from "../../protocol/services.js";
import { encode, tryDecode } from "../../protocol/values.js";
import { type Endpoint, parseAddresses } from "../../rpc/address.js";
import { Connection } from "../../rpc/connection.js";
import { describeNetworkError } from "../../rpc/dial.js";
import type { Names } from "../../rpc/names.js";
import type { Platform } from "../../rpc/platform.js";

const HELLO_TIMEOUT_MS = 5000;

interface GreetingOptions {
  readonly platform: Platform;
  readonly names: Names;
  readonly triesLastKnownFirst: boolean;
  readonly lookUpPatienceMs: number;
  /** Asked for once connected, since a look-up can take long enough for it to go out of date. */
  readonly hello: () => peer.Hello.$Properties;
  readonly connectTimeoutMs: number;
  readonly heartbeatMs: number;
}

export interface Greeted {
  readonly connection: Connection;
  readonly answer: peer.Hello;
}

/** A server answered, and is not one that this server may work with. */
export class Refusal extends Error {
  /** What it said of itself, if it got that far. */
  readonly answer: peer.Hello | undefined;

  constructor(message: string, answer?: peer.Hello) {
    super(message);
    this.answer = answer;
  }
}

async function greetEndpoint(endpoint: Endpoint, options: GreetingOptions): Promise<Greeted> {
  const { platform } = options;
  const connection = new Connection(await platform.dial(endpoint, options), options.heartbeatMs, platform.clock);
  const cancelTimer = platform.clock.after(HELLO_TIMEOUT_MS, () => connection.close("it did not say who it is"));
  try {
    const { status, body } = await connection.request(Service.peer, PeerOp.hello, encode(peer.Hello, options.hello()));
    if (status === RpcStatus.serviceError) throw new Refusal("it does not take this server's certificate as a peer's");
    const answer = status === RpcStatus.ok ? tryDecode(peer.Hello, body) : undefined;
    if (!answer) throw new Refusal("it is not a logcabin-ts server; a C++ LogCabin server cannot be a member");
    if (answer.refusal) throw new Refusal(answer.refusal, answer);
    connection.messages.maxPayloadBytes = MAX_PEER_PAYLOAD_BYTES;
    return { connection, answer };
  } catch (error) {
    connection.close();
    throw error;
  } finally {
    cancelTimer();
  }
}

/** Tries the endpoints in turn until a server accepts the hello. Adds each failure to `errors`. */
async function greetAny(
  endpoints: readonly Endpoint[],
  options: GreetingOptions,
  errors: unknown[],
): Promise<Greeted | undefined> {
  for (const endpoint of endpoints) {
    const greeted = await greetEndpoint(endpoint, options).catch((error: unknown) => void errors.push(error));
    if (greeted) return greeted;
  }
  return undefined;
}

/** The first attempt that succeeds. The connection of any later one is closed. */
function firstOf(attempts: readonly Promise<Greeted | undefined>[]): Promise<Greeted | undefined> {
  return new Promise((resolve) => {
    let winner: Greeted | undefined;
    const consider = (greeted: Greeted | undefined): void => {
      if (winner) greeted?.connection.close();
      winner ??= greeted;
      if (winner) resolve(winner);
    };
    void Promise.all(attempts.map((attempt) => attempt.then(consider))).then(() => resolve(winner));
  });
}

/**
 * Dials a server and exchanges hellos. It looks each name up afresh, and may try the last known IP addresses meanwhile.
 * A slow look-up is not waited for, but goes on, so that the next try has its answer. If all fail, it rejects with a
 * refusal if there was one, and otherwise with the first error.
 */
export async function greet(text: string, options: GreetingOptions): Promise<Greeted> {
  const { names, platform, lookUpPatienceMs, triesLastKnownFirst } = options;
  const addresses = parseAddresses(text);
  const errors: unknown[] = [];
  const tried = triesLastKnownFirst ? addresses.flatMap((address) => names.lastKnown(address)) : [];
  const slow = "the host name is still being looked up";
  const lookUps = addresses.map((address) =>
    within(platform.clock, lookUpPatienceMs, names.lookUp(address), slow).catch((error: unknown) => {
      errors.push(error);
      return names.lastKnown(address);
    }),
  );
  const greetingKnown = greetAny(tried, options, errors);
  const greetAfresh = async (): Promise<Greeted | undefined> => {
    for (const lookUp of lookUps) {
      const untried = (await lookUp).filter(({ ip, port }) => !tried.some((old) => old.ip === ip && old.port === port));
      if (untried.length === 0) continue;
      // A server that is greeted twice closes the first connection, so the known addresses get a head start.
      if (await within(platform.clock, lookUpPatienceMs / 2, greetingKnown, "").catch(() => undefined)) break;
      const found = await greetAny(untried, options, errors);
      if (found) return found;
    }
    return undefined;
  };
  const greeted = await firstOf([greetingKnown, greetAfresh()]);
  if (greeted) return greeted;
  throw errors.find((error) => error instanceof Refusal) ?? new Error(describeNetworkError(errors[0]));
}
