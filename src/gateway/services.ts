import type { Client } from "../client/client.js";
import type { ClientOptions } from "../client/types.js";
import type { ClusterLink } from "./cluster-link.js";
import type { OpenAnswers } from "./http/long-answers.js";
import type { Metrics } from "./metrics.js";
import type { Walks } from "./routes/walks.js";

/** What the routes work with. Each names the parts that it uses. */
export interface Services {
  readonly client: Client;
  /** What the client was made from, for the calls that go to each server directly. */
  readonly cluster: string;
  readonly clientOptions: ClientOptions;
  readonly readOnly: boolean;
  readonly link: ClusterLink;
  readonly open: OpenAnswers;
  readonly walks: Walks;
  readonly metrics: Metrics;
  /** Aborted when the gateway begins to stop, which ends every stream and wait. */
  readonly stopping: AbortSignal;
  readonly onBug: (error: unknown) => void;
}
