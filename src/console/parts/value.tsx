// A value, shown as text, JSON or hex.
import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import { type Bytes, fromText, toHex, toText, visible } from "../data/bytes.js";

export const FORMS = { text: "Text", json: "JSON", hex: "Hex" } as const;
export type Form = keyof typeof FORMS;

const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"\s*:?|\{\s*\}|\[\s*\]|[{}[\],]|[^\s{}[\],"]+/g;
/** An element for each token of a large document would freeze the page. */
const MAX_COLOURED_TOKENS = 20_000;
/** Deeper levels are not indented further, or a small value could fill gigabytes. */
const MAX_INDENT = 24;

export function asJson(contents: Bytes): string | undefined {
  const text = toText(contents)?.replace(/^\ufeff/, "");
  try {
    JSON.parse(text ?? "");
    return text;
  } catch {
    return undefined;
  }
}

export function bestForm(contents: Bytes): Form {
  if (toText(contents) === undefined || contents.includes("\0")) return "hex";
  return /^\s*[{[]/.test(asJson(contents) ?? "") ? "json" : "text";
}

function classOf(token: string): string | undefined {
  if (token.startsWith('"')) return token.endsWith(":") ? "key" : "string";
  return /^[\w-]/.test(token) ? "literal" : undefined;
}

/** Works on the tokens, because parsing would round large numbers and drop repeated keys. */
function indent(json: string): (VNode | string)[] | string {
  const tokens = json.match(JSON_TOKEN) ?? [];
  const isColoured = tokens.length <= MAX_COLOURED_TOKENS;
  let depth = 0;
  const lineBreak = (change: number): string => {
    depth += change;
    return `\n${"  ".repeat(Math.min(depth, MAX_INDENT))}`;
  };
  const parts = tokens.map((token) => {
    if (token === "{" || token === "[") return token + lineBreak(1);
    if (token === "}" || token === "]") return lineBreak(-1) + token;
    if (token === ",") return token + lineBreak(0);
    const kind = classOf(token);
    if (!kind) return token.replace(/\s/g, "");
    const bare = kind === "key" ? `${token.slice(0, -1).trimEnd()}: ` : token.trimEnd();
    const text = /[^ -~]/.test(bare) ? visible(fromText(bare)) : bare;
    return isColoured ? <span class={kind}>{text}</span> : text;
  });
  return isColoured ? parts : parts.join("");
}

function hexDump(contents: Bytes): string {
  const lines: string[] = [];
  for (let offset = 0; offset < contents.length; offset += 16) {
    const row = contents.slice(offset, offset + 16);
    lines.push(`${offset.toString(16).padStart(6, "0")}  ${toHex(row).padEnd(47)}  ${row.replace(/[^ -~]/g, "·")}`);
  }
  return lines.join("\n");
}

function show(contents: Bytes, form: Form): VNode {
  if (contents === "") return <p class="empty">The file is empty.</p>;
  const json = form === "json" ? asJson(contents) : undefined;
  if (form === "json" && json === undefined) return <p class="empty">This is not JSON.</p>;
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it may scroll, and the keyboard must be able to do that.
    <pre class={`value ${form}`} tabIndex={0}>
      {json !== undefined ? indent(json) : form === "hex" ? hexDump(contents) : visible(contents, "\n\t")}
    </pre>
  );
}

export function Value({ contents, form }: { contents: Bytes; form: Form }): VNode {
  return useMemo(() => show(contents, form), [contents, form]);
}
