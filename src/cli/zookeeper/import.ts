// `logcabin import --from-zookeeper`.
import type { Client } from "../../client/client.js";
import { LogCabinError } from "../../client/errors.js";
import { KIB } from "../../protocol/limits.js";
import { toByteString } from "../../protocol/values.js";
import { Code, Op } from "../../protocol/zookeeper/codes.js";
import { MalformedError } from "../../protocol/zookeeper/jute.js";
import { type Address, AddressError, parseAddresses } from "../../rpc/address.js";
import { isValidPath } from "../../state/znodes/paths.js";
import { readLines } from "../../text/lines.js";
import { plural } from "../../text/printable.js";
import type { GlobalOptions } from "../commands/global-options.js";
import { say, withClient } from "../connection-options.js";
import { CommandFailure, DETAILED, detailedStatusOf } from "../exit-statuses.js";
import { printJson, progressReporter, readInput } from "../io.js";
import { UsageError } from "../run-program.js";
import { Source, SourceError } from "./source.js";
import { Survey } from "./survey.js";

const ZOOKEEPER_PORT = 2181;
const PATIENCE_MS = 10_000;
const MAX_LOGINS_BYTES = 64 * KIB;

export interface ZooKeeperImportOptions extends GlobalOptions {
  readonly zookeeperLogins?: string;
}

/** As ZooKeeper's clients write it: hosts, and then perhaps a path. */
function parseHosts(text: string): { addresses: Address[]; top: string } {
  const [, hosts = "", path = "/"] = /^([^/]*)(\/.*)?$/s.exec(text) ?? [];
  const top = toByteString(Buffer.from(path));
  if (!isValidPath(top))
    throw new UsageError(
      `--from-zookeeper: ${JSON.stringify(path)} is not a znode's path; write HOST:PORT, or HOST:PORT/PATH`,
    );
  try {
    const withPorts = hosts
      .split(",")
      .map((host) => (/:\d+\s*$|^\s*$/.test(host) ? host : `${host.trim()}:${ZOOKEEPER_PORT}`));
    return { addresses: parseAddresses(withPorts.join()), top };
  } catch (error) {
    throw error instanceof AddressError ? new UsageError(`--from-zookeeper: ${error.message}`) : error;
  }
}

async function readLogins(file: string | undefined): Promise<string[]> {
  const lines =
    file === undefined
      ? []
      : [...readLines(await readInput(file, MAX_LOGINS_BYTES))].filter(({ text }) => text.trim() !== "");
  const bad = lines.find(({ text, wellFormed }) => !wellFormed || !text.includes(":"));
  if (bad) throw new UsageError(`line ${bad.number} of --zookeeper-logins is not a user:password in UTF-8`);
  return lines.map(({ text }) => toByteString(Buffer.from(text.replace(/\r$/, ""))));
}

async function read(hosts: string, options: ZooKeeperImportOptions, client: Client): Promise<Survey> {
  const [{ addresses, top }, logins] = [parseHosts(hosts), await readLogins(options.zookeeperLogins)];
  // An empty import shows at once whether this cluster can take one.
  await client.importZnodes(Buffer.alloc(0));
  const source = await Source.open(addresses, PATIENCE_MS);
  const latestZxid = async (): Promise<string> => {
    await source.call(Op.sync, (out) => out.data("/"));
    return (await source.call(Op.exists, (out) => out.data("/").boolean(false))).zxid;
  };
  try {
    for (const login of logins) {
      const { code } = await source.call(Op.auth, (out) => out.int(0).data("digest").data(login));
      if (code !== Code.ok) throw new SourceError("ZooKeeper refused a login; does it offer the scheme digest?");
    }
    const [before, survey, report] = [
      await latestZxid(),
      new Survey(source, client.hasCertificate),
      progressReporter(options),
    ];
    await survey.run(top, (count) => report(`read ${plural(count, "znode")}`));
    if ((await latestZxid()) !== before)
      say(
        options,
        "WARNING",
        "the ensemble was in use while it was read, so the copy may lack changes from that time; stop its clients first for an exact one",
      );
    return survey;
  } finally {
    await source.close();
  }
}

async function copy(client: Client, { batches }: Survey, options: GlobalOptions): Promise<void> {
  const report = progressReporter(options);
  for (const [at, batch] of batches.entries()) {
    await client.importZnodes(batch).catch((error: unknown) => {
      if (!(error instanceof LogCabinError)) throw error;
      const status = at > 0 ? DETAILED.mayHaveBeenApplied : detailedStatusOf(error);
      throw new CommandFailure(
        `${error.message}; ${at > 0 ? "some znodes were copied, and " : ""}importing again is safe`,
        status,
      );
    });
    report(`copied ${at + 1} of ${plural(batches.length, "part")}`);
  }
}

export function importFromZooKeeper(hosts: string, options: ZooKeeperImportOptions): Promise<void> {
  return withClient(options, async (client) => {
    const survey = await read(hosts, options, client).catch((error: unknown) => {
      if (!(error instanceof SourceError || error instanceof MalformedError)) throw error;
      throw new CommandFailure(`nothing was imported: ${error.message}`, detailedStatusOf(error));
    });
    await copy(client, survey, options);
    const { nodeCount: znodes, ephemeralCount: ephemeralsLeftOut } = survey;
    if (options.json) await printJson({ znodes, ephemeralsLeftOut });
    else
      say(
        options,
        "NOTICE",
        `imported ${plural(znodes, "znode")}, and left out ${plural(ephemeralsLeftOut, "ephemeral")}`,
      );
  });
}
