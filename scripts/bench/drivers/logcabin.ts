// The raw driver: the project's framing and messages, without the client library's retries, timers and checks.
import { ClientOp, Connection, client, encode, RpcStatus, Service, toNumber } from "../product.js";
import type { Driver } from "./driver.js";
import { dialLoopback } from "./sockets.js";

const NO_PINGS = 0;

export async function openConnection(port: number): Promise<Connection> {
  return new Connection(await dialLoopback(port), NO_PINGS);
}

export function bodyOf({ status, body }: { status: number; body: Buffer }): Buffer {
  if (status === RpcStatus.ok) return body;
  const details = status === RpcStatus.serviceError ? ` ${JSON.stringify(client.ServiceError.decode(body))}` : "";
  throw new Error(`the server refused a call with status ${status}${details}`);
}

async function command(connection: Connection, request: client.Command.$Properties): Promise<client.CommandReply> {
  const reply = await connection.request(Service.client, ClientOp.command, encode(client.Command, request));
  return client.CommandReply.decode(bodyOf(reply));
}

export async function openSession(connection: Connection): Promise<number> {
  const { clientId, error } = (await command(connection, { openSession: {} })).openSession ?? {};
  if (toNumber(clientId) === 0) throw new Error(`the server opened no session: ${error}`);
  return toNumber(clientId);
}

export async function closeSession(connection: Connection, clientId: number): Promise<void> {
  await command(connection, { closeSession: { clientId } });
}

export class RawDriver implements Driver {
  readonly #connection: Connection;
  readonly #clientId: number;
  readonly #outstanding = new Set<number>();
  #firstOutstanding = 1;
  #nextNumber = 1;

  constructor(connection: Connection, clientId: number) {
    this.#connection = connection;
    this.#clientId = clientId;
  }

  /** With a new session, which only the leader opens. */
  static async connect(port: number): Promise<RawDriver> {
    const connection = await openConnection(port);
    try {
      return new RawDriver(connection, await openSession(connection));
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  create(key: string, value: Buffer): Promise<void> {
    return this.write(key, value);
  }

  async write(key: string, contents: Buffer): Promise<void> {
    const rpcNumber = this.#nextNumber++;
    this.#outstanding.add(rpcNumber);
    while (!this.#outstanding.has(this.#firstOutstanding)) this.#firstOutstanding++;
    const exactlyOnce = { clientId: this.#clientId, firstOutstandingRpc: this.#firstOutstanding, rpcNumber };
    const request = encode(client.Command, { tree: { write: { path: Buffer.from(key), contents }, exactlyOnce } });
    const reply = await this.#connection.request(Service.client, ClientOp.command, request);
    this.#outstanding.delete(rpcNumber);
    const { tree } = client.CommandReply.decode(bodyOf(reply));
    if (tree?.status !== client.Status.OK) throw new Error(`cannot write ${key}: ${JSON.stringify(tree)}`);
  }

  async read(key: string, expected: Buffer): Promise<void> {
    const request = encode(client.Query, { tree: { read: { path: Buffer.from(key) } } });
    const body = bodyOf(await this.#connection.request(Service.client, ClientOp.query, request));
    const { tree } = client.QueryReply.decode(body);
    if (!tree?.read || !expected.equals(tree.read.contents)) {
      throw new Error(`cannot read ${key}: ${tree?.error || "its value is not the one written"}`);
    }
  }

  close(): void {
    this.#connection.close();
  }
}
