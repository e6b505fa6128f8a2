import { readLines } from "../../text/lines.js";
import { ConfigError, findKey } from "./keys.js";

/** A key and its text, with where they came from, for messages. */
export interface Assignment {
  readonly name: string;
  readonly value: string;
  readonly origin: string;
}

const QUOTES: Readonly<Record<string, string>> = { '"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019" };

export function unquote(text: string, origin: string): string {
  const closing = QUOTES[text[0] ?? ""];
  if (!closing) return text;
  if (text.length > 1 && text.endsWith(closing)) return text.slice(1, -1).trim();
  throw new ConfigError(`${origin}: the quote in ${text} is not closed; "#" starts a comment even inside quotes`);
}

/** In the order of the file, so a later one overrides an earlier. */
export function parseConfigFile(bytes: Buffer, file: string): Assignment[] {
  const assignments: { name: string; value: string; origin: string }[] = [];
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
      assignments.push({ name: line.slice(0, equals).trim(), value: line.slice(equals + 1), origin });
    } else if (equals < 0 && previous && !findKey(/^\w*/.exec(line)?.[0] ?? "")) {
      previous.value += `\n${line}`;
    } else {
      throw new ConfigError(`${origin}: expected "key = value", but found ${JSON.stringify(line.slice(0, 80))}`);
    }
  }
  return assignments.map(({ name, value, origin }) => ({ name: unquote(name, origin), value: value.trim(), origin }));
}
