// What the console says before it changes anything, and what it shows an operator.
import axe from "axe-core";
import { describe, expect, test } from "vitest";
import { ownCluster } from "../support/clusters.js";
import { lacks } from "../support/tools.js";
import { sharedBrowser } from "./browser.js";
import { ownGateway, sharedGateway } from "./support.js";

const shared = sharedGateway();
const openPage = sharedBrowser();
const open = (place: string) => openPage(`${shared.api.url}/#/${place}`);
const write = (path: string, contents = "", lease?: { id: number }) =>
  shared.client.write(path, contents, { parents: true, lease });
const grant = (label: string) => shared.client.grantLease(600_000, { label });
const NAMES = "td.name a";

describe.skipIf(lacks("chromium"))("the console", () => {
  test("says that a file was leased before it lets an edit bring it back for good", async () => {
    const [first, second] = [await grant("first"), await grant("second")];
    await write("/services/web", "old", first);
    const { page, button, shows } = await open("tree/services/web");
    await button("Edit").click();
    await page.getByLabel("Contents").fill("mine");
    await first.revoke();
    await shows(".notice.warn").toMatch(new RegExp(`was leased.*lease ${first.id}.*never expire`));
    expect(await button("Replace it with mine").count()).toBe(0);

    await write("/services/web", "theirs", second);
    await shows(".editor").toMatch(new RegExp(`ends with lease ${second.id}.*Conflict.*theirs`));
    await second.revoke();
    await button("Discard my edit").click();
    await button("Create file").click();
    await shows(".notice.warn").toMatch(new RegExp(`was leased.*lease ${second.id}`));
    await page.getByLabel("Contents").fill("for good");
    await button("Create it without a lease").click();
    await shows(".value").toBe("for good");
    expect(await shared.client.stat("/services/web")).toMatchObject({ lease: undefined });
  });

  test("says that changing or removing a place in a queue takes the lock away", async () => {
    const lock = await shared.client.lock("/queue");
    const { button, shows } = await open(`tree${lock.condition.path}`);
    await button("Remove").click();
    await shows("dialog").toMatch(/place in a lock's queue/);
    await button("Cancel").click();
    await button("Edit").click();
    await shows(".editor").toMatch(/place in a lock's queue/);
    await lock.release();
  });

  test("keeps a draft through other views, and asks before the page goes", async () => {
    await write("/drafts/file", "old");
    const { page, button, link, shows } = await open("tree/drafts/file");
    await button("Edit").click();
    await page.getByLabel("Contents").fill("half done");
    await link("Leases").click();
    await shows(".notice").toMatch(/not saved.*\/drafts\/file/);
    await write("/drafts/file", "theirs");
    const asked = page.waitForEvent("dialog").then((dialog) => dialog.dismiss().then(() => dialog.type()));
    await page.evaluate("void setTimeout(() => location.reload())");
    expect(await asked).toBe("beforeunload");
    await link("/drafts/file").click();
    expect(await page.getByLabel("Contents").inputValue()).toBe("half done");
    await shows(".notice.warn").toMatch(/Conflict.*theirs/);
    await button("Discard my edit").click();

    await link("drafts").click();
    await button("New file").click();
    await page.getByLabel("Contents").fill("begun");
    await page.keyboard.press("Escape");
    await shows(".notice").toMatch(/not saved.*a new file in \/drafts$/);
    await button("New file").click();
    expect(await page.getByLabel("Contents").inputValue()).toBe("begun");
    await button("Cancel").click();
    await shows(".notice").toBe("");
  });

  test("finds a directory by its bare name, by the start of it, and by a relative path", async () => {
    await Promise.all(["apps/x", "config/deep/y", "config-old/x", "app", "base"].map((name) => write(`/find/${name}`)));
    const { page, shows } = await open("tree/find");
    const search = (typed: string) =>
      page
        .getByRole("searchbox")
        .fill(typed)
        .then(() => page.keyboard.press("Enter"));
    const firstNames = { config: "config/", app: "app", conf: "config/", ba: "base", "config-old/": "config-old/" };
    for (const [typed, first] of Object.entries(firstNames)) {
      await search(typed);
      await shows(NAMES).toSatisfy((names: string) => names.split("|")[0] === first);
    }
    await search("zebra");
    await shows(".search").toMatch(/No name here begins with that/);
    await search("config/deep");
    await shows(NAMES).toBe("y");
  });

  test("counts all that goes with a directory, and counts again before it removes", async () => {
    await Promise.all(Array.from({ length: 19 }, (_, at) => write(`/doomed/sub-${at % 3}/file-${at}`)));
    const { page, button, shows } = await open("tree/doomed");
    await button("Remove").click();
    await shows("dialog").toMatch(/19 files and 3 directories.*sub-0\/7 files/);
    const lease = await grant("late");
    await write("/doomed/sub-1/late", "", lease);
    const confirm = page.getByRole("dialog").getByRole("button", { name: "Remove" });
    await confirm.click();
    await shows("dialog").toMatch(/20 files and 3 directories.*1 of the files has a lease.*was not removed/);
    expect(await shared.client.stat("/doomed/sub-1/late")).toBeDefined();
    await confirm.click();
    await expect.poll(() => shared.client.stat("/doomed")).toBeUndefined();
    await lease.revoke();
  });

  test("shows what a lease holds, and looks again before it revokes", async () => {
    const lease = await grant("worker");
    await shared.client.lock("/held/job", { lease });
    await write("/held/<b>file", "", lease);
    const { page, button, shows } = await open(`leases?id=${lease.id}`);
    await button(`Revoke lease ${lease.id}`).click();
    await shows("dialog li").toMatch(/^\/held\/job\/lock-\d+.*lock\|\/held\/<b>file$/);
    await write("/held/late", "", lease);
    await button("Revoke").click();
    await shows("dialog").toMatch(/worker.*3 files.*\/held\/late.*was not revoked/);
    await page.getByRole("dialog").getByRole("button", { name: "Revoke" }).click();
    await expect.poll(() => shared.client.stat("/held/late")).toBeUndefined();
  });

  test("gives one account of a cluster with no leader, and of a gateway that is gone", async () => {
    const cluster = await ownCluster({ size: 2 });
    await cluster.client().write("/kept", "");
    const gateway = await ownGateway(cluster.addresses, { clientOptions: { timeoutMs: 500 } });
    const { link, shows } = await openPage(`${gateway.url}/#/tree`);
    await shows(NAMES).toBe("kept");
    // The member that remains must have all that the gateway has seen.
    const commits = async () => (await gateway.get("/v1/status")).json.members.map((each) => each.commitIndex);
    await expect.poll(commits).toSatisfy(([one, other]) => one > 0 && one === other);
    await (await cluster.leader()).stop("SIGKILL");
    await link("kept").click();
    await shows(".notice").toMatch(/^No leader[^|]*one member's copy, at revision \d+[^|]*$/);
    await shows(".notice").not.toMatch(/nothing can be read/);
    await link("Leases").click();
    await shows("main").toMatch(/^LeasesGoNo leader[^|]*cannot be shown[^|]*See the cluster$/);
    await link("See the cluster").click();
    await gateway.stop();
    await shows("header [role=status], h1").toMatch(/^No gateway\| No gateway$/);
  });

  test("hides what looks like a secret until it is asked for", async () => {
    const secrets = {
      password: "hunter2",
      "db.json": '{"user":"app","apiKey":"hunter2"}',
      url: "postgres://app:hunter2@db/app",
    };
    for (const [name, value] of Object.entries({ ...secrets, port: "5432" })) await write(`/hidden/${name}`, value);
    await write("/hidden/secrets/db", "hunter2");
    const { page, button, link, shows } = await open("tree/hidden");
    await shows("td.preview").toMatch(/5432/);
    expect(await page.content()).not.toContain("hunter2");
    await button("Show the value of password").click();
    await shows("td.preview").toBe("|Show|hunter2|5432|Show");
    await link("secrets/").click();
    await shows("td.preview").toBe("Show");
  });

  test("warns before it saves broken JSON", async () => {
    await write("/json/good", '{"a": 1}');
    const { page, button, link, shows } = await open("tree/json/good");
    await button("Edit").click();
    await page.getByLabel("Contents").fill('{"a": 1,}');
    for (let times = 0; times < 2; times++) await page.keyboard.press("Control+Enter");
    await shows(".editor").toMatch(/not valid JSON/);
    await write("/json/good", '{"a": 2}');
    await button("Replace it with mine").click();
    await shows(".notice.bad").toMatch(/Not saved/);
    expect(await shared.client.readText("/json/good")).toBe('{"a": 2}');
    await page.getByLabel("Save it anyway").check();
    await button("Replace it with mine").click();
    await shows(".value").toBe('{"a": 1,}');

    await link("json").click();
    await button("New file").click();
    await page.getByLabel("Name", { exact: true }).fill("new.json");
    await page.getByLabel("Contents").fill("{");
    await button("Create").click();
    await shows("dialog").toMatch(/not valid JSON.*Not saved/);
  });

  test("names the holders of leases and locks, as text", async () => {
    const [lease, other] = [await grant("<img src=x> billing\u202e"), await grant("reports")];
    await shared.client.campaign("/named/job", "10.0.0.7", { lease });
    const { page, link, shows } = await open("locks/named");
    await shows("tbody").toMatch(/^holder<img src=x> billing\\u202e10\.0\.0\.7/);
    await link(`${lease.id}`).click();
    await shows("main").toMatch(/billing.*\/named\/job\/lock-/);
    await page.getByRole("searchbox").fill("REPORT");
    await page.keyboard.press("Enter");
    await shows("tbody").toMatch(new RegExp(`^reports${other.id}[^|]*Revoke$`));
    await Promise.all([lease.revoke(), other.revoke()]);
  });

  test("shows the space against the limit, what takes it, and the self-checks", async () => {
    const cluster = await ownCluster({ size: 1, settings: { maxTreeBytes: 1 << 20 } });
    await cluster.client().write("/logs/old/big", Buffer.alloc(950_000), { parents: true });
    await cluster.client().write("/small", "");
    const gateway = await ownGateway(cluster.addresses);
    const { page, link, shows } = await openPage(gateway.url);
    await shows(".gauge.warn").toMatch(/929 KiB of 1 MiB.*91%/);
    await shows(".checks").toMatch(/Server 1passed/);
    await link("See what takes it").click();
    await shows(NAMES).toBe("logs/|small");
    await link("logs/").click();
    await shows("tbody").toMatch(/^old\/.*100%1928 KiB$/);

    // A real dispute takes a faulty member, which the tests of the self-checks provide.
    const health = (await gateway.get("/v1/status")).json;
    health.members[0].checks.outcome = "disputed";
    await page.route("**/v1/status", (route) => route.fulfill({ json: health }));
    await link("Cluster").click();
    await shows(".checks .badge.bad").toBe("in dispute");
    await shows("header [role=status]").toBe("Degraded");
  });

  test("has no finding of axe's in any view or dialog, light or dark", async () => {
    const lease = await grant("audited");
    await write("/axe/file", '{"a": ["b", 1]}', lease);
    await write("/axe/password", "x");
    await shared.client.lock("/axe/lock", { lease });
    const { page, button, shows } = await open("cluster");
    await page.evaluate(axe.source);
    const findings: string[] = [];
    const audit = async (place: string, ready: RegExp, control?: string) => {
      await page.goto(`${shared.api.url}/#/${place}`);
      if (control) await button(control).click();
      await shows("main").toMatch(ready);
      for (const colorScheme of ["light", "dark"] as const) {
        await page.emulateMedia({ colorScheme, reducedMotion: "reduce" });
        // The colours alone differ between the two.
        const options = colorScheme === "dark" ? '{ runOnly: "color-contrast" }' : "{}";
        const { violations } = await page.evaluate<axe.AxeResults>(`axe.run(${options})`);
        findings.push(...violations.map(({ id, nodes }) => `${place}, ${colorScheme}: ${id} in ${nodes[0].html}`));
      }
    };
    await audit("cluster", /Members/);
    await audit("tree/axe", /password/);
    await audit("tree/axe", /go with it/, "Remove");
    await audit("tree/axe/file", /Download/);
    await audit("tree/axe/file", /Contents/, "Edit");
    await button("Cancel").click();
    await page.setViewportSize({ width: 320, height: 640 });
    await audit("tree/axe/file?as=hex", /000000/);
    await audit("locks", /holder/);
    await audit("leases", /axe\/file/, `Revoke lease ${lease.id}`);
    await button("Cancel").click();
    await audit(`leases?id=${lease.id}`, /Its files/);
    await audit("space", /Share/);
    await audit("nowhere", /no such view/);
    expect(findings).toEqual([]);
  });
});
