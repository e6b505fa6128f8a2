// Edits a file. A save is conditional on the version that the edit began from, so it overwrites nothing unseen.
import type { VNode } from "preact";
import { useLayoutEffect } from "preact/hooks";
import { isConflict } from "../data/api.js";
import { type Bytes, isPlaceInQueue } from "../data/bytes.js";
import { type TreeNode, writeFile } from "../data/tree.js";
import { discard, keptWork, useWork } from "../data/unsaved.js";
import { useSubmission } from "../parts/dialog.js";
import { contentsOf, type Draft, DraftField, draftOf } from "../parts/draft.js";
import { useJsonGuard } from "../parts/json-guard.js";
import { Notice } from "../parts/notice.js";
import { bestForm, Value } from "../parts/value.js";

export interface Original {
  readonly contents: Bytes;
  /** 0 when there was no file. */
  readonly modified: number;
}

interface Edit {
  readonly original: Original;
  readonly draft: Draft;
  readonly lastLease: number | undefined;
}

interface EditorProps {
  readonly path: Bytes;
  readonly original: Original;
  /** What is at the path now. */
  readonly current: TreeNode;
  /** The lease that the file had when it was last seen. */
  readonly lastLease: number | undefined;
  readonly onClose: () => void;
}

export function unsavedEdit(path: Bytes): Edit | undefined {
  return keptWork<Edit>({ kind: "edit", path });
}

function Conflict({ current, revision }: { current: TreeNode; revision: number }): VNode {
  return (
    <Notice tone="warn">
      <strong>Conflict:</strong> this file was {current.type === "file" ? "changed" : "removed"} while you were editing
      it.
      {current.type === "file" && ` At revision ${revision} it holds:`}
      {current.type === "file" && <Value contents={current.contents} form={bestForm(current.contents)} />}
    </Notice>
  );
}

export function Editor({ path, original, current, lastLease, onClose }: EditorProps): VNode {
  const subject = { kind: "edit", path } as const;
  const [{ draft }, setEdit] = useWork<Edit>(subject, () => ({
    original,
    draft: draftOf(original.contents),
    lastLease,
  }));
  const { isBusy, error, submit } = useSubmission();
  const json = useJsonGuard();
  useLayoutEffect(() => document.getElementById("contents")?.focus(), []);
  const close = (): void => {
    discard(subject);
    onClose();
  };
  const save = (modified: number): void =>
    void submit(async () => {
      const contents = contentsOf(draft);
      json.check(path, contents, [original.contents, current.type === "file" ? current.contents : ""]);
      await writeFile(path, contents, modified);
      close();
    });
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    save(original.modified);
  };
  const latest = current.type === "missing" ? 0 : current.stat.modified;
  // While a save is under way, the change may be its own.
  const isOvertaken = latest !== original.modified && !isBusy;
  const wasLeased = current.type === "missing" && lastLease !== undefined;
  return (
    <form class="card editor" onSubmit={onSubmit}>
      <DraftField draft={draft} onChange={(changed) => setEdit({ original, draft: changed, lastLease })} />
      {current.type === "file" && lastLease !== undefined && (
        <p>
          This file ends with lease {lastLease}, even after you save.
          {isPlaceInQueue(path) && " It is a place in a lock's queue, which its holder loses if you change it."}
        </p>
      )}
      {json.warning}
      {error && (
        <Notice tone="bad">{isConflict(error) ? "Not saved, because the file has changed." : error.message}</Notice>
      )}
      {wasLeased && (
        <Notice tone="warn">
          <strong>This file was leased, and is gone.</strong> It belonged to lease {lastLease}, whose holder may have
          stopped. If you create it again, it will have no lease, and never expire.
        </Notice>
      )}
      {isOvertaken && !wasLeased && <Conflict current={current} revision={latest} />}
      <div class="actions end">
        <button type="button" onClick={close}>
          {isOvertaken ? "Discard my edit" : "Cancel"}
        </button>
        {(wasLeased || (isOvertaken && current.type !== "directory")) && (
          <button type="button" class="danger" onClick={() => save(latest)}>
            {wasLeased ? "Create it without a lease" : "Replace it with mine"}
          </button>
        )}
        {!wasLeased && (
          <button type="submit" class="solid" aria-disabled={isBusy}>
            Save
          </button>
        )}
      </div>
    </form>
  );
}
