const LEVELS = ["SILENT", "ERROR", "WARNING", "NOTICE", "VERBOSE"] as const;
export type LogLevel = (typeof LEVELS)[number];

/** The first rule whose pattern starts or ends a component's name gives its level. */
export type LogPolicy = readonly { readonly pattern: string; readonly level: LogLevel }[];

export const SERVER_COMPONENTS = ["server", "raft", "storage", "peers", "rpc", "stats"] as const;

const MAX_POLICY_LENGTH = 4096;

export class LogPolicyError extends Error {}

export function parseLogPolicy(text: string): LogPolicy {
  if (text.length > MAX_POLICY_LENGTH)
    throw new LogPolicyError(`a log policy may have ${MAX_POLICY_LENGTH} characters`);
  const rules = text.split(",").filter((rule) => rule.trim() !== "");
  return rules.map((rule) => {
    const at = rule.lastIndexOf("@");
    const name = rule.slice(at + 1).trim();
    const level = LEVELS.find((each) => each === name.toUpperCase());
    if (!level) throw new LogPolicyError(`${JSON.stringify(name)} is not a log level: use one of ${LEVELS.join(", ")}`);
    return { pattern: rule.slice(0, Math.max(0, at)).trim(), level };
  });
}

export function formatLogPolicy(policy: LogPolicy): string {
  return policy.map(({ pattern, level }) => (pattern ? `${pattern}@${level}` : level)).join(",") || "NOTICE";
}

function matches(component: string, pattern: string): boolean {
  return component.startsWith(pattern.toLowerCase()) || component.endsWith(pattern.toLowerCase());
}

export function levelFor(policy: LogPolicy, component: string): LogLevel {
  return policy.find(({ pattern }) => matches(component, pattern))?.level ?? "NOTICE";
}

/** A warning, if any rule can apply to no part of a server. LogCabin's patterns name its source files, and are such. */
export function describeIdleRules(policy: LogPolicy): string[] {
  const idle = policy.filter(({ pattern }) => !SERVER_COMPONENTS.some((component) => matches(component, pattern)));
  if (idle.length === 0) return [];
  const rules = JSON.stringify(formatLogPolicy(idle).slice(0, 200));
  return [`in the log policy, ${rules} matches no component; they are ${SERVER_COMPONENTS.join(", ")}`];
}

export function allows(policy: LogPolicy, component: string, level: LogLevel): boolean {
  return LEVELS.indexOf(levelFor(policy, component)) >= LEVELS.indexOf(level);
}
