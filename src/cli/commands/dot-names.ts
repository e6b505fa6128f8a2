import { plural } from "../../text/printable.js";
import { quote } from "../../tree/failure.js";
import { UsageError } from "../run-program.js";

const ENDS_IN_DOTS = /\/\.\.?$/;

/**
 * The names `.` and `..` in an import. A tree may hold them, and then its export has a line for each. One that appears
 * only inside other paths was meant to lead elsewhere, and would instead become a directory of that name.
 */
export class DotNames {
  /** By path, the first line that has it. */
  readonly #listed = new Map<string, number>();
  readonly #implied = new Map<string, number>();

  noteListed(path: string, line: number): void {
    if (ENDS_IN_DOTS.test(path) && !this.#listed.has(path)) this.#listed.set(path, line);
  }

  /** Call once for each directory. */
  noteDirectory(path: string, line: number): void {
    if (ENDS_IN_DOTS.test(path)) this.#implied.set(path, line);
  }

  /** Throws for a name that has no line of its own. Returns a warning if there are others. */
  check(): string | undefined {
    for (const [path, line] of this.#implied) {
      if (this.#listed.has(path)) continue;
      throw new UsageError(
        `line ${line}: import does not resolve "." or "..", so this would create a directory ${quote(path)}; write the path without them, or if that is its name, add a line for that directory`,
      );
    }
    const [first] = this.#listed;
    if (!first) return undefined;
    const [path, line] = first;
    return `line ${line}: ${quote(path)} is imported as it stands, because import does not resolve "." or ".." (${plural(this.#listed.size, "such name")} in all)`;
  }
}
