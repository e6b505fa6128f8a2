// Tells the options of `logcabin lock` from those of the command that it runs.
import type { Command, Option } from "commander";
import { warn } from "../client-program.js";

/** "lock" and its path. */
const OPERANDS_BEFORE_COMMAND = 2;

function isFlag(word: string | undefined): boolean {
  return /^-./s.test(word ?? "");
}

/** Whether the next word is this one's value, as it is after `--ttl` or `-qd`, but not after `--ttl=5s` or `-d/a`. */
function awaitsValue(word: string, options: readonly Option[]): boolean {
  const valued = options.filter(({ required }) => required);
  if (word.startsWith("--")) return valued.some(({ long }) => long === word);
  const letters = word.slice(1).split("");
  return letters.findIndex((letter) => valued.some(({ short }) => short === `-${letter}`)) === letters.length - 1;
}

/** Undefined when this is not `lock`, or when a `--` has ended the options already. */
function findCommandStart(args: readonly string[], options: readonly Option[]): number | undefined {
  for (let at = 0, operands = 0; at < args.length; at++) {
    const word = args[at] as string;
    if (word === "--") return undefined;
    if (isFlag(word)) at += Number(awaitsValue(word, options));
    else if (operands === 0 && word !== "lock") return undefined;
    else if (operands++ === OPERANDS_BEFORE_COMMAND) return at;
  }
  return undefined;
}

/** Puts `--` before the command of a `lock` that has none there, since options are otherwise taken from anywhere. */
export function shieldLockedCommand(program: Command, args: readonly string[]): readonly string[] {
  const lock = program.commands.find((command) => command.name() === "lock");
  const options = [...program.options, ...(lock?.options ?? [])];
  const start = findCommandStart(args, options);
  if (start === undefined) return args;

  const command = args.slice(start);
  const remark = (text: string): void =>
    void program.hook("preAction", () => warn(program, `${text}; write "lock [options] PATH -- COMMAND..."`));
  const firstFlag = command.findIndex(isFlag);
  if (command[firstFlag] === "--" && isFlag(command[firstFlag + 1])) {
    // As in `lock /l ls -- -l`, which is how every other subcommand takes an argument with a dash.
    remark(`the -- before ${command[firstFlag + 1]} ends logcabin's options, and is not passed on`);
    return args;
  }
  const lookalike = command.find((word) =>
    options.some(({ short, long }) => word === short || word.split("=")[0] === long),
  );
  if (lookalike) remark(`${lookalike} goes to ${command[0]}, not to logcabin`);
  return [...args.slice(0, start), "--", ...command];
}
