// Strict reading of JSON that users write. Each mistake is reported with its place.
import { isUtf8 } from "node:buffer";
import jsonc from "jsonc-parser";
import { InvalidArgumentError } from "../client/errors.js";
import { readLines } from "../text/lines.js";

const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

/** JSON.parse does not always say where. */
function findMistake(text: string): jsonc.ParseError | undefined {
  let first: jsonc.ParseError | undefined;
  const onError = (error: jsonc.ParseErrorCode, offset: number, length: number): never => {
    first = { error, offset, length };
    throw first;
  };
  try {
    jsonc.visit(text, { onError }, { disallowComments: true });
  } catch {
    // The first mistake ends the search, and so does nesting too deep for the stack.
  }
  return first;
}

function placeOf(text: string, offset: number | undefined, firstLine: number): string {
  const lines = text.slice(0, offset).split("\n");
  return `line ${firstLine + lines.length - 1}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
}

/** JSON.parse keeps only the last, which could drop a transaction's conditions. The text must be valid JSON. */
function refuseRepeatedKeys(text: string, firstLine: number): void {
  const scanner = jsonc.createScanner(text, true);
  const openObjects: Set<string>[] = [];
  let [key, keyOffset] = ["", 0];
  for (scanner.scan(); scanner.getTokenOffset() < text.length; scanner.scan()) {
    const first = text[scanner.getTokenOffset()];
    if (first === "{") openObjects.push(new Set());
    else if (first === "}") openObjects.pop();
    else if (first === '"') [key, keyOffset] = [scanner.getTokenValue(), scanner.getTokenOffset()];
    if (first !== ":") continue;
    if (openObjects.at(-1)?.has(key)) {
      const name = JSON.stringify(key.slice(0, 80));
      throw new InvalidArgumentError(
        `${placeOf(text, keyOffset, firstLine)}: the key ${name} is given twice; keep one`,
      );
    }
    openObjects.at(-1)?.add(key);
  }
}

/** `firstLine` is the line of the input that the text starts on. */
export function parseJson(text: string, firstLine: number): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    const first = findMistake(text.slice(0, 8_000_000));
    const place = placeOf(text, first?.offset, firstLine);
    const problem = first ? jsonc.printParseErrorCode(first.error).replace(/\B[A-Z]/g, " $&") : "unreadable";
    throw new InvalidArgumentError(`${place}: this is not valid JSON (${problem.toLowerCase()})`);
  }
  refuseRepeatedKeys(text, firstLine);
  return value;
}

/** One JSON value, from bytes in any of the encodings that editors save. */
export function parseJsonDocument(input: Buffer): unknown {
  const isPlain = isUtf8(input) && !input.includes(0) && !input.includes("\ufeff");
  if (isPlain) return parseJson(input.toString().replace(/\r\n?/g, "\n"), 1);
  const lines = [...readLines(input)];
  const malformed = lines.find(({ wellFormed }) => !wellFormed);
  if (malformed) {
    throw new InvalidArgumentError(`line ${malformed.number}: this is not UTF-8 or UTF-16; save the file as UTF-8`);
  }
  return parseJson(lines.map(({ text }) => text).join("\n"), 1);
}

/** An object or array is not spelt out, since it may nest too deeply for that. */
function describe(value: unknown): string {
  if (typeof value === "object" && value !== null) return Array.isArray(value) ? "an array" : "an object";
  return JSON.stringify(value)?.slice(0, 80) ?? "missing";
}

/** A JSON object whose keys are all known. */
export class JsonObject {
  readonly #fields: Readonly<Record<string, unknown>>;
  readonly #place: string;

  constructor(value: unknown, place: string, knownKeys: readonly string[]) {
    this.#place = place;
    if (typeof value !== "object" || value === null || Array.isArray(value)) this.refuse("expected an object");
    this.#fields = value as Record<string, unknown>;
    const unknown = Object.keys(value).find((key) => !knownKeys.includes(key));
    if (unknown !== undefined)
      this.refuse(`unknown key ${JSON.stringify(unknown)}; the keys are ${knownKeys.join(", ")}`);
  }

  refuse(problem: string): never {
    throw new InvalidArgumentError(`${this.#place}: ${problem}`);
  }

  has(key: string): boolean {
    return this.#fields[key] !== undefined || this.#fields[`${key}Base64`] !== undefined;
  }

  text(key: string): string {
    const value = this.#fields[key];
    if (typeof value !== "string")
      this.refuse(value === undefined ? `"${key}" is missing` : `"${key}" must be a string`);
    if (/[\ud800-\udfff]/u.test(value)) this.refuse(`"${key}" is not valid text; give bytes as "${key}Base64"`);
    return value;
  }

  /** Given as text under `key`, or under `keyBase64`. */
  textOrBytes(key: string): string | Buffer {
    const encodedKey = `${key}Base64`;
    if (this.#fields[encodedKey] === undefined) return this.text(key);
    if (this.#fields[key] !== undefined) this.refuse(`give "${key}" or "${encodedKey}", not both`);
    const encoded = this.text(encodedKey);
    if (!BASE64.test(encoded) || encoded.length % 4 !== 0) this.refuse(`"${encodedKey}" is not padded base64`);
    return Buffer.from(encoded, "base64");
  }

  oneOf<Choice extends string>(key: string, choices: readonly Choice[]): Choice {
    const choice = choices.find((each) => each === this.#fields[key]);
    return choice ?? this.refuse(`"${key}" must be one of ${choices.join(", ")}, not ${describe(this.#fields[key])}`);
  }

  boolean(key: string): boolean {
    const value = this.#fields[key];
    return typeof value === "boolean" ? value : this.refuse(`"${key}" must be true or false`);
  }

  wholeNumber(key: string): number {
    const value = this.#fields[key];
    if (typeof value === "number" && Number.isSafeInteger(value) && value >= 0) return value;
    return this.refuse(`"${key}" must be a whole number`);
  }

  /** Empty when absent. */
  array(key: string): unknown[] {
    const value = this.#fields[key] ?? [];
    return Array.isArray(value) ? value : this.refuse(`"${key}" must be an array`);
  }
}
