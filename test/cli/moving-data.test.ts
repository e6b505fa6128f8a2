import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { checkImport } from "../../src/cli/commands/import.js";
import { HistoryLostError } from "../../src/client/index.js";
import { MIB } from "../../src/protocol/limits.js";
import { followersOf, ownClient, ownCluster, raftStats, scratchFolder, spareServer } from "../support/clusters.js";
import { classicServer, goBetween } from "../support/go-between.js";
import { complaint, output, run } from "../support/programs.js";

describe("backups", () => {
  test("a restore founds a new cluster whose revisions and tokens pass even those issued after the backup", async () => {
    const cluster = await ownCluster({ size: 1 });
    const old = cluster.client();
    const large = randomBytes(MIB);
    await old.write("/a/large", large, { parents: true });
    const file = `${scratchFolder()}/backup`;
    const { revision } = JSON.parse(await output("logcabin", ["-c", cluster.addresses, "backup", file, "--json"]));
    const { token } = await old.lock("/lock");

    const [founder, second] = [await spareServer(7), await spareServer(8)];
    const restore = ["-c", founder.configFile, "--restore", file];
    expect(await output("logcabind", restore)).toContain("Restored 1 file, 1 directory");
    expect(await complaint("logcabind", restore)).toContain("--restore needs empty storage");
    await Promise.all([founder.start(), second.start()]);
    await output("logcabin", ["-c", founder.address, "members", "replace", "7", second.address]);
    const client = ownClient(second.address);
    expect((await client.read("/a/large")).equals(large)).toBe(true);
    const restoredToken = (await client.lock("/lock")).token;
    expect(restoredToken).toBeGreaterThan(token);
    const again = await spareServer(9);
    await output("logcabind", ["-c", again.configFile, "--restore", file]);
    await again.start();
    expect((await ownClient(again.address).lock("/lock")).token).toBeGreaterThan(restoredToken);
    await expect((await client.watch("/", { afterRevision: revision })).next()).rejects.toThrow(HistoryLostError);
    expect(await complaint("logcabin", ["-c", second.address, "members", "add", cluster.addresses])).toContain(
      "another cluster",
    );
  });

  test("a damaged backup is refused before anything is written, and a failed one leaves the old file alone", async () => {
    const cluster = await ownCluster({ size: 1 });
    const folder = scratchFolder();
    const file = `${folder}/backup`;
    await output("logcabin", ["-c", cluster.addresses, "backup", file]);
    const whole = fs.readFileSync(file);

    let calls = 0;
    const flaky = await goBetween(cluster.addresses, async (call, forward) => {
      if (call.service === 5 && call.opcode === 8 && ++calls === 2)
        await forward().then(() => call.caller.messages.close());
      else (await forward())();
    });
    expect(await complaint("logcabin", ["-c", flaky, "backup", file])).toContain("no backup was written");
    expect([fs.readdirSync(folder), fs.readFileSync(file)]).toEqual([["backup"], whole]);

    const server = await spareServer(1);
    for (const bytes of [whole.subarray(0, -1), Buffer.from(whole).fill(0, 60, 61), Buffer.from("text")]) {
      fs.writeFileSync(file, bytes);
      expect(await complaint("logcabind", ["-c", server.configFile, "--restore", file])).toContain(
        "Nothing was written",
      );
    }
    expect(await complaint("logcabind", ["-c", server.configFile, "--inspect"])).toContain("there is no storage");
    expect(fs.existsSync(server.storageFolder)).toBe(false);
  });

  test("a backup named - goes to standard output, and restores", async () => {
    const cluster = await ownCluster({ size: 1 });
    await cluster.client().write("/large", randomBytes(MIB));
    const cwd = scratchFolder();
    const { status, bytes, stderr } = await run("logcabin", ["-c", cluster.addresses, "backup", "-", "--json"], {
      cwd,
    });
    expect([status, fs.readdirSync(cwd)]).toEqual([0, []]);
    expect(JSON.parse(stderr.trim().replace(/.*\n/s, ""))).toMatchObject({ bytes: bytes.length });
    const { configFile } = await spareServer(1);
    expect(await output("logcabind", ["-c", configFile, "--restore", "-"], { input: bytes })).toContain(
      "Restored 1 file",
    );
  });

  test("a survivor recovers a lost quorum, says what may be missing, and keeps the old members out", async () => {
    const cluster = await ownCluster();
    const client = cluster.client();
    await client.write("/kept", "yes");
    const { revision } = await client.get("/kept");
    const [survivor, lost] = await followersOf(cluster);
    await expect.poll(async () => (await raftStats(client, survivor)).commitIndex).toBeGreaterThanOrEqual(revision);
    const flags = ["-c", survivor.configFile];
    expect(await complaint("logcabind", [...flags, "--inspect"])).toContain("locked");
    await Promise.all(cluster.servers.map((server) => server.stop("SIGKILL")));

    const { lastIndex, contents } = JSON.parse(await output("logcabind", [...flags, "--inspect", "--json"]));
    expect(contents).toBe("1 file, 0 directories, 1 session, 0 leases");
    expect(await output("logcabind", [...flags, "--recover"])).toContain(
      `writes after revision ${lastIndex} may be missing`,
    );
    await Promise.all([survivor.start(), lost.start()]);
    await client.write("/kept", "still", { condition: { path: "/kept", contents: "yes" } });
    expect((await client.getMembership()).servers).toEqual([{ id: survivor.id, addresses: survivor.address }]);
    await expect.poll(() => fs.readFileSync(lost.logFile, "utf8")).toContain("another cluster");
    expect(await run("logcabin", ["-c", cluster.addresses, "status"])).toMatchObject({
      stdout: expect.stringContaining(` yes\nServer ${survivor.id} leads.`),
      stderr: `${lost.address} answers for another cluster than the one shown\n`,
    });
  });
});

describe("export and import", () => {
  test("they carry any names and values out of a server that has service 1 alone", async () => {
    const [source, target] = [await ownCluster({ size: 1 }), await ownCluster({ size: 1 })];
    const client = source.client();
    const bytes = (text: string) => Buffer.from(text, "latin1");
    for (const directory of ["/empty", "/d/..", "/d/\xff"]) await client.makeDirectory(bytes(directory));
    await client.write(bytes("/d/../."), "dots");
    await client.write(bytes("/d/\xff/a\nb"), bytes("\0\xfe"));
    await client.write("/large", randomBytes(MIB));
    await client.write("/marked", "\ufeff\u2028é\r\n");
    await Promise.all(Array.from({ length: 1200 }, (_, number) => client.write(`/d/${number}`, String(number))));

    const input = await output("logcabin", ["-c", await classicServer(source.addresses), "export"]);
    const resaved = Buffer.from(`\ufeff${input.replaceAll("\n", "\r\n\r\n")}`, "utf16le");
    expect(await run("logcabin", ["-c", target.addresses, "import"], { input: resaved })).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/\/d\/\.\.. is imported as it stands.*2 such names/),
    });
    const dump = async (addresses: string) => (await run("logcabin", ["-c", addresses, "dump"])).bytes;
    expect((await dump(target.addresses)).equals(await dump(source.addresses))).toBe(true);
    expect(await target.client().read(bytes("/d/\xff/a\nb"))).toEqual(bytes("\0\xfe"));
  });

  test("export leaves out leased files, and a bad line stops an import before it begins", async () => {
    const cluster = await ownCluster({ size: 1 });
    const client = cluster.client();
    const flags = ["-c", cluster.addresses];
    await client.lock("/a/lock");
    await client.write("/a/f", "1");
    const file = '{"type":"file","path":"/a/f","contents":"1"}\n';
    expect(await run("logcabin", [...flags, "export", "/a"])).toMatchObject({
      stdout: `{"type":"directory","path":"/a"}\n{"type":"directory","path":"/a/lock"}\n${file}`,
      stderr: expect.stringContaining("left out 1 leased file"),
    });
    expect(await output("logcabin", [...flags, "export", "/a/f"])).toBe(file);
    const input = `${file.replace("/a/f", "/new")}\n{"type":"file"`;
    expect(await complaint("logcabin", [...flags, "import"], { input })).toMatch(
      /nothing was imported: line 3, column 15/,
    );
    expect(await complaint("logcabin", [...flags, "import"], { input: "\n" })).toContain("the input is empty");
    expect(await client.list("/")).toEqual(["a/"]);
  });

  test.each([
    ['{"type":"file","path":"b","contents":""}', "does not start with a slash"],
    ['{"type":"file","path":"/b"}', '"contents" is missing'],
    ['{"type":"file","path":"/b","contentsBase64":"a"}', "not padded base64"],
    ['{"type":"file","path":"/b","value":""}', 'unknown key "value"'],
    ['{"type":"file","path":"//a","contents":""}', "is on line 1 too"],
    ['{"type":"directory","path":"/a/b"}', "is a file on line 1"],
    ['{"type":"file","path":"/","contents":""}', "is a directory"],
    ['{"type":"file","path":"/b/../c","contents":""}', "does not resolve"],
    ['{"type":"directory","path":"/./b"}', "does not resolve"],
    ["[]", "one object per line"],
    ['[\n{"type":"directory","path":"/b"}\n]', "one object per line"],
    ['{\n"type":"directory","path":"/b"}', "one object per line"],
    ['{"type":"file","path":"/\xe9","contents":""}', "not UTF-8"],
  ])("import refuses %s", (line, problem) => {
    const input = Buffer.from(`{"type":"file","path":"/a","contents":""}\n${line}`, "latin1");
    expect(() => checkImport(input)).toThrow(new RegExp(`^line 2: .*${problem}`));
  });

  test("import takes dots as a name once their directory has a line, wherever that is", () => {
    const check = (...lines: object[]) =>
      checkImport(Buffer.from(lines.map((line) => JSON.stringify(line)).join("\n")));
    const file = { type: "file", path: "/b/../c", contents: "" };
    expect(() => check(file)).toThrow(
      "write the path without them, or if that is its name, add a line for that directory",
    );
    expect(check({ ...file, path: "/c" }, { ...file, path: "/.../..c" }).warning).toBeUndefined();
    expect(check(file, { type: "directory", path: "/b/.." })).toEqual({
      counts: { files: 1, directories: 2 },
      warning: expect.stringMatching(/^line 2: .*1 such name in all/),
    });
  });
});
