import type { Command } from "commander";
import type { Client } from "../../client/client.js";
import { InvalidArgumentError, LogCabinError } from "../../client/errors.js";
import { contentsToBytes, joinPath, parentOf, pathToBytes, resolvePath } from "../../client/paths.js";
import type { ContentsCondition, Operation, TreeOptions } from "../../client/types.js";
import { JsonObject, parseJson } from "../../json/input.js";
import { KIB, MAX_FILE_BYTES, MAX_VALUE_BYTES, MIB } from "../../protocol/limits.js";
import { fromByteString, toByteString } from "../../protocol/values.js";
import { readLines } from "../../text/lines.js";
import { plural } from "../../text/printable.js";
import { Failure, quote } from "../../tree/failure.js";
import { formatPath, isWithin, parsePath } from "../../tree/path.js";
import { say } from "../connection-options.js";
import { CommandFailure, DETAILED, detailedStatusOf } from "../exit-statuses.js";
import { printJson, progressReporter, readInput } from "../io.js";
import { UsageError } from "../run-program.js";
import { DotNames } from "./dot-names.js";
import { action, type GlobalOptions } from "./global-options.js";
import { withTree } from "./with-tree.js";

const MAX_INPUT_BYTES = 2048 * MIB;
const MAX_BATCH_BYTES = 512 * KIB;
const MAX_BATCH_OPERATIONS = 500;
/** Charged for each directory that a step may create, to keep a batch within the changes allowed to a transaction. */
const BYTES_PER_DIRECTORY = 64;
const KEYS = ["type", "path", "pathBase64", "contents", "contentsBase64"];

type ImportOptions = GlobalOptions & { readonly fromZookeeper?: string; readonly zookeeperLogins?: string };

interface Item {
  readonly line: number;
  /** Canonical, as a byte string. */
  readonly path: string;
  /** Undefined for a directory. */
  readonly contents: Buffer | undefined;
}

interface Counts {
  readonly files: number;
  readonly directories: number;
}

function parseItem(text: string, line: number): Item {
  if (!/^\s*\{\s*\S/.test(text)) {
    throw new UsageError(`line ${line}: expected an object; write one object per line, as export does, and no array`);
  }
  const json: JsonObject = new JsonObject(parseJson(text, line), `line ${line}`, KEYS);
  const type = json.oneOf("type", ["file", "directory"]);
  const names = parsePath(Buffer.from(json.textOrBytes("path")));
  if (names instanceof Failure) json.refuse(names.message);
  const path = formatPath(names);
  if (type === "directory" && json.has("contents")) json.refuse("a directory has no contents");
  const contents = type === "file" ? Buffer.from(json.textOrBytes("contents")) : undefined;
  if (contents && (contents.length > MAX_VALUE_BYTES || path.length + contents.length > MAX_FILE_BYTES)) {
    json.refuse(
      `the file is too large: a value may have ${MAX_VALUE_BYTES} bytes, and ${MAX_FILE_BYTES} with its path`,
    );
  }
  return { line, path, contents };
}

function* readItems(input: Buffer): Generator<Item, void> {
  for (const { number, text, wellFormed } of readLines(input)) {
    if (!wellFormed) throw new UsageError(`line ${number}: this is not UTF-8 or UTF-16; save the file as UTF-8`);
    if (text.trim() !== "") yield parseItem(text, number);
  }
}

/** The tree that the input describes. */
class Outline {
  readonly dotNames = new DotNames();
  readonly #files = new Map<string, number>();
  readonly #directories = new Set(["/"]);
  readonly #inside: string;

  constructor(workingDirectory: string) {
    this.#inside = joinPath(pathToBytes(workingDirectory).toString("latin1"), "");
  }

  get counts(): Counts {
    return { files: this.#files.size, directories: this.#directories.size - 1 };
  }

  /** Passes the items on. Throws at the first that contradicts an earlier one, or lies outside the working directory. */
  *adding(items: Iterable<Item>): Generator<Item, void> {
    for (const item of items) {
      this.#add(item);
      yield item;
    }
  }

  #add({ line, path, contents }: Item): void {
    const [files, directories, inside] = [this.#files, this.#directories, this.#inside];
    const refuse = (problem: string): never => {
      throw new UsageError(`line ${line}: ${problem}`);
    };
    // The directories above it come with an export of the whole tree, and would be created anyway.
    if (!path.startsWith(inside) && (contents || !inside.startsWith(joinPath(path, ""))))
      refuse(`${quote(path)} is outside --dir, and import does not move paths; edit them, or leave --dir out`);
    if (contents && directories.has(path)) refuse(`${quote(path)} is a directory, so it cannot be a file too`);
    if (contents && files.has(path)) refuse(`${quote(path)} is on line ${files.get(path)} too; keep one`);
    for (let above = contents ? parentOf(path) : path; !directories.has(above); above = parentOf(above)) {
      if (files.has(above))
        refuse(`${quote(above)} is a file on line ${files.get(above)}, so it cannot be a directory`);
      directories.add(above);
      this.dotNames.noteDirectory(above, line);
    }
    this.dotNames.noteListed(path, line);
    if (contents) files.set(path, line);
  }
}

interface Step {
  readonly line: number;
  readonly operation: Operation;
  readonly bytes: number;
}

function* stepsOf(items: Iterable<Item>): Generator<Step, void> {
  let lastDirectory = "/";
  for (const { line, path, contents } of items) {
    const directory = contents ? parentOf(path) : path;
    if (directory !== lastDirectory) {
      const bytes = directory.length + BYTES_PER_DIRECTORY * directory.split("/").length;
      yield { line, operation: { op: "makeDirectory", path: fromByteString(directory) }, bytes };
    }
    lastDirectory = directory;
    if (!contents) continue;
    yield {
      line,
      operation: { op: "write", path: fromByteString(path), contents },
      bytes: path.length + contents.length,
    };
  }
}

function* batchesOf(items: Iterable<Item>): Generator<Step[], void> {
  let [batch, bytes] = [[] as Step[], 0];
  for (const step of stepsOf(items)) {
    if (batch.length === MAX_BATCH_OPERATIONS || (batch.length > 0 && bytes + step.bytes > MAX_BATCH_BYTES)) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(step);
    bytes += step.bytes;
  }
  if (batch.length > 0) yield batch;
}

function guardBreaker(conditions: readonly ContentsCondition[], workingDirectory: string): (step: Step) => boolean {
  const guards = conditions.map(({ path, contents }) => ({
    path: toByteString(pathToBytes(resolvePath(workingDirectory, path))),
    contents: contentsToBytes(contents),
  }));
  return ({ operation }) =>
    guards.some(({ path, contents }) => {
      const changed = toByteString(operation.path as Buffer);
      if (operation.op !== "write") return isWithin(changed, path);
      return path === changed && !(operation.contents as Buffer).equals(contents);
    });
}

/** Throws unless all of the input can be imported. */
export function checkImport(
  input: Buffer,
  workingDirectory = "/",
  conditions: readonly ContentsCondition[] = [],
): { counts: Counts; warning: string | undefined } {
  if (readItems(input).next().done)
    throw new UsageError("the input is empty, which an export never is; did that fail?");
  const outline = new Outline(workingDirectory);
  const breaksGuard = guardBreaker(conditions, workingDirectory);
  let culprit: Step | undefined;
  let stopsTheRest = false;
  // Each batch is guarded, so one that broke a condition would stop the rest, and every later attempt too.
  for (const batch of batchesOf(outline.adding(readItems(input)))) {
    if (culprit) stopsTheRest = true;
    else culprit = batch.find(breaksGuard);
  }
  if (stopsTheRest)
    throw new UsageError(
      `line ${culprit?.line} changes a path that --condition names; guard with a file, and put its line last`,
    );
  return { counts: outline.counts, warning: outline.dotNames.check() };
}

async function apply(client: Client, guard: TreeOptions, input: Buffer, options: GlobalOptions): Promise<void> {
  const report = progressReporter(options);
  let hasBegun = false;
  for (const batch of batchesOf(readItems(input))) {
    const operations = batch.map(({ operation }) => operation);
    await client.transaction({ operations }, guard).catch((error: unknown) => {
      if (!(error instanceof LogCabinError)) throw error;
      const culprit = batch[error.failedOperation ?? 0]?.line;
      const done = hasBegun ? `the lines before ${batch[0]?.line} were imported, and ` : "";
      const status = hasBegun ? DETAILED.mayHaveBeenApplied : detailedStatusOf(error);
      const remedy = error instanceof InvalidArgumentError ? "; take out the lines for that path" : "";
      throw new CommandFailure(`line ${culprit}: ${error.message}${remedy}; ${done}importing again is safe`, status);
    });
    hasBegun = true;
    report(`imported through line ${batch.at(-1)?.line}`);
  }
}

async function importTree(file: string | undefined, options: GlobalOptions): Promise<void> {
  const input = await readInput(file, MAX_INPUT_BYTES);
  let checked: ReturnType<typeof checkImport>;
  try {
    checked = checkImport(input, resolvePath("/", options.dir ?? "/"), options.condition);
  } catch (error) {
    const isMistake = error instanceof UsageError || error instanceof InvalidArgumentError;
    throw isMistake ? new UsageError(`nothing was imported: ${error.message}`) : error;
  }
  const { counts, warning } = checked;
  if (warning) say(options, "WARNING", warning);
  await withTree(options, (client, guard) => apply(client, guard, input, options));
  const directories = plural(counts.directories, "directory", "directories");
  if (options.json) await printJson(counts);
  else say(options, "NOTICE", `imported ${plural(counts.files, "file")} and ${directories}`);
}

async function runImport(file: string | undefined, options: ImportOptions): Promise<void> {
  const { fromZookeeper, zookeeperLogins } = options;
  if (fromZookeeper === undefined && zookeeperLogins !== undefined)
    throw new UsageError("--zookeeper-logins needs --from-zookeeper");
  if (fromZookeeper === undefined) return importTree(file, options);
  if (file !== undefined) throw new UsageError("give either a file or --from-zookeeper");
  const { importFromZooKeeper } = await import("../zookeeper/import.js");
  return importFromZooKeeper(fromZookeeper, options);
}

export function addImportCommand(program: Command): void {
  program
    .command("import [file]")
    .description("add what export printed, from the file or stdin, replacing files of the same path")
    .option("--from-zookeeper <hosts>", "copy a ZooKeeper's lasting znodes instead; add /PATH for one subtree")
    .option("--zookeeper-logins <file>", "a user:password on each line, for znodes that are not open to all")
    .action(action(runImport));
}
