// Finds what may come next on a command line, from the program's own definitions.
import type { Argument, Command, Option } from "commander";
import type { GlobalOptions } from "../commands/global-options.js";
import { completePath } from "./tree-paths.js";
import { expand } from "./words.js";

export interface Candidate {
  /** The whole word. */
  readonly word: string;
  readonly description?: string;
}

/** The shell knows best how to complete its own files and programs. */
type Completion = readonly Candidate[] | "files" | "programs";

const REDIRECTION = /^\d*[<>]+$/;

/** How far the finished words have got. */
class Position {
  command: Command;
  operandCount = 0;
  takesOptions = true;
  /** The option whose value is next. */
  awaiting: Option | undefined;
  readonly values = new Map<Option, string | true>();

  constructor(program: Command) {
    this.command = program;
  }

  get options(): Option[] {
    const help = this.command.createHelp();
    help.showGlobalOptions = true;
    return [...help.visibleOptions(this.command), ...help.visibleGlobalOptions(this.command)];
  }

  get argument(): Argument | undefined {
    const all = this.command.registeredArguments;
    return all[this.operandCount] ?? all.find(({ variadic }) => variadic);
  }

  /** Whether the command that `lock` runs has begun, whose words are its own. */
  get isInForeignCommand(): boolean {
    return this.argument?.name() === "command" && this.operandCount >= this.command.registeredArguments.length;
  }

  pass(word: string): void {
    const { awaiting, command } = this;
    this.awaiting = undefined;
    if (awaiting) this.values.set(awaiting, word);
    else if (this.takesOptions && word === "--") this.takesOptions = false;
    else if (this.takesOptions && /^-./s.test(word)) this.#passOption(word);
    else if (word !== "help" || command.commands.length === 0) {
      const named = command.commands.find((each) => each.name() === word || each.aliases().includes(word));
      if (named && this.operandCount === 0) this.command = named;
      else this.operandCount++;
      if (this.isInForeignCommand) this.takesOptions = false;
    }
  }

  /** As in `--dir`, `--dir=/a`, `-qd` and `-d/a`. */
  #passOption(word: string): void {
    const [, flag, rest] = /^(--[^=]*)(?:=(.*))?$/s.exec(word) ?? /^(-.)(.+)?$/s.exec(word) ?? [];
    const option = this.options.find(({ short, long }) => flag === short || flag === long);
    if (!option) return;
    if (option.required && rest === undefined) this.awaiting = option;
    else this.values.set(option, option.required ? (rest ?? "") : true);
    if (!option.required && rest && flag === option.short) this.#passOption(`-${rest}`);
  }
}

/** The environment's, and those on the line. */
function globalOptions(program: Command, { values }: Position): GlobalOptions {
  const options = { ...program.opts() };
  for (const [option, value] of values) {
    if (!program.options.includes(option)) continue;
    const parse = (text: string): unknown => (option.parseArg ? option.parseArg(text, undefined) : text);
    options[option.attributeName()] = value === true ? !option.negate : parse(expand(value));
  }
  return options;
}

/** The kind of value is taken from its name in the usage text, such as <file> or <path>. */
async function completeValue(
  slot: Argument | Option,
  typed: string,
  options: () => GlobalOptions,
): Promise<Completion> {
  if (slot.argChoices) return slot.argChoices.map((word) => ({ word }));
  const kind = "flags" in slot ? /<(\w+)/.exec(slot.flags)?.[1] : slot.name();
  if (kind === "file" || kind === "folder") return "files";
  if (kind === "command") return "programs";
  if (kind !== "path") return [];
  if (slot.name() !== "dir") return (await completePath(typed, options())).map((word) => ({ word }));
  const paths = await completePath(typed, { ...options(), dir: "/" });
  return paths.filter((word) => word.endsWith("/") || word === typed).map((word) => ({ word }));
}

function completeSubcommand(command: Command, typed: string): Candidate[] {
  return command
    .createHelp()
    .visibleCommands(command)
    .flatMap((each) => {
      // An alias is offered only where the name itself does not fit.
      const word = [each.name(), ...each.aliases()].find((name) => name.startsWith(typed));
      return word ? { word, description: each.description() } : [];
    });
}

async function completeWord(program: Command, position: Position, typed: string): Promise<Completion> {
  const { command, awaiting, argument } = position;
  const options = (): GlobalOptions => globalOptions(program, position);
  if (awaiting) return completeValue(awaiting, typed, options);
  if (position.isInForeignCommand) return "files";
  if (position.takesOptions && typed.startsWith("-")) {
    const option = position.options.find(({ long, required }) => required && typed.startsWith(`${long}=`));
    if (!option) return position.options.flatMap(({ long, description }) => (long ? { word: long, description } : []));
    const flag = `${option.long}=`;
    const values = await completeValue(option, typed.slice(flag.length), options);
    return typeof values === "string" ? values : values.map(({ word }) => ({ word: flag + word }));
  }
  if (command.commands.length > 0) return position.operandCount === 0 ? completeSubcommand(command, typed) : [];
  return argument ? completeValue(argument, typed, options) : [];
}

/** `words` follow the program's name, and the last is the one being typed. */
export async function complete(program: Command, words: readonly string[]): Promise<Completion> {
  const typed = words.at(-1) ?? "";
  if (REDIRECTION.test(words.at(-2) ?? "")) return "files";
  const position = new Position(program);
  for (const word of words.slice(0, -1)) position.pass(word);
  const found = await completeWord(program, position, typed);
  if (typeof found === "string") return found;
  const fitting = found.filter(({ word }) => word.startsWith(typed));
  return [...new Map(fitting.map((candidate) => [candidate.word, candidate])).values()];
}
