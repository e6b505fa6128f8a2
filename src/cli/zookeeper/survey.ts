// Reads all of an ensemble's lasting znodes, before any is copied.
import { znodes as wire } from "../../protocol/generated/messages.js";
import { KIB, MAX_PAYLOAD_BYTES, MIB } from "../../protocol/limits.js";
import { encode, fromByteString } from "../../protocol/values.js";
import { Code, nameOfCode, Op } from "../../protocol/zookeeper/codes.js";
import { JuteWriter, readText } from "../../protocol/zookeeper/jute.js";
import { MAX_IMPORTED_NODES } from "../../protocol/zookeeper/limits.js";
import { readAcl, readStat, writeAcl } from "../../protocol/zookeeper/records.js";
import { problemWithAcl, problemWithPath } from "../../state/znodes/import.js";
import { CONFIG_NODE, isSystemPath } from "../../state/znodes/paths.js";
import { quote } from "../../tree/failure.js";
import { type Source, SourceError } from "./source.js";

const NODES_AT_ONCE = 200;
const BATCH_BYTES = 256 * KIB;
const MAX_NODE_BYTES = MAX_PAYLOAD_BYTES - 256;
const MAX_TOTAL_BYTES = 2048 * MIB;
const NEEDS_LOGIN =
  "give --zookeeper-logins a file with a user:password that has READ and ADMIN on it, or the super user's; if you did, check the password";

interface Found {
  /** An `Import` of this one node. Undefined for one that every ensemble has. */
  readonly encoded: Buffer | undefined;
  readonly children: readonly string[];
}

function stop(path: string, problem: string): never {
  throw new SourceError(`cannot copy ${quote(path)}: ${problem}`);
}

export class Survey {
  /** Each is the body of one command. Parents come before their children. */
  readonly batches: Buffer[] = [];
  nodeCount = 0;
  ephemeralCount = 0;
  #batch: Buffer[] = [];
  #batchBytes = 0;
  #totalBytes = 0;

  constructor(
    private readonly source: Source,
    private readonly hasCertificates: boolean,
  ) {}

  async run(top: string, report: (count: number) => void): Promise<void> {
    for (let end = top.indexOf("/", 1); end > 0; end = top.indexOf("/", end + 1))
      this.#keep((await this.#read(top.slice(0, end), true))?.encoded);
    let level = [top];
    while (level.length > 0) {
      const next: string[] = [];
      for (let at = 0; at < level.length; at += NODES_AT_ONCE) {
        for (const found of await Promise.all(
          level.slice(at, at + NODES_AT_ONCE).map((path) => this.#read(path, false)),
        )) {
          if (!found && level[0] === top) stop(top, "there is no such lasting znode");
          this.#keep(found?.encoded);
          for (const child of found?.children ?? []) next.push(child);
        }
        report(this.nodeCount);
      }
      level = next;
    }
    this.#endBatch();
  }

  /** Undefined for an ephemeral, and for one that has been removed since it was listed. */
  async #read(path: string, isAncestor: boolean): Promise<Found | undefined> {
    const { source } = this;
    const at = (out: JuteWriter): unknown => out.data(path).boolean(false);
    const answers = await Promise.all([
      source.call(Op.exists, at),
      source.call(Op.getData, at),
      source.call(Op.getAcl, (out) => out.data(path)),
      source.call(Op.getChildren, at),
    ]);
    const [exists, data, acl, children] = answers;
    if (answers.some(({ code }) => code === Code.noNode)) return undefined;
    if (exists.code === Code.ok && readStat(exists.body).ephemeralOwner !== 0) {
      this.ephemeralCount++;
      return undefined;
    }
    const failure = answers.find(({ code }) => code !== Code.ok)?.code;
    if (failure)
      stop(
        path,
        failure === Code.noAuth ? `it may not be read; ${NEEDS_LOGIN}` : `ZooKeeper answered ${nameOfCode(failure)}`,
      );
    const paths = children.body
      .list(readText)
      .sort()
      .map((name) => `${path === "/" ? "" : path}/${name}`);
    if (path !== "/" && isSystemPath(path))
      return { encoded: undefined, children: paths.filter((child) => child !== CONFIG_NODE) };

    const [contents, stat, entries] = [data.body.data(), readStat(data.body), readAcl(acl.body)];
    if (entries.some(({ scheme, id }) => scheme === "digest" && id.endsWith(":x")))
      stop(path, `its digests are hidden; ${NEEDS_LOGIN}`);
    const problem = problemWithPath(path) ?? problemWithAcl(entries, this.hasCertificates);
    if (problem) stop(path, problem);
    const node = {
      path: fromByteString(path),
      data: contents === null ? undefined : fromByteString(contents),
      acl: writeAcl(new JuteWriter(), entries).take(),
      version: stat.version,
      aclVersion: stat.aversion,
      createdAt: stat.ctime,
      modifiedAt: stat.mtime,
      // `cversion` counts creations and deletions together.
      births: (stat.cversion + stat.numChildren) >>> 1,
      isAncestor,
    };
    const encoded = encode(wire.Import, { nodes: [node] });
    if (encoded.length > MAX_NODE_BYTES) stop(path, `with its path and ACL it has more than ${MAX_NODE_BYTES} bytes`);
    return { encoded, children: paths };
  }

  /** Encoded messages laid end to end are one message. */
  #keep(encoded: Buffer | undefined): void {
    if (!encoded) return;
    if (this.#batch.length === MAX_IMPORTED_NODES || this.#batchBytes + encoded.length > BATCH_BYTES) this.#endBatch();
    this.#batch.push(encoded);
    this.#batchBytes += encoded.length;
    this.#totalBytes += encoded.length;
    this.nodeCount++;
    if (this.#totalBytes > MAX_TOTAL_BYTES)
      throw new SourceError("there is more than 2 GiB; copy one subtree at a time, as HOSTS/PATH");
  }

  #endBatch(): void {
    if (this.#batch.length > 0) this.batches.push(Buffer.concat(this.#batch));
    [this.#batch, this.#batchBytes] = [[], 0];
  }
}
