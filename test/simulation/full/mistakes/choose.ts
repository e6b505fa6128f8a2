import { callServer } from "../../../../src/client/cluster/server-calls.js";
import { extended } from "../../../../src/protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../../../src/protocol/services.js";
import type { Server } from "../../server.js";
import { Violation } from "../../world.js";
import { App } from "../app.js";
import type { FullCluster } from "../full-cluster.js";

/** The call that `logcabin choose ADDRESS` makes. */
export async function choose(cluster: FullCluster, { address }: Server): Promise<void> {
  const app = new App(cluster, address);
  const platform = cluster.internet.platformOf({ host: app, loop: app });
  const interpret = (body: Buffer): extended.ChoiceReply => extended.ChoiceReply.decode(body);
  const call = { service: Service.extended, opcode: ExtendedOp.choose, interpret };
  const { error } = await callServer(address, call, {}, undefined, { platform });
  if (error) throw new Violation("lineage", `choosing ${address} failed: ${error}`);
}
