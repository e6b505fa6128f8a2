import type { VNode } from "preact";
import { type Bytes, fromText, visible } from "../data/bytes.js";
import { goTo } from "../data/place.js";

interface SearchProps {
  readonly label: string;
  readonly initial?: Bytes | undefined;
  readonly linkFor: (typed: Bytes) => string;
}

/** One field, which leads to another place. The slash key reaches it from anywhere. */
export function Search({ label, initial = "", linkFor }: SearchProps): VNode {
  const onSubmit = (event: SubmitEvent): void => {
    event.preventDefault();
    goTo(linkFor(fromText(String(new FormData(event.target as HTMLFormElement).get("search")))));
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
    </form>
  );
}
