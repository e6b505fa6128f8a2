// Takes a shell's quoting off an unfinished command line, and puts it on again. Nothing is ever evaluated.

interface SplitLine {
  /** The last is the one being typed, and may be empty. */
  readonly words: string[];
  /** The quote that is still open at the end, or else empty. */
  readonly quote: string;
}

export function splitLine(line: string): SplitLine {
  const words: string[] = [];
  let word: string | undefined;
  let quote = "";
  for (let at = 0; at < line.length; at++) {
    const [character, next = ""] = [line[at] as string, line[at + 1]];
    if (!quote && /[ \t\n]/.test(character)) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else if (character === "\\" && (!quote || (quote === '"' && /^["$`\\]?$/.test(next)))) {
      if (next !== "\n") word = (word ?? "") + next;
      at++;
    } else if (quote ? character === quote : /["']/.test(character)) {
      quote = quote ? "" : character;
      word ??= "";
    } else {
      word = (word ?? "") + character;
    }
  }
  return { words: [...words, word ?? ""], quote };
}

/** Bash inserts a candidate as it is. Undefined for text that cannot be written inside the open quote. */
export function quoteForBash(text: string, quote: string): string | undefined {
  if (quote === "'") return text.includes("'") ? undefined : text;
  if (quote === '"') return text.includes("!") ? undefined : text.replace(/["$`\\]/g, "\\$&");
  return text.replace(/[^\w%+,./:=@\u0080-\uffff-]/g, "\\$&");
}

/** The two expansions that an option's value commonly needs: a leading `~`, and exported variables. */
export function expand(value: string): string {
  return value
    .replace(/^~(?=\/)/, () => process.env.HOME ?? "~")
    .replace(
      /\$(?:(\w+)|\{(\w+)\})/g,
      (whole, bare?: string, braced?: string) => process.env[bare ?? braced ?? ""] ?? whole,
    );
}
