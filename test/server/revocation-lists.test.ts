// Which list speaks for which authority, as files are replaced in any order. Every authority here numbers its
// certificates alike, so a list that is matched by name revokes the wrong ones.
import fs from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { toClientOptions } from "../../src/cli/connection-options.js";
import { ClientCredentials } from "../../src/client/cluster/credentials.js";
import { readCertificates } from "../../src/rpc/tls/pem.js";
import type { Chain, Trust } from "../../src/rpc/tls/trust.js";
import { CertificateFiles } from "../../src/server/certificates/certificate-files.js";
import { Authority, type Issued, replace } from "../support/authority.js";
import { scratchFolder } from "../support/clusters.js";
import { lacks } from "../support/tools.js";

type Piece = string | Buffer;
type Change = { ca?: Piece[]; own?: Pick<Issued, "cert" | "key">; crl?: Piece[] };

const joined = (pieces: Piece[]) =>
  Buffer.concat(pieces.map((each) => (typeof each === "string" ? fs.readFileSync(each) : each)));

function verdicts(trust: Trust, holders: Issued[]) {
  return holders.map(({ cert }) => {
    const presented = readCertificates(fs.readFileSync(cert), cert).map(({ certificate }) => certificate);
    return /revoked|not a trusted/.exec(trust.judge(presented as unknown as Chain).objection ?? "")?.[0] ?? "good";
  });
}

function filesWith(first: Change) {
  const folder = scratchFolder();
  const files = { ca: `${folder}/ca`, cert: `${folder}/cert`, key: `${folder}/key`, crl: `${folder}/crl` };
  const put = ({ ca, own, crl }: Change) => {
    if (ca) replace(files.ca, joined(ca));
    if (crl) replace(files.crl, joined(crl));
    if (own) for (const part of ["cert", "key"] as const) replace(files[part], joined([own[part]]));
  };
  put(first);
  return { files, put };
}

async function serverWith(first: Change) {
  const { files, put } = filesWith(first);
  const restart = () => CertificateFiles.open(files, "127.0.0.1");
  let running = await restart();
  return {
    /** Resolves with the refusal, if there is one. */
    async load(change: Change) {
      put(change);
      await running.reload();
      return running.refusal;
    },
    async restart() {
      running = await restart();
    },
    judges: (...holders: Issued[]) => verdicts(running.inUse.credentials.trust, holders),
    warnings: () => running.warnings,
  };
}

/** The old one has revoked `leaver`, whose serial number the new one's `staff` has too. Its list is the older. */
function twoAuthorities(newName: string, parent?: Authority) {
  const [old, next] = ["old", newName].map((name) => new Authority(scratchFolder(), name, "ec", parent));
  const [leaver, staff] = [old.issue("admin", "leaver"), next.issue("admin", "staff")];
  const [oldOwn, newOwn] = [old.issue("peer", "s"), next.issue("peer", "s")];
  const oldList = old.list([leaver.cert]);
  next.list();
  return { old, next, leaver, staff, oldOwn, newOwn, oldList, newList: next.list() };
}

describe.skipIf(lacks("openssl")).each(["old", "new"])("an authority named old, and one named %s", (name) => {
  test("one's list does not stand in for the other's", async () => {
    const { old, next, leaver, staff, oldOwn, oldList, newList } = twoAuthorities(name);
    const server = await serverWith({ ca: [old.file, next.file], own: oldOwn, crl: [oldList] });
    const refusal = await server.load({ crl: [newList] });
    expect(server.judges(leaver, staff)).toEqual(["revoked", "good"]);
    expect(refusal).toMatch(
      /lacks revocations .* from "CN=old".*install the latest list of each authority, or restart/,
    );
    expect(await server.load({ crl: [newList, oldList] })).toBeUndefined();
    expect([server.judges(leaver, staff), server.warnings()]).toEqual([["revoked", "good"], []]);

    await server.load({ crl: [newList] });
    await server.restart();
    expect(server.judges(leaver)).toEqual(["good"]);
    expect(server.warnings()).toEqual([expect.stringMatching(/has no list from "CN=old".*add its list to that file/)]);
    await server.load({ crl: [newList, oldList] });
    expect([server.judges(leaver), server.warnings()]).toEqual([["revoked"], []]);
  });

  test.each(["ca", "crl"] as const)("the authority is replaced one file at a time, %s first", async (first) => {
    const { old, next, leaver, staff, oldOwn, newOwn, oldList, newList } = twoAuthorities(name);
    const server = await serverWith({ ca: [old.file], own: oldOwn, crl: [oldList] });
    const oneByOne = async (change: Change) => {
      await server.load({ [first]: change[first] });
      expect(server.judges(leaver)).not.toEqual(["good"]);
      expect(await server.load(change)).toBeUndefined();
      expect(server.warnings()).toEqual([]);
    };
    await oneByOne({ ca: [old.file, next.file], crl: [oldList, newList] });
    expect(await server.load({ own: newOwn })).toBeUndefined();
    await oneByOne({ ca: [next.file], crl: [newList] });
    await server.restart();
    expect(server.judges(oldOwn, staff)).toEqual(["not a trusted", "good"]);
  });

  test("a list that outlives its authority revokes nobody else, and stops no start", async () => {
    const { next, leaver, staff, newOwn, oldList, newList } = twoAuthorities(name);
    const server = await serverWith({ ca: [next.file], own: newOwn, crl: [oldList, newList] });
    expect(server.judges(leaver, staff)).toEqual(["not a trusted", "good"]);
    expect(server.warnings()).toEqual([expect.stringMatching(/cannot be checked.*otherwise remove the list/)]);
    // For all that this process knows, the list is an intermediate authority's.
    expect(await server.load({ crl: [newList] })).toMatch(/or restart to go back/);
    await server.restart();
    expect(server.warnings()).toEqual([]);
  });

  test("neither a forgotten list nor a bad certificate keeps a removed authority trusted", async () => {
    const { old, next, staff, oldOwn, newOwn, oldList, newList } = twoAuthorities(name);
    const both = { ca: [old.file, next.file], own: newOwn, crl: [oldList] };
    const forgetful = await serverWith(both);
    const refusal = await forgetful.load({ ca: [next.file] });
    expect(forgetful.judges(oldOwn, staff)).toEqual(["not a trusted", "good"]);
    expect(refusal).toMatch(
      /^kept the old revocation list: [^;]*; install the latest list of each authority in \S+ca\b/,
    );
    expect(await forgetful.load({ crl: [newList] })).toBeUndefined();
    await forgetful.restart();

    const clumsy = await serverWith(both);
    const own = { ...newOwn, key: oldOwn.key };
    expect(await clumsy.load({ ca: [next.file], crl: [newList], own })).toMatch(/^kept the old certificates/);
    expect(clumsy.judges(oldOwn, staff)).toEqual(["not a trusted", "good"]);
  });

  test("a server that still needs the removed authority keeps it, with its list, and says so", async () => {
    const { old, next, leaver, oldOwn, newOwn, oldList, newList } = twoAuthorities(name);
    const server = await serverWith({ ca: [old.file, next.file], own: oldOwn, crl: [oldList, newList] });
    expect(await server.load({ ca: [next.file], crl: [newList] })).toMatch(/must be issued by one in.*still trusted/);
    expect(server.judges(leaver, oldOwn)).toEqual(["revoked", "good"]);
    expect(await server.load({ own: newOwn })).toBeUndefined();
    expect(server.judges(oldOwn)).toEqual(["not a trusted"]);
  });

  test("as intermediates, the old one's list is needed for as long as their root is trusted", async () => {
    const root = new Authority(scratchFolder(), "root");
    const { old, leaver, staff, oldOwn, newOwn, oldList, newList } = twoAuthorities(name, root);
    const server = await serverWith({ ca: [root.file], own: oldOwn, crl: [oldList] });
    expect(await server.load({ own: newOwn, crl: [oldList, newList] })).toBeUndefined();
    for (const _ of ["having known the old one", "after a restart"]) {
      expect(await server.load({ crl: [newList] })).toMatch(/lacks revocations/);
      expect(server.judges(leaver, staff)).toEqual(["revoked", "good"]);
      expect(await server.load({ crl: [newList, old.list()] })).toBeUndefined();
      await server.restart();
    }
    expect(server.warnings()).toEqual([expect.stringMatching(/if that is an intermediate authority .* add it/)]);
    await server.load({ ca: [root.file, old.file] });
    expect([server.judges(leaver, staff), server.warnings()]).toEqual([["revoked", "good"], []]);
  });

  test("as intermediates that the server has never seen, each list binds the key that signed it", async () => {
    const root = new Authority(scratchFolder(), "root");
    const { leaver, staff, oldList, newList } = twoAuthorities(name, root);
    const rootList = root.list();
    const server = await serverWith({
      ca: [root.file],
      own: root.issue("peer", "s"),
      crl: [rootList, oldList, newList],
    });
    expect(server.judges(leaver, staff)).toEqual(["revoked", "good"]);
    expect(await server.load({ crl: [rootList, newList] })).toMatch(/lacks revocations/);
    expect(server.judges(leaver)).toEqual(["revoked"]);
  });

  test("a program that runs long, such as a gateway, follows its files by the same rules", async () => {
    const { old, next, leaver, staff, oldOwn, oldList, newList } = twoAuthorities(name);
    const { files, put } = filesWith({ ca: [old.file, next.file], own: staff, crl: [oldList] });
    vi.useFakeTimers({ toFake: ["performance"] });
    const stderr = vi.spyOn(process.stderr, "write").mockReturnValue(true);
    onTestFinished(() => void [vi.useRealTimers(), stderr.mockRestore()]);
    const { tls } = toClientOptions({ tlsCa: files.ca, tlsCert: files.cert, tlsKey: files.key, tlsCrl: files.crl });
    const credentials = new ClientCredentials(tls as NonNullable<typeof tls>);
    const after = async (change: Change) => {
      put(change);
      vi.advanceTimersByTime(1000);
      // A client dials several servers at once, and the last must not get the old files.
      const [, { trust }] = await Promise.all([credentials.current(), credentials.current()]);
      return verdicts(trust, [leaver, oldOwn, staff]);
    };
    for (const _ of [1, 2]) expect(await after({ crl: [newList] })).toEqual(["revoked", "good", "good"]);
    expect(await after({ ca: [next.file], crl: [oldList] })).toEqual(["not a trusted", "not a trusted", "good"]);
    expect(await after({ crl: [next.list([staff.cert])] })).toEqual(["not a trusted", "not a trusted", "revoked"]);
    expect(stderr.mock.calls.map(([text]) => text)).toEqual([
      expect.stringMatching(/kept the old revocation list: .*lacks revocations/),
      expect.stringMatching(/kept the old revocation list: .*install the latest list/),
    ]);
  });
});

describe.skipIf(lacks("openssl"))("revocation lists", () => {
  test("an authority that is still trusted through a cross-signed certificate still needs its list", async () => {
    const { old, next, leaver, oldOwn, newOwn, oldList, newList } = twoAuthorities("new");
    const crossed = next.crossSign(old);
    const server = await serverWith({ ca: [old.file, next.file], own: newOwn, crl: [oldList, newList] });
    expect(await server.load({ ca: [next.file, crossed], crl: [newList] })).toMatch(/lacks revocations/);
    expect(server.judges(leaver, oldOwn)).toEqual(["revoked", "good"]);
    expect(await server.load({ crl: [oldList, next.list([crossed])] })).toBeUndefined();
    expect(server.judges(oldOwn, newOwn)).toEqual(["revoked", "good"]);
  });

  test("a damaged list is not taken for a stranger's because a good one is beside it", async () => {
    const { old, next, oldOwn, oldList, newList } = twoAuthorities("old");
    const [damaged, good] = [oldList, newList].map((pem) => Buffer.from(`${pem}`.replace(/-.*-/g, ""), "base64"));
    damaged[damaged.length - 1] ^= 1;
    await expect(serverWith({ ca: [old.file, next.file], own: oldOwn, crl: [good, damaged] })).rejects.toThrow(
      /bad signature/,
    );
  });

  test("a DER list beside a PEM one is not skipped", async () => {
    const { old, next, leaver, oldOwn, oldList, newList } = twoAuthorities("new");
    const server = await serverWith({ ca: [old.file, next.file], own: oldOwn, crl: [newList] });
    fs.writeFileSync(`${old.folder}/pem`, oldList);
    old.openssl("crl", "-in", "pem", "-outform", "der", "-out", "der");
    expect(await server.load({ crl: [`${old.folder}/der`, newList] })).toMatch(/`openssl crl -inform der`/);
    expect(await server.load({ crl: [old.openssl("crl", "-inform", "der", "-in", "der"), newList] })).toBeUndefined();
    expect(server.judges(leaver)).toEqual(["revoked"]);
  });
});
