// Who a connection is: its logins, which ACLs name, and its certificate, which has a role and may have subtrees.
import { createHash } from "node:crypto";
import { fromByteString } from "../../protocol/values.js";
import { type Change, isSequential, type Step, stepsOf } from "../../protocol/zookeeper/changes.js";
import { JuteWriter, writeText } from "../../protocol/zookeeper/jute.js";
import { MAX_LOGIN_BYTES, MAX_LOGINS } from "../../protocol/zookeeper/limits.js";
import type { Identity } from "../../rpc/identity.js";
import { type Logins, SUPER_LOGIN } from "../../state/znodes/acl.js";
import { CONFIG_NODE, sequenceSuffix } from "../../state/znodes/paths.js";
import { Failure } from "../../tree/failure.js";
import { formatPath, isWithin, parsePath } from "../../tree/path.js";
import { checkPaths, checkRole } from "../calls/access.js";

export interface Certified {
  readonly identity: Identity;
  /** As the scheme x509 spells it, a character for each byte. */
  readonly subject: string;
}

/** Never changes, so that a waiting request keeps the logins that it came with. */
export class Credentials {
  readonly logins: Logins;
  /** As a change carries them. */
  readonly packedLogins: Buffer;

  static of(ip: string | undefined, certified: Certified | undefined, directory: string): Credentials {
    const logins = [ip && `ip:${ip.replace(/^::ffff:(?=\d+\.)/, "")}`, certified && `x509:${certified.subject}`];
    return new Credentials(
      logins.filter((login): login is string => !!login),
      certified?.identity,
      directory,
    );
  }

  private constructor(
    logins: readonly string[],
    readonly identity: Identity | undefined,
    /** Of the znodes, a character for each byte. */
    private readonly directory: string,
  ) {
    this.logins = () => logins;
    this.packedLogins = Buffer.copyBytesFrom(new JuteWriter().list(logins, writeText).take());
  }

  /** With one more login, or else why that is refused. */
  logIn(scheme: string, secret: string, superDigest: string | undefined): Credentials | string {
    const logins = this.logins();
    if (scheme !== "digest") {
      const isKnown = (scheme === "ip" || scheme === "x509") && logins.some((login) => login.startsWith(scheme));
      return isKnown ? this : "only digest is offered, and x509 on a connection with a certificate";
    }
    const id = `${secret.split(":", 1)[0]}:${createHash("sha1").update(secret, "latin1").digest("base64")}`;
    const all = new Set([...logins, `digest:${id}`, ...(id === superDigest ? [SUPER_LOGIN] : [])]);
    if (all.size > MAX_LOGINS || id.length > MAX_LOGIN_BYTES)
      return `a connection may have ${MAX_LOGINS} logins, each of ${MAX_LOGIN_BYTES} bytes`;
    return new Credentials([...all], this.identity, this.directory);
  }

  inTree(path: string): string {
    return path === "/" ? this.directory : this.directory + (path.startsWith("/") ? path : `/${path}`);
  }

  /** These return why the certificate does not allow it. A path that the tree cannot hold reaches no znode. */
  denyPath(path: string): string | undefined {
    return checkPaths(this.identity, () => [{ path: fromByteString(this.inTree(path)) }]);
  }

  /** Clients look at the configuration unasked, and at each znode on the way to their own. */
  denyRead(path: string, isExists = false): string | undefined {
    const denial = path === CONFIG_NODE ? undefined : this.denyPath(path);
    const isOnTheWay = (subtree: Buffer): boolean => {
      const names = parsePath(subtree);
      return !(names instanceof Failure) && isWithin(formatPath(names), this.inTree(path));
    };
    return denial && isExists && this.identity?.subtrees.some(isOnTheWay) ? undefined : denial;
  }

  denyChange(change: Change): { readonly at: number; readonly reason: string } | undefined {
    if (!this.identity) return undefined;
    const pathOf = (step: Step): string =>
      "mode" in step && isSequential(step) ? step.path + sequenceSuffix(0) : step.path;
    for (const [at, step] of stepsOf(change).entries()) {
      const reason = checkRole(this.identity, "write") ?? this.denyPath(pathOf(step));
      if (reason) return { at, reason };
    }
    return undefined;
  }
}
