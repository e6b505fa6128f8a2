import type { AuditTrail } from "../audit/audit-trail.js";
import type { Config } from "../config/config.js";
import type { Logs } from "../logging/logs.js";
import type { AllParts } from "../parts.js";
import { Server } from "./server.js";

/** Runs a server, and starts it again within the same process when it must become another node. */
export class RestartingServer {
  readonly #launch: () => Promise<Server>;
  readonly #onFailure: (error: unknown) => void;
  /** Settles when no start is under way. */
  #started: Promise<Server>;
  #latest: Server | undefined;
  #isReplacing = false;
  #isStopping = false;

  /** After `onFailure`, the server does nothing more, and the process must end. */
  static async start(
    config: Config,
    logs: Logs,
    audit: AuditTrail | undefined,
    onFailure: (error: unknown) => void,
  ): Promise<RestartingServer> {
    const server = new RestartingServer((restart) => Server.start(config, logs, audit, onFailure, restart), onFailure);
    await server.#started;
    return server;
  }

  private constructor(start: (restart: () => void) => Promise<Server>, onFailure: (error: unknown) => void) {
    this.#onFailure = onFailure;
    this.#launch = async () => {
      this.#isReplacing = false;
      this.#latest = await start(() => this.#restart());
      return this.#latest;
    };
    this.#started = this.#launch();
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

  #restart(): void {
    if (this.#isReplacing || this.#isStopping) return;
    this.#isReplacing = true;
    this.#started = this.#started.then(async (server) => {
      server.parts.logs.of.server.info("starting again with a new storage id");
      await server.stop();
      return this.#launch();
    });
    this.#started.catch(this.#onFailure);
  }
}
