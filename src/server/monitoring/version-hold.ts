// Reminds the operator of `holdStateMachineVersion`, which is easily left in place.
import { SUPPORTED_VERSION } from "../../state/state.js";
import type { Uses } from "../parts.js";

const LOOK_PERIOD_MS = 1000;

export function versionHoldWarning({ config, stateMachine }: Uses<"config" | "stateMachine">): string | undefined {
  const { heldVersion } = config.replica;
  if (heldVersion === undefined || heldVersion >= SUPPORTED_VERSION) return undefined;
  const { version } = stateMachine.state;
  const setting = `holdStateMachineVersion = ${heldVersion}`;
  return version > heldVersion
    ? `${setting} comes too late: the cluster is at version ${version} already, and never goes back; remove the key`
    : `${setting} keeps the cluster from version ${SUPPORTED_VERSION}; to finish the upgrade, remove the key and restart`;
}

/** The version is known only once the log has been applied, so this keeps looking. Returns how to stop. */
export function logVersionHold(parts: Uses<"config" | "stateMachine" | "logs">): () => void {
  let logged: string | undefined;
  const look = (): void => {
    const warning = versionHoldWarning(parts);
    if (warning && warning !== logged) parts.logs.of.server.warn(warning);
    logged = warning;
  };
  const timer = versionHoldWarning(parts) ? setInterval(look, LOOK_PERIOD_MS) : undefined;
  return () => clearInterval(timer);
}
