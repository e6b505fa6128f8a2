import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, RpcStatus, Service } from "../../protocol/services.js";
import { encode, toNumber, tryDecode } from "../../protocol/values.js";
import type { Connection } from "../../rpc/connection.js";
import { type Epoch, type History, NO_EPOCHS } from "./timeline.js";

/** Stands for the id of every C++ cluster, as those have none. */
export const CLASSIC_CLUSTER = "C++ LogCabin";
const FOLLOW_EPOCHS = encode(extended.StatusRequest, { followEpochs: true });

/**
 * What the server at the other end of one connection has said of itself. It announces each epoch before any reply can
 * show a revision in it, so these epochs cover every reply on the connection.
 */
export class KnownServer implements History {
  readonly connection: Connection;
  /** Empty while it is in no cluster. */
  clusterId = "";
  /** Undefined from a C++ server. */
  status: extended.ServerStatus | undefined;
  askedAt: number = Number.NEGATIVE_INFINITY;
  epochs: readonly Epoch[] = NO_EPOCHS;
  through = 0;
  /** Hears of each status after it has been taken in. */
  onStatus: ((status: extended.ServerStatus) => void) | undefined;

  constructor(connection: Connection) {
    this.connection = connection;
    connection.onNotice = (body) => this.#learn(body);
  }

  /** The reply is taken in at once, and so in order with the notices. */
  askStatus(now: number, request: Buffer = FOLLOW_EPOCHS): Promise<void> {
    this.askedAt = now;
    return new Promise((resolve, reject) => {
      if (this.connection.closed) throw new Error("the connection closed");
      const onReply = (status: number, body: Buffer): void => {
        if (status === RpcStatus.ok) this.#learn(body);
        else [this.clusterId, this.through] = [CLASSIC_CLUSTER, Number.POSITIVE_INFINITY];
        resolve();
      };
      const onLost = (reason: string): void => reject(new Error(reason));
      this.connection.call(Service.extended, ExtendedOp.status, request, { onReply, onLost });
    });
  }

  reached(revision: number): void {
    if (revision > this.through) this.through = revision;
  }

  #learn(body: Buffer): void {
    const status = tryDecode(extended.ServerStatus, body);
    if (!status) {
      this.connection.close("the server sent a malformed status");
      return;
    }
    this.status = status;
    this.clusterId = status.clusterId;
    if (status.epochs.length > 0) {
      this.epochs = status.epochs.map((id, at) => ({ start: toNumber(status.epochStarts[at]), id: toNumber(id) }));
      this.reached(Math.max(toNumber(status.appliedIndex), this.epochs.at(-1)?.start ?? 0));
    } else if (this.epochs === NO_EPOCHS) {
      // An older release, whose log is all in epoch 0.
      this.reached(toNumber(status.commitIndex));
    }
    this.onStatus?.(status);
  }
}
