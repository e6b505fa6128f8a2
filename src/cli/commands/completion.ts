import { Argument, type Command } from "commander";
import { type Candidate, complete } from "../completion/candidates.js";
import { SCRIPTS, type Shell } from "../completion/scripts.js";
import { quoteForBash, splitLine } from "../completion/words.js";
import { print } from "../io.js";

/** Bash replaces only the end of a word: what follows an open quote, or a character such as `=` or `:`. */
function linesForBash(candidates: readonly Candidate[], line: string, replaced: string): string[] {
  const { words, quote } = splitLine(line.slice(0, line.length - replaced.length));
  const kept = words.at(-1) ?? "";
  return candidates.flatMap(({ word }) => quoteForBash(word.slice(kept.length), quote) ?? []);
}

async function answer(program: Command, shell: Shell, line: string, replaced = ""): Promise<void> {
  // A prompt is no place for complaints, whether of a mistyped option or of a cluster that is down.
  const found = await complete(program, splitLine(line).words.slice(1)).catch(() => []);
  if (typeof found === "string") return print(found, "\n");
  const described = ({ word, description }: Candidate): string => (description ? `${word}\t${description}` : word);
  const lines = shell === "bash" ? linesForBash(found, line, replaced) : found.map(described);
  return print(["words", ...lines, ""].join("\n"));
}

export function addCompletionCommand(program: Command): void {
  const shellArgument = (): Argument => new Argument("<shell>", "which shell").choices(Object.keys(SCRIPTS));
  program
    .command("completion")
    .addArgument(shellArgument())
    .description("print a script that completes commands, options and paths in the tree")
    .addHelpText("after", "\nThe comment at the top of the script says how to load it.")
    .action((shell: Shell) => print(SCRIPTS[shell]));
  program
    .command("__complete", { hidden: true })
    .addArgument(shellArgument())
    .arguments("<line> [replaced]")
    .action((shell: Shell, line: string, replaced?: string) => answer(program, shell, line, replaced));
}
