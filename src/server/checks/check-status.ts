import type { extended } from "../../protocol/generated/messages.js";
import type { Uses } from "../parts.js";
import { explainDispute, explainFault } from "./explanations.js";

export type CheckParts = Uses<"replica" | "config" | "counters" | "diskChecks">;

interface CheckStatus {
  /** Set while it serves nobody. */
  readonly problem: string | undefined;
  readonly warnings: string[];
  readonly checks: extended.ServerStatus.Checks.$Properties;
}

function outcomeOf({ replica: { checks }, diskChecks }: CheckParts): string {
  if (checks.fault) return checks.fault.stage === "givenUp" ? "givenUp" : "reloading";
  if (checks.disputedIndex !== undefined) return "disputed";
  return diskChecks.warning ? "damaged" : "ok";
}

/** How the self-checks stand, for `status` and `/readyz`. */
export function checkStatus(parts: CheckParts): CheckStatus {
  const { replica, config, counters, diskChecks } = parts;
  const { fault, disputedIndex, agreedIndex, wholeAgreedAt } = replica.checks;
  const warnings = [
    fault && explainFault(fault),
    disputedIndex !== undefined && explainDispute(config, disputedIndex),
    diskChecks.warning,
  ];
  return {
    problem: fault && `its state is wrong, and ${fault.stage === "givenUp" ? "stays so" : "is being replaced"}`,
    warnings: warnings.filter((text) => typeof text === "string"),
    checks: {
      outcome: outcomeOf(parts),
      agreedIndex,
      stateCheckedAt: wholeAgreedAt,
      diskCheckedAt: diskChecks.soundAt,
      reloads: counters.stateReloads,
    },
  };
}
