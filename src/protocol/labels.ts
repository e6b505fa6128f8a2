// What the library and the state machine must agree on about a lease's label.
import { MAX_LABEL_BYTES } from "./limits.js";

/** Why a label cannot be kept, if it cannot. */
export function findLabelProblem(label: string): string | undefined {
  const bytes = Buffer.byteLength(label);
  if (bytes <= MAX_LABEL_BYTES) return undefined;
  return `the label has ${bytes} bytes, and the limit is ${MAX_LABEL_BYTES}; shorten it`;
}

/** Cuts text that no user chose down to the limit, between two characters. */
export function fitLabel(text: string): string {
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(MAX_LABEL_BYTES)).read);
}
