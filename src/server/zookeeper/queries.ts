// The requests that a member answers by itself, from its own state.
import { Code, ERROR_PART, Op, Permission } from "../../protocol/zookeeper/codes.js";
import { type JuteReader, type JuteWriter, MalformedError, writeText } from "../../protocol/zookeeper/jute.js";
import { MAX_MULTI_READ_BYTES, MAX_UNSENT_BYTES } from "../../protocol/zookeeper/limits.js";
import { readParts, writeAcl, writeEndOfParts, writePartHeader, writeStat } from "../../protocol/zookeeper/records.js";
import { isAllowed, unpackAcl } from "../../state/znodes/acl.js";
import {
  childCountOf,
  childNamesOf,
  dataOf,
  descendantCountOf,
  findZnode,
  statOf,
  type Znode,
} from "../../state/znodes/znode.js";
import { type Asker, bareReply, type Query } from "./query.js";
import { WatchKind } from "./watches.js";

const GUESSED_NAME_BYTES = 32;

/** The znode, or why the asker cannot have it. */
function open({ tree, credentials, deny }: Asker, path: string, permissions: number): Znode | number {
  const denial = credentials.denyRead(path);
  if (denial) return deny(path, denial);
  const node = findZnode(tree, path);
  if (!node) return Code.noNode;
  return isAllowed(node.attributes.acl, permissions, credentials.logins) ? node : Code.noAuth;
}

class NodeQuery implements Query {
  constructor(
    readonly op: number,
    private readonly path: string,
    private readonly sets: boolean,
  ) {}

  cost({ tree }: Asker): number {
    const node = this.op === Op.exists ? undefined : findZnode(tree, this.path);
    if (!node) return 0;
    return this.op === Op.getData ? node.file.contents.length : GUESSED_NAME_BYTES * childCountOf(node);
  }

  answer(asker: Asker, reply: (code: number) => JuteWriter): void {
    const { op, path } = this;
    const node = op === Op.exists ? this.#peek(asker) : open(asker, path, Permission.read);
    const isWatchable = typeof node !== "number" || (op === Op.exists && node === Code.noNode);
    const kind = op === Op.exists || op === Op.getData ? WatchKind.data : WatchKind.children;
    if (this.sets && isWatchable) asker.watches.add(asker.watcher, path, kind);
    const out = reply(typeof node === "number" ? node : Code.ok);
    if (typeof node === "number") return;
    if (op === Op.getData) out.data(dataOf(node));
    else if (op !== Op.exists) out.list(childNamesOf(node), writeText);
    if (op !== Op.getChildren) writeStat(out, statOf(node));
  }

  /** No ACL hides that a znode exists. */
  #peek({ tree, credentials, deny }: Asker): Znode | number {
    const { path } = this;
    const denial = credentials.denyRead(path, true);
    if (denial) return deny(path, denial);
    return path.includes("\0") ? Code.badArguments : (findZnode(tree, path) ?? Code.noNode);
  }
}

function multiRead(reader: JuteReader): Query {
  const parts = readParts(reader, (op) => {
    if (op !== Op.getData && op !== Op.getChildren) throw new MalformedError(`a multi-read holds opcode ${op}`);
    return new NodeQuery(op, reader.text(), reader.boolean());
  });
  return {
    isSlow: true,
    answer(asker, reply): void {
      if (parts.reduce((sum, part) => sum + part.cost(asker), 0) > MAX_MULTI_READ_BYTES) {
        reply(asker.refuse(Code.badArguments, "a multi-read asks for too much; split it"));
        return;
      }
      const out = reply(Code.ok);
      for (const part of parts) {
        // Names can be longer than was guessed. The connection is then about to be closed.
        if (out.length > MAX_UNSENT_BYTES) return;
        part.answer(asker, (code) =>
          code === Code.ok ? writePartHeader(out, part.op, code) : writePartHeader(out, ERROR_PART, code).int(code),
        );
      }
      writeEndOfParts(out);
    },
  };
}

function getAcl(path: string): Query {
  return {
    answer(asker, reply): void {
      const node = open(asker, path, Permission.read | Permission.admin);
      const out = reply(typeof node === "number" ? node : Code.ok);
      if (typeof node === "number") return;
      const { acl } = node.attributes;
      const seesDigests = isAllowed(acl, Permission.admin, asker.credentials.logins);
      const shown = unpackAcl(acl).map((entry) =>
        entry.scheme === "digest" && !seesDigests ? { ...entry, id: entry.id.replace(/:.*/s, ":x") } : entry,
      );
      writeStat(writeAcl(out, shown), statOf(node));
    },
  };
}

function getAllChildrenNumber(path: string): Query {
  return {
    isSlow: true,
    answer(asker, reply): void {
      const node = open(asker, path, Permission.read);
      if (typeof node === "number") reply(node);
      else reply(Code.ok).int(descendantCountOf(node));
    },
  };
}

function getEphemerals(prefix: string): Query {
  return {
    isSlow: true,
    answer({ tree, session, credentials }, reply): void {
      const paths = Array.from(tree.leasedFiles.pathsOf(session), (path) => path.slice(credentials.inTree("/").length));
      reply(Code.ok).list(
        paths.filter((path) => prefix.trim() === "" || path.startsWith(prefix)),
        writeText,
      );
    },
  };
}

const WHO_AM_I: Query = {
  answer({ credentials }, reply): void {
    reply(Code.ok).list(credentials.logins(), (out, login) => {
      const [, scheme = "", id = ""] = /^([^:]*):(.*)$/s.exec(login) ?? [];
      out.data(scheme).data(scheme === "digest" ? id.replace(/:.*/s, "") : id);
    });
  },
};

/** Undefined, with nothing read, for any other opcode. */
export function readQuery(op: number, reader: JuteReader): Query | undefined {
  switch (op) {
    case Op.getData:
    case Op.exists:
    case Op.getChildren:
    case Op.getChildren2:
      return new NodeQuery(op, reader.text(), reader.boolean());
    case Op.ping:
      return bareReply(Code.ok);
    case Op.multiRead:
      return multiRead(reader);
    case Op.getAcl:
      return getAcl(reader.text());
    case Op.getAllChildrenNumber:
      return getAllChildrenNumber(reader.text());
    case Op.getEphemerals:
      return getEphemerals(reader.text());
    case Op.whoAmI:
      return WHO_AM_I;
    default:
      return undefined;
  }
}
