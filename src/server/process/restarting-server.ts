import { DamagedStorageError } from "../../storage/errors.js";
import type { AuditTrail } from "../audit/audit-trail.js";
import type { Config } from "../config/config.js";
import type { Logs } from "../logging/logs.js";
import type { AllParts } from "../parts.js";
import { Server, type Start } from "./server.js";

/** Damage that shows while a server runs, and not when it starts, would otherwise restart it for ever. */
const MAX_RESTARTS_FOR_DAMAGE = 3;

/** Runs a server, and starts it again within the same process when it must become another node. */
export class RestartingServer {
  readonly #launch: (hasOffer: boolean) => Promise<Server>;
  readonly #onFailure: (error: unknown) => void;
  /** Settles when no start is under way. */
  #started: Promise<Server>;
  #latest: Server | undefined;
  #isReplacing = false;
  #isStopping = false;
  #restartsForDamage = 0;

  /** After `onFailure`, the server does nothing more, and the process must end. */
  static async start(
    config: Config,
    logs: Logs,
    audit: AuditTrail | undefined,
    onFailure: (error: unknown) => void,
  ): Promise<RestartingServer> {
    const server = new RestartingServer((start) => Server.start(config, logs, audit, start), onFailure);
    await server.#started;
    return server;
  }

  private constructor(start: (start: Start) => Promise<Server>, onFailure: (error: unknown) => void) {
    this.#onFailure = onFailure;
    this.#launch = async (hasOffer) => {
      this.#isReplacing = false;
      this.#latest = await start({
        hasOffer,
        onFailure: (error) => this.#fail(error),
        onNewIdentity: () => this.#restart("with a new storage id"),
        onOffer: () => this.#restart("because a leader offers to readmit this server", true),
      });
      return this.#latest;
    };
    this.#started = this.#launch(false);
  }

  get parts(): AllParts {
    return (this.#latest as Server).parts;
  }

  reloadCertificates(): void {
    this.#started.then((server) => server.reloadCertificates(), this.#onFailure);
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    await (await this.#started).stop();
  }

  #fail(error: unknown): void {
    const mends = error instanceof DamagedStorageError && this.#latest?.parts.formation && !this.#isStopping;
    if (mends && this.#restartsForDamage++ < MAX_RESTARTS_FOR_DAMAGE) this.#restart(`because ${error.finding}`);
    else this.#onFailure(error);
  }

  #restart(why: string, hasOffer = false): void {
    if (this.#isReplacing || this.#isStopping) return;
    this.#isReplacing = true;
    this.#started = this.#started.then(async (server) => {
      server.parts.logs.of.server.info(`starting again ${why}`);
      await server.stop();
      return this.#launch(hasOffer);
    });
    this.#started.catch(this.#onFailure);
  }
}
