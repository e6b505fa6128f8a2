// Holds back a value that should be JSON and is not, until the user says that it is meant.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Bytes } from "../data/bytes.js";
import { Notice } from "./notice.js";
import { asJson, bestForm } from "./value.js";

interface JsonGuard {
  /** Throws unless the contents may go to this path, in place of any of `replaced`. */
  check(path: Bytes, contents: Bytes, replaced?: readonly Bytes[]): void;
  readonly warning: VNode | false;
}

export function useJsonGuard(): JsonGuard {
  const [isBroken, setBroken] = useState(false);
  const [isMeant, setMeant] = useState(false);
  const check = (path: Bytes, contents: Bytes, replaced: readonly Bytes[] = []): void => {
    const isExpected = /\.json$/i.test(path) || replaced.some((each) => bestForm(each) === "json");
    const fails = isExpected && asJson(contents) === undefined;
    setBroken(fails);
    if (fails && !isMeant) throw new Error("Not saved.");
  };
  const warning = isBroken && (
    <Notice tone="warn">
      <strong>This is not valid JSON,</strong> which the file's readers may expect.
      <label class="check">
        <input type="checkbox" checked={isMeant} onChange={() => setMeant(!isMeant)} /> Save it anyway
      </label>
    </Notice>
  );
  return { check, warning };
}
