// A value that is being typed.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Bytes, fromHex, fromText, toHex, toText } from "../data/bytes.js";

const NOT_HEX = "Write hex as pairs of digits, such as 00 ff.";

export interface Draft {
  readonly text: string;
  readonly as: "text" | "crlf" | "hex";
}

/** A text box turns every line ending into a line feed, so a value that mixes them is only safe in hex. */
export function draftOf(contents: Bytes): Draft {
  const text = toText(contents);
  if (text !== undefined && !/[\r\0]/.test(text)) return { text, as: "text" };
  if (text === undefined || /[\r\n\0]/.test(text.replaceAll("\r\n", ""))) return { text: toHex(contents), as: "hex" };
  return { text: text.replaceAll("\r\n", "\n"), as: "crlf" };
}

export function contentsOf({ text, as }: Draft): Bytes {
  const contents = as === "hex" ? fromHex(text) : fromText(as === "crlf" ? text.replaceAll("\n", "\r\n") : text);
  if (contents === undefined) throw new Error(NOT_HEX);
  return contents;
}

function toggleHex(draft: Draft): Draft {
  if (draft.as !== "hex") return { text: toHex(contentsOf(draft)), as: "hex" };
  const asText = draftOf(contentsOf(draft));
  if (asText.as === "hex") throw new Error("These bytes would not survive being edited as text.");
  return asText;
}

export function DraftField({ draft, onChange }: { draft: Draft; onChange: (draft: Draft) => void }): VNode {
  const [hint, setHint] = useState("");
  const switchForm = (event: Event): void => {
    try {
      onChange(toggleHex(draft));
      setHint("");
    } catch (error) {
      event.preventDefault();
      setHint((error as Error).message);
    }
  };
  return (
    <div class="field">
      <div class="spread">
        <label for="contents">Contents</label>
        <label class="check">
          <input type="checkbox" checked={draft.as === "hex"} onClick={switchForm} /> Hex
        </label>
      </div>
      <textarea
        id="contents"
        spellcheck={false}
        autocapitalize="off"
        value={draft.text}
        onInput={({ currentTarget }) => onChange({ ...draft, text: currentTarget.value })}
        onKeyDown={({ key, ctrlKey, metaKey, currentTarget }) => {
          if (key === "Enter" && (ctrlKey || metaKey)) currentTarget.form?.requestSubmit();
        }}
      />
      <p class="hint" aria-live="polite">
        {hint || "Ctrl+Enter saves."}
      </p>
    </div>
  );
}
