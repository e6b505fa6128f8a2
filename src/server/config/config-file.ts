import { readLines } from "../../text/lines.js";
import { ConfigError, findKey } from "./keys.js";

/** A key and its text, with where they came from, for messages. */
export interface Assignment {
  readonly name: string;
  readonly value: string;
  readonly origin: string;
  /** Where each further line of the value is. */
  readonly continuedAt?: readonly string[];
}

const QUOTES: Readonly<Record<string, string>> = { '"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019" };

export function unquote(text: string, origin: string): string {
  const closing = QUOTES[text[0] ?? ""];
  if (!closing) return text;
  if (text.length > 1 && text.endsWith(closing)) return text.slice(1, -1).trim();
  throw new ConfigError(`${origin}: the quote in ${text} is not closed; "#" starts a comment even inside quotes`);
}

/** A line that neither sets a key nor continues a value. LogCabin ignores it. */
export interface StrayLine {
  readonly stray: string;
  readonly origin: string;
}

/** As in an INI or TOML file. An IPv6 address has brackets too, but also colons. */
export function isHeading(line: string): boolean {
  return /^\[[^:=]*\]$/.test(line);
}

/**
 * Whether the value goes on in `line`, even past blank lines and comments. That lets an operator comment out one
 * address of a list, or one file name.
 */
function isUnfinished({ name, value }: Assignment, line: string): boolean {
  if (value.trim() === "") return /(addresses|file)$/i.test(name);
  return /(addresses|policy)$/i.test(name) && (value.endsWith(",") || line.startsWith(","));
}

/** The lines of a value after its first. */
export function furtherLines({ value, continuedAt = [] }: Assignment): StrayLine[] {
  const lines = value.split("\n");
  return continuedAt.map((origin, at) => ({ stray: lines[at + 1] ?? "", origin }));
}

/** The assignments are in the order of the file, so a later one overrides an earlier. */
export function parseConfigFile(bytes: Buffer, file: string): (Assignment | StrayLine)[] {
  const assignments: { name: string; value: string; origin: string; continuedAt: string[] }[] = [];
  const strays: StrayLine[] = [];
  let lastLineOfValue = 0;
  for (const { number, text, wellFormed } of readLines(bytes)) {
    const origin = `${file}, line ${number}`;
    const line = text.replace(/#.*|\u200b/gs, "").trim();
    if (line === "") continue;
    if (line.includes("\0") || (!wellFormed && line.includes("\ufffd"))) {
      throw new ConfigError(`${origin}: this is not UTF-8 or UTF-16 text; save the file as UTF-8`);
    }
    const equals = line.indexOf("=");
    const previous = assignments.at(-1);
    if (equals > 0) {
      assignments.push({ name: line.slice(0, equals).trim(), value: line.slice(equals + 1), origin, continuedAt: [] });
      lastLineOfValue = number;
    } else if (equals === 0 || findKey(/^\w*/.exec(line)?.[0] ?? "")) {
      throw new ConfigError(`${origin}: expected "key = value", but found ${JSON.stringify(line.slice(0, 80))}`);
    } else if (previous && !isHeading(line) && (number === lastLineOfValue + 1 || isUnfinished(previous, line))) {
      previous.value += `\n${line}`;
      previous.continuedAt.push(origin);
      lastLineOfValue = number;
    } else {
      strays.push({ stray: line, origin });
    }
  }
  const tidy = ({ name, value, origin, continuedAt = [] }: Assignment): Assignment => {
    const text = value.trim();
    // A value may begin on the line after its key.
    const further = continuedAt.slice(continuedAt.length + 1 - text.split("\n").length);
    return { name: unquote(name, origin), value: text, origin, continuedAt: further };
  };
  return [...assignments.map(tidy), ...strays];
}
