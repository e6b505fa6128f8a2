// Edits a file. A save is conditional on the version that the edit began from, so it overwrites nothing unseen.
import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { isConflict } from "../data/api.js";
import type { Bytes } from "../data/bytes.js";
import { type TreeNode, writeFile } from "../data/tree.js";
import { useSubmission } from "../parts/dialog.js";
import { contentsOf, DraftField, draftOf } from "../parts/draft.js";
import { Notice } from "../parts/notice.js";
import { bestForm, Value } from "../parts/value.js";

export interface Original {
  readonly contents: Bytes;
  /** 0 when there was no file. */
  readonly modified: number;
}

interface EditorProps {
  readonly path: Bytes;
  readonly original: Original;
  /** What is at the path now. */
  readonly current: TreeNode;
  readonly onClose: () => void;
}

export function Editor({ path, original, current, onClose }: EditorProps): VNode {
  const [draft, setDraft] = useState(() => draftOf(original.contents));
  const { isBusy, error, submit } = useSubmission();
  useLayoutEffect(() => document.getElementById("contents")?.focus(), []);
  const save = (modified: number): void =>
    void submit(async () => {
      await writeFile(path, contentsOf(draft), modified);
      onClose();
    });
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    save(original.modified);
  };
  const latest = current.type === "missing" ? 0 : current.stat.modified;
  // While a save is under way, the change may be its own.
  const isOvertaken = latest !== original.modified && !isBusy;
  return (
    <form class="card editor" onSubmit={onSubmit}>
      <DraftField draft={draft} onChange={setDraft} />
      {error && (
        <Notice tone="bad">{isConflict(error) ? "Not saved, because the file has changed." : error.message}</Notice>
      )}
      {isOvertaken && (
        <Notice tone="warn">
          <strong>Conflict:</strong> this file was {current.type === "file" ? "changed" : "removed"} while you were
          editing it.
          {current.type === "file" && ` At revision ${latest} it holds:`}
          {current.type === "file" && <Value contents={current.contents} form={bestForm(current.contents)} />}
        </Notice>
      )}
      <div class="actions end">
        <button type="button" onClick={onClose}>
          {isOvertaken ? "Discard my edit" : "Cancel"}
        </button>
        {isOvertaken && current.type !== "directory" && (
          <button type="button" class="danger" onClick={() => save(latest)}>
            Replace it with mine
          </button>
        )}
        <button type="submit" class="solid" aria-disabled={isBusy}>
          Save
        </button>
      </div>
    </form>
  );
}
