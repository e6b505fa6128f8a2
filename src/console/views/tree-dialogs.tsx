// Creating and removing.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Bytes, fromText, joinPath, namesOf, parentOf, visible } from "../data/bytes.js";
import { goTo, linkTo } from "../data/place.js";
import { makeDirectory, remove, writeFile } from "../data/tree.js";
import type { Stat } from "../data/types.js";
import { Dialog } from "../parts/dialog.js";
import { contentsOf, DraftField, draftOf } from "../parts/draft.js";
import { counted } from "../parts/format.js";

export type Errand = { readonly kind: "file" | "directory" } | { readonly kind: "remove"; readonly stat: Stat };

interface Props {
  readonly path: Bytes;
  readonly onClose: () => void;
}

function Create({ path, kind, onClose }: Props & { kind: "file" | "directory" }): VNode {
  const [name, setName] = useState("");
  const [draft, setDraft] = useState(draftOf(""));
  const act = async (): Promise<void> => {
    const names = namesOf(fromText(name));
    if (names.length === 0 || names.some((each) => each === "." || each === "..")) {
      throw new Error('Give a name other than "." and "..". Slashes in it make directories on the way.');
    }
    const target = joinPath(path, ...names);
    await (kind === "file" ? writeFile(target, contentsOf(draft), 0) : makeDirectory(target));
    goTo(linkTo("tree", target));
  };
  const conflict = "Conflict: something of that name exists already, and was left as it is.";
  return (
    <Dialog title={`New ${kind}`} verb="Create" conflict={conflict} act={act} onClose={onClose}>
      <div class="field">
        <label for="name">Name</label>
        <input
          id="name"
          required
          autocomplete="off"
          autocapitalize="off"
          spellcheck={false}
          value={name}
          onInput={({ currentTarget }) => setName(currentTarget.value)}
        />
        <p class="hint">
          In <span class="mono">{visible(path)}</span>
        </p>
      </div>
      {kind === "file" && <DraftField draft={draft} onChange={setDraft} />}
    </Dialog>
  );
}

function Remove({ path, stat, onClose }: Props & { stat: Stat }): VNode {
  const act = async (): Promise<void> => {
    await remove(path, stat);
    goTo(linkTo("tree", parentOf(path)));
  };
  const conflict = "Conflict: it has changed since you asked, so it was not removed. Cancel, and look at it again.";
  const below = stat.type === "directory" && stat.size > 0;
  return (
    <Dialog
      title={`Remove this ${stat.type}?`}
      verb="Remove"
      isDangerous
      conflict={conflict}
      act={act}
      onClose={onClose}
    >
      <p class="mono">{visible(path)}</p>
      <p>
        {below && `It holds ${counted(stat.size, "item")}, and everything below it goes too. `}
        This cannot be undone.
      </p>
    </Dialog>
  );
}

export function TreeDialog({ errand, ...props }: Props & { errand: Errand }): VNode {
  return errand.kind === "remove" ? <Remove {...props} stat={errand.stat} /> : <Create {...props} kind={errand.kind} />;
}
