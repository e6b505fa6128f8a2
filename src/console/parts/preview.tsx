// The start of a value, where the user has not asked for that value, and others may be looking on.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Bytes, namesOf, visible } from "../data/bytes.js";

const CHARACTERS = 120;
const SECRET_WORD =
  /secret|pass(w|ph|code)|token|credential|private|bearer|cookie|(api|access|signing|license).?key|(?<![a-z])(pass|pwd?|pin|keys?|auth|creds?|dsn|salt|jwt|pem|p12|pfx|env|id_(rsa|dsa|ecdsa|ed25519))(?![a-z])/i;
/** A URL with a password in it, or a long run of letters and digits such as a random key. */
const SECRET_SHAPE = /:\/\/[^\s/]*:[^\s/]*@|(?=[\w+/=-]{0,31}\d)[\w+/=-]{32}/;

function mayBeSecret(text: string): boolean {
  // So that the words of "dbPass" stand apart.
  return SECRET_WORD.test(text.replace(/([a-z])([A-Z])/g, "$1 $2"));
}

/** It is a guess, which errs toward hiding. */
export function Preview({ path, contents }: { path: Bytes; contents: Bytes }): VNode {
  const [isAskedFor, setAskedFor] = useState(false);
  const isHidden = !isAskedFor && (mayBeSecret(path) || mayBeSecret(contents) || SECRET_SHAPE.test(contents));
  if (!isHidden) return <span>{visible(contents, "\n\t").slice(0, CHARACTERS)}</span>;
  const label = `Show the value of ${visible(namesOf(path).at(-1) ?? "/")}`;
  return (
    <button type="button" class="reveal" aria-label={label} onClick={() => setAskedFor(true)}>
      Show
    </button>
  );
}
