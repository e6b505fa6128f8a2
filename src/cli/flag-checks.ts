// Finds the options on a command line that will have no effect.
import type { Command } from "commander";

type Warn = (text: string) => void;

/** Which of these options, named as in `opts()`, were typed. Defaults and variables do not count. */
export function typedFlags(program: Command, names: readonly string[]): string[] {
  return program.options
    .filter((option) => names.includes(option.attributeName()))
    .filter((option) => program.getOptionValueSource(option.attributeName()) === "cli")
    .map((option) => `--${option.name()}`);
}

/** The words that name a subcommand, as in "members add". */
export function fullName(command: Command): string {
  return command.parent?.parent ? `${fullName(command.parent)} ${command.name()}` : command.name();
}

function withSubcommands(command: Command): Command[] {
  return [command, ...command.commands.flatMap(withSubcommands)];
}

/**
 * Warns of an empty value, a stray "=", and a value that a later one overrides. They are not errors, because LogCabin
 * allows them, and shell aliases rely on overriding. Call this once every subcommand has been added.
 */
export function warnOfLostValues(program: Command, warn: Warn, repeatable: readonly string[] = []): void {
  const warnings = new Map<string, string>();
  for (const command of withSubcommands(program)) {
    for (const option of command.options.filter((each) => each.required && !repeatable.includes(each.name()))) {
      const [name, values] = [option.name(), new Set<string>()];
      command.on(`option:${name}`, (value: string) => {
        if (values.add(value).size > 1) {
          warnings.set(name, `--${name} is given more than once; only the last, ${JSON.stringify(value)}, counts`);
        } else if (value === "") warnings.set(name, `the value of --${name} is empty; is a variable unset?`);
        else if (option.short && value.startsWith("=")) {
          warnings.set(name, `the value of --${name} is ${JSON.stringify(value)}; write no "=" after ${option.short}`);
        }
      });
    }
  }
  program.hook("preAction", () => {
    for (const warning of warnings.values()) warn(warning);
  });
}
