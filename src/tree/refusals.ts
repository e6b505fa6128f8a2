// Why the tree refuses an operation. Sessions remember these texts, so they are part of the replicated state.
import { MAX_FILE_BYTES, MAX_LEASED_FILES, MAX_VALUE_BYTES } from "../protocol/limits.js";
import { Failure, quote } from "./failure.js";
import { formatPath, type Path } from "./path.js";

export function fault(kind: "lookup" | "type", path: Path, depth: number, problem: string): Failure {
  return new Failure(kind, `${quote(formatPath(path, depth))} ${problem}`);
}

/** `otherLeasedFiles` is 0 unless the write gives the file its first lease. */
export function checkFile(path: string, contents: string, otherLeasedFiles: number): Failure | undefined {
  let problem: string | undefined;
  if (contents.length > MAX_VALUE_BYTES) {
    problem = `${contents.length} bytes of contents pass the limit of ${MAX_VALUE_BYTES}`;
  } else if (path.length + contents.length > MAX_FILE_BYTES) {
    problem = `its path and contents together pass the limit of ${MAX_FILE_BYTES} bytes`;
  } else if (otherLeasedFiles >= MAX_LEASED_FILES) {
    problem = `${MAX_LEASED_FILES} files have a lease already, which is the limit`;
  }
  return problem === undefined ? undefined : new Failure("limit", `cannot write ${quote(path)}: ${problem}`);
}

export function noRoom(path: Path, bytes: number, maxBytes: number): Failure {
  const problem = `the tree is full, at ${bytes} of ${maxBytes} bytes`;
  return new Failure("limit", `no room for ${quote(formatPath(path))}: ${problem}; remove files or raise maxTreeBytes`);
}
