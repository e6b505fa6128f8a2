import { type Logger, pino } from "pino";
import { type LogLevel, type LogPolicy, levelFor, SERVER_COMPONENTS } from "../../text/log-policy.js";
import type { LogOutput } from "./log-output.js";

type Component = (typeof SERVER_COMPONENTS)[number];

const PINO_LEVELS: Readonly<Record<LogLevel, string>> = {
  SILENT: "silent",
  ERROR: "error",
  WARNING: "warn",
  NOTICE: "info",
  VERBOSE: "debug",
};
const LEVEL_NAMES = Object.fromEntries(Object.entries(PINO_LEVELS).map(([ours, pinos]) => [pinos, ours]));

const REPEAT_AFTER_MS = 30_000;
const MAX_TOPICS = 1000;

/** One pino logger per component, at the levels that the policy gives. */
export class Logs {
  readonly output: LogOutput;
  readonly of: Readonly<Record<Component, Logger>>;
  #policy: LogPolicy = [];
  readonly #lastDueAt = new Map<string, number>();

  constructor(output: LogOutput, policy: LogPolicy) {
    this.output = output;
    const formatters = { level: (label: string): object => ({ level: LEVEL_NAMES[label] }) };
    const root = pino({ base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters }, output);
    const children = SERVER_COMPONENTS.map((component) => [component, root.child({ component })]);
    this.of = Object.fromEntries(children) as Record<Component, Logger>;
    this.policy = policy;
  }

  get policy(): LogPolicy {
    return this.#policy;
  }

  set policy(policy: LogPolicy) {
    this.#policy = policy;
    for (const component of SERVER_COMPONENTS) this.of[component].level = PINO_LEVELS[levelFor(policy, component)];
  }

  /** True at most twice a minute for one topic. */
  isDue(topic: string): boolean {
    const now = performance.now();
    if (now - (this.#lastDueAt.get(topic) ?? Number.NEGATIVE_INFINITY) < REPEAT_AFTER_MS) return false;
    if (this.#lastDueAt.size >= MAX_TOPICS) this.#lastDueAt.clear();
    this.#lastDueAt.set(topic, now);
    return true;
  }

  warnSometimes(component: Component, topic: string, text: string): void {
    if (this.isDue(topic)) this.of[component].warn(text);
  }
}
