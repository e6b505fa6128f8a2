// Keeps a view's data fresh.
import { useEffect, useState } from "preact/hooks";

const RETRY_MS = 700;

export interface Live<Data> {
  /** The last that was loaded. It stays through a failure. */
  readonly data?: Data | undefined;
  readonly error?: Error | undefined;
}

export interface Source<Data> {
  load(signal: AbortSignal): Promise<Data>;
  /** Settles when it is time to load again. */
  wait(data: Data, tookMs: number, signal: AbortSignal): Promise<unknown>;
}

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Loads this often, or less often if that would keep the gateway busy for over a fifth of the time. */
export function every(periodMs: number): Source<unknown>["wait"] {
  return (_, tookMs) => sleep(Math.max(periodMs, 4 * tookMs));
}

function useIsShown(): boolean {
  const [isShown, setShown] = useState(!document.hidden);
  useEffect(() => {
    const update = (): void => setShown(!document.hidden);
    document.addEventListener("visibilitychange", update);
    return () => document.removeEventListener("visibilitychange", update);
  }, []);
  return isShown;
}

/** Starts afresh when `key` changes. A hidden tab rests, since a browser gives all tabs six connections between them. */
export function useLive<Data>(key: string, source: Source<Data>): Live<Data> {
  const [live, setLive] = useState<Live<Data>>({});
  const isShown = useIsShown();
  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    const follow = async (): Promise<void> => {
      while (!signal.aborted) {
        try {
          const startedAt = performance.now();
          const data = await source.load(signal);
          if (signal.aborted) return;
          setLive({ data });
          await source.wait(data, performance.now() - startedAt, signal).catch(() => sleep(RETRY_MS));
        } catch (error) {
          if (!signal.aborted) setLive(({ data }) => ({ data, error: error as Error }));
          await sleep(RETRY_MS);
        }
      }
    };
    if (isShown) void follow();
    return () => controller.abort();
  }, [key, isShown]);
  return live;
}
