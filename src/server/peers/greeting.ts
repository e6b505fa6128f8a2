import type { SecureContext } from "node:tls";
import { peer } from "../../protocol/generated/messages.js";
import { MAX_PEER_PAYLOAD_BYTES } from "../../protocol/limits.js";
import { PeerOp, RpcStatus, Service } from "../../protocol/services.js";
import { encode, tryDecode } from "../../protocol/values.js";
import { type Endpoint, parseAddresses, resolveAddress } from "../../rpc/address.js";
import { Connection } from "../../rpc/connection.js";
import { describeNetworkError, dial } from "../../rpc/dial.js";

const HELLO_TIMEOUT_MS = 5000;

export interface GreetingOptions {
  readonly hello: peer.Hello.$Properties;
  readonly connectTimeoutMs: number;
  readonly heartbeatMs: number;
  readonly secureContext: SecureContext | undefined;
}

export interface Greeted {
  readonly connection: Connection;
  readonly answer: peer.Hello;
}

/** A server answered, and is not one that this server may work with. */
export class Refusal extends Error {}

async function greetEndpoint(endpoint: Endpoint, options: GreetingOptions): Promise<Greeted> {
  const connection = new Connection(await dial(endpoint, options), options.heartbeatMs);
  const timer = setTimeout(() => connection.close("it did not say who it is"), HELLO_TIMEOUT_MS);
  try {
    const { status, body } = await connection.request(Service.peer, PeerOp.hello, encode(peer.Hello, options.hello));
    if (status === RpcStatus.serviceError) throw new Refusal("it does not take this server's certificate as a peer's");
    const answer = status === RpcStatus.ok ? tryDecode(peer.Hello, body) : undefined;
    if (!answer) throw new Refusal("it is not a logcabin-ts server; a C++ LogCabin server cannot be a member");
    if (answer.refusal) throw new Refusal(answer.refusal);
    connection.messages.maxPayloadBytes = MAX_PEER_PAYLOAD_BYTES;
    return { connection, answer };
  } catch (error) {
    connection.close();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** Tries each address until a server accepts the hello. Rejects with the most telling reason. */
export async function greet(addresses: string, options: GreetingOptions): Promise<Greeted> {
  const errors: unknown[] = [];
  const note = (error: unknown): undefined => void errors.push(error);
  for (const address of parseAddresses(addresses)) {
    for (const endpoint of (await resolveAddress(address).catch(note)) ?? []) {
      const greeted = await greetEndpoint(endpoint, options).catch(note);
      if (greeted) return greeted;
    }
  }
  throw errors.find((error) => error instanceof Refusal) ?? new Error(describeNetworkError(errors[0]));
}
