import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Bytes, fromText, visible } from "../data/bytes.js";
import { goTo } from "../data/place.js";

interface SearchProps {
  readonly label: string;
  readonly initial?: Bytes | undefined;
  /** What it throws is shown below the field. */
  readonly linkFor: (typed: Bytes) => string | Promise<string>;
}

/** One field, which leads to another place. The slash key reaches it from anywhere. */
export function Search({ label, initial = "", linkFor }: SearchProps): VNode {
  const [problem, setProblem] = useState("");
  const onSubmit = async (event: SubmitEvent): Promise<void> => {
    event.preventDefault();
    const from = location.hash;
    setProblem("");
    try {
      const link = await linkFor(fromText(String(new FormData(event.target as HTMLFormElement).get("search"))));
      if (location.hash === from) goTo(link);
    } catch (error) {
      setProblem((error as Error).message);
    }
  };
  return (
    <form class="search" onSubmit={onSubmit}>
      <input
        name="search"
        type="search"
        aria-label={label}
        aria-keyshortcuts="/"
        placeholder={label}
        defaultValue={visible(initial)}
        autocapitalize="off"
        autocomplete="off"
        spellcheck={false}
      />
      <button type="submit">Go</button>
      <p class="hint" aria-live="polite">
        {problem}
      </p>
    </form>
  );
}
