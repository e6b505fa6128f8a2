// `logcabin choose`: a person decides between a cluster and one that was recovered or restored from it.
import { client, extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode } from "../../protocol/values.js";
import { decoding, type Route } from "../calls/router.js";
import type { Uses } from "../parts.js";

type Parts = Uses<"standing" | "config" | "replica">;

function choose({ standing, config, replica }: Parts): extended.ChoiceReply.$Properties {
  const { stopped, verdicts } = standing;
  if (stopped?.kind === "forked") return { error: `there is no choice of clusters to make here: ${stopped.why}` };
  if (verdicts.length > 0) return { changed: standing.choose(), clusterId: replica.clusterId };
  return {
    error: `server ${config.serverId} knows of no rival to its cluster, so there is nothing to choose; see \`logcabin status\``,
  };
}

export function choiceRoute(parts: Parts): Route {
  const handle = decoding(client.Empty, (_, call) => call.reply(encode(extended.ChoiceReply, choose(parts))));
  return { service: Service.extended, opcode: ExtendedOp.choose, name: "choose", needs: "administer", handle };
}
