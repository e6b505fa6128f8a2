import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { isConflict } from "../data/api.js";
import { Notice } from "./notice.js";

export interface Submission {
  readonly isBusy: boolean;
  readonly error: Error | undefined;
  /** Resolves once `work` has ended, however it did. */
  submit(work: () => Promise<void>): Promise<void>;
}

export function useSubmission(): Submission {
  const [state, setState] = useState<Omit<Submission, "submit">>({ isBusy: false, error: undefined });
  const submit = async (work: () => Promise<void>): Promise<void> => {
    if (state.isBusy) return;
    setState({ isBusy: true, error: undefined });
    const error = await work().catch((thrown: Error) => thrown);
    setState({ isBusy: false, error: error ?? undefined });
  };
  return { ...state, submit };
}

interface DialogProps {
  readonly title: string;
  readonly verb: string;
  readonly isDangerous?: boolean;
  /** What to say when the action's condition does not hold. */
  readonly conflict?: string;
  readonly act: () => Promise<void>;
  readonly onClose: () => void;
  /** For the button alone, and not for Escape. */
  readonly onCancel?: () => void;
  readonly children: ComponentChildren;
}

/** A modal form. The browser keeps the focus inside it, closes it at Escape, and gives the focus back. */
export function Dialog({ title, verb, isDangerous, conflict, act, onClose, onCancel, children }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const { isBusy, error, submit } = useSubmission();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const close = (): void => dialog.current?.close();
  const cancel = (): void => {
    onCancel?.();
    close();
  };
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    void submit(() => act().then(close));
  };
  return (
    <dialog ref={dialog} onClose={onClose} aria-labelledby="dialog-title">
      <form onSubmit={onSubmit}>
        <h2 id="dialog-title">{title}</h2>
        {children}
        {error && <Notice tone="bad">{(isConflict(error) && conflict) || error.message}</Notice>}
        <div class="actions end">
          <button type="button" onClick={cancel}>
            Cancel
          </button>
          <button type="submit" class={isDangerous ? "danger solid" : "solid"} aria-disabled={isBusy}>
            {verb}
          </button>
        </div>
      </form>
    </dialog>
  );
}
