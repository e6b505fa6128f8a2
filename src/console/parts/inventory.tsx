// Shows what a dangerous action would take with it, and looks again just before it is done.
import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { ApiError, type Call } from "../data/api.js";

const UNSUPPORTED = 501;

interface Source<Data> {
  load(call: Call): Promise<Data>;
  hasGrown(shown: Data, now: Data): boolean;
  /** As in "removed". */
  readonly verb: string;
}

interface Inventory<Data> {
  readonly data: Data | undefined;
  /** Stands for the data while there is none. */
  readonly placeholder: VNode;
  /** Throws if more would go than was shown. It does so only once, or what keeps growing could never go. */
  confirm(): Promise<void>;
}

export function useInventory<Data>({ load, hasGrown, verb }: Source<Data>): Inventory<Data> {
  const [{ data, error }, setState] = useState<{ data?: Data; error?: Error }>({});
  const hasWarned = useRef(false);
  useEffect(() => {
    const controller = new AbortController();
    load({ signal: controller.signal }).then(
      (loaded) => setState((later) => ({ data: later.data ?? loaded })),
      (thrown: Error) => setState((later) => ({ ...later, error: thrown })),
    );
    return () => controller.abort();
  }, []);
  const confirm = async (): Promise<void> => {
    // Old servers cannot say, and the dialog has told the user so.
    if (hasWarned.current || (error instanceof ApiError && error.status === UNSUPPORTED)) return;
    const now = await load({});
    setState({ data: now });
    if (data !== undefined && !hasGrown(data, now)) return;
    hasWarned.current = true;
    throw new Error(`It holds more than was shown, so it was not ${verb}. Look again, and confirm to go on.`);
  };
  const placeholder = (
    <p class="hint">{error ? `What it holds cannot be shown: ${error.message}` : "Looking at what it holds…"}</p>
  );
  return { data, placeholder, confirm };
}

export function InventoryList({ label, children }: { label: string; children: ComponentChildren }): VNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it may scroll, and the keyboard must be able to do that.
    <ul class="inventory" aria-label={label} tabIndex={0}>
      {children}
    </ul>
  );
}
