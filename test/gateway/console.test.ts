import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { ownCluster } from "../support/clusters.js";
import { lacks } from "../support/tools.js";
import { sharedBrowser } from "./browser.js";
import { gatewayProcess, ownGateway, sharedGateway } from "./support.js";

const shared = sharedGateway();
const openPage = sharedBrowser();
const open = (place: string, options?: Parameters<typeof openPage>[1]) =>
  openPage(`${shared.api.url}/#/${place}`, options);
const write = (path: string | Buffer, contents: string | Buffer) =>
  shared.client.write(path, contents, { parents: true });
const NAMES = "td.name a";

describe.skipIf(lacks("chromium"))("the console", () => {
  test("shows the members, the leader's death, and a cluster with no leader", async () => {
    const cluster = await ownCluster();
    await cluster.client().write("/kept", "through an outage");
    const gateway = await ownGateway(cluster.addresses);
    const { link, shows } = await openPage(gateway.url);
    const first = await cluster.leader();
    await shows(".overview").toMatch(/Healthy.*3 of 3Failures it can take1/);
    await shows(".member.good h3").toBe(`Server ${first.id}`);
    await shows(".plot").toMatch(/Commits per second\d/);

    await first.stop("SIGKILL");
    await shows(".member.bad").toMatch(new RegExp(`^Server ${first.id}unreachable`));
    await shows(".overview").toMatch(/Degraded.*2 of 3Failures it can take0/);
    await shows(".happenings").toMatch(/took the lead.*stopped answering/);

    await link("Tree").click();
    await shows(NAMES).toBe("kept");
    await (await cluster.leader()).stop("SIGKILL");
    await shows(".notice").toMatch(/No leader: 1 more member must come back/);
    await shows(NAMES).toBe("kept");
    await link("kept").click();
    await shows(".value").toBe("through an outage");
    await shows("main").toMatch(/one member's copy, at revision \d+/);
    await link("See the cluster").click();
    await shows(".member .badge").toMatch(/^(?=.*unreachable.*unreachable)(?!.*leader)/);
    await gateway.stop();
    await shows("header [role=status]").toBe("No gateway");
  });

  test("follows a directory and a file as they change", async () => {
    await write("/live/a", "first");
    const { link, shows } = await open("tree/live");
    await shows(NAMES).toBe("a");
    await write("/live/sub/b", "");
    await shows(NAMES).toBe("sub/|a");
    await link("a").click();
    await shows(".value").toBe("first");
    await write("/live/a", "second");
    await shows(".value").toBe("second");
    await shared.client.removeDirectory("/live");
    await shows("main").toMatch(/Nothing is at this path/);
  });

  test("pages through a large directory, and tells of changes on other pages", async () => {
    const name = (at: number) => `file-${String(at).padStart(4, "0")}`;
    const operations = Array.from({ length: 1000 }, (_, at) => ({
      op: "write" as const,
      path: `/large/${name(at)}`,
      contents: "",
    }));
    await shared.client.makeDirectory("/large");
    await shared.client.transaction({ operations });
    const { page, link, shows } = await open("tree/large");
    const showsFrom = (first: number) =>
      shows(NAMES).toBe(Array.from({ length: 100 }, (_, at) => name(first + at)).join("|"));
    await showsFrom(0);
    await link("Next").click();
    await showsFrom(100);
    await link("Previous").click();
    await showsFrom(0);
    await page.getByRole("searchbox").fill(name(750));
    await page.keyboard.press("Enter");
    await showsFrom(750);
    await page.reload();
    await showsFrom(750);
    await write("/large/zzz", "");
    await shows(".ticker").toMatch(/^1,001 items .* wrote \/large\/zzz$/);
  });

  test("shows values as text, JSON and hex, and keeps markup as text", async () => {
    const markup = '<img src="x" onerror="document.title=1">';
    await write(`/forms/${markup}`, `{"id":12345678901234567890,"html":${JSON.stringify(markup)},"none":[]}`);
    await shared.api.put("/v1/files/forms/../%ff%0a?parents", Buffer.of(0, 0x41, 0xff));
    const { page, link, shows } = await open("tree/forms");
    await link(markup).click();
    await shows(".value").toBe(
      `{\n  "id": 12345678901234567890,\n  "html": ${JSON.stringify(markup)},\n  "none": []\n}`,
    );
    await link("Text").click();
    await shows(".value").toMatch(/^\{"id":1/);
    expect(await page.locator("main img").count()).toBe(0);
    for (const name of ["forms", "../", "\\xff\\x0a"]) await link(name).click();
    await shows(".value").toMatch(/^000000 {2}00 41 ff +·A·$/);
    await link("JSON").click();
    await (await openPage(page.url())).shows("main").toMatch(/\\xff\\x0a.*This is not JSON/);
  });

  test("creates, edits and removes by keyboard alone", async () => {
    await shared.client.makeDirectory("/keys");
    const { page, shows } = await open("tree/keys");
    const { keyboard } = page;
    const activate = async (text: string) => {
      const tab = () => keyboard.press("Tab").then(() => page.evaluate("document.activeElement.textContent"));
      await expect.poll(tab).toBe(text);
      await keyboard.press("Enter");
    };
    await activate("New file");
    await page.getByRole("dialog").waitFor();
    await keyboard.type("é");
    await keyboard.press("Tab");
    await keyboard.press("Tab");
    await keyboard.type("one");
    await keyboard.press("Control+Enter");
    await shows(".value").toBe("one");
    await activate("Edit");
    await page.getByLabel("Contents").waitFor();
    await keyboard.type(" two");
    await activate("Save");
    await shows(".value").toBe("one two");
    await activate("Remove");
    await page.getByRole("dialog").waitFor();
    // The focus starts on Cancel.
    await keyboard.press("Enter");
    await shows("dialog").toBe("");
    expect(await shared.client.readText("/keys/é")).toBe("one two");
    await keyboard.press("Enter");
    await page.getByRole("dialog").waitFor();
    await activate("Remove");
    await shows("main").toMatch(/This directory is empty/);
  });

  test("shows a conflict instead of overwriting, removing or replacing what it has not shown", async () => {
    await write("/race/file", "old");
    const { page, button, link, shows } = await open("tree/race/file");
    await button("Edit").click();
    await page.getByLabel("Contents").fill("mine");
    await write("/race/file", "theirs");
    await shows(".notice.warn").toMatch(/Conflict.*theirs/);
    await button("Save").click();
    await shows(".notice.bad").toMatch(/Not saved/);
    expect(await shared.client.readText("/race/file")).toBe("theirs");
    await button("Replace it with mine").click();
    await shows(".value").toBe("mine");

    await button("Remove").click();
    await write("/race/file", "newer");
    await page.getByRole("dialog").getByRole("button", { name: "Remove" }).click();
    await shows("dialog .notice").toMatch(/Conflict/);
    await page.keyboard.press("Escape");
    await link("race").click();
    await button("New file").click();
    await page.getByLabel("Name", { exact: true }).fill("file");
    await button("Create").click();
    await shows("dialog .notice").toMatch(/exists already/);
    expect(await shared.client.readText("/race/file")).toBe("newer");
  });

  test("an edit changes no byte that the user did not", async () => {
    const { page, button } = await open("tree");
    for (const [at, latin1] of ["\xef\xbb\xbfa\r\nb\r\n", "a\nb\r\n\r", "\xff\0"].entries()) {
      await write(`/exact/${at}`, Buffer.from(latin1, "latin1"));
      const before = await shared.client.get(`/exact/${at}`);
      await page.goto(`${shared.api.url}/#/tree/exact/${at}`);
      await page.getByRole("heading", { name: String(at) }).waitFor();
      await button("Edit").click();
      await button("Save").click();
      await button("Edit").waitFor();
      const after = await shared.client.get(`/exact/${at}`);
      expect([after.contents, after.stat?.modified === before.stat?.modified]).toEqual([before.contents, false]);
    }
  });

  test("shows each lock's holder and queue", async () => {
    const held = await shared.client.campaign("/jobs/<b>nightly", "first");
    const waiting = shared.client.campaign("/jobs/<b>nightly", "second");
    const { shows } = await open("locks");
    await shows("section").toMatch(new RegExp(`^/jobs/<b>nightly1 waiting.*holder.*first${held.token}\\d+1.*second`));
    await held.release();
    await shows("tbody").toMatch(/^holder.*second/);
    await (await waiting).release();
    await shows("main").toMatch(/No lock is held/);
  });

  test("lists leases, and revokes one after asking", async () => {
    const lease = await shared.client.grantLease(600_000, { renew: false });
    await shared.client.write("/leased", "x", { lease });
    const { button, link, shows } = await open("tree/leased");
    await link(`lease ${lease.id}`).click();
    await shows("tbody").toMatch(new RegExp(`pid ${process.pid}${lease.id}.* of 10 min1Revoke$`));
    await button(`Revoke lease ${lease.id}`).click();
    await shows("dialog").toMatch(/removes its 1 file.*\/leased/);
    await button("Revoke").click();
    await shows("main").toMatch(/No living lease/);
    expect(await shared.client.stat("/leased")).toBeUndefined();
  });

  test("fits a phone, and follows the system's theme until told otherwise", async () => {
    const long = "x".repeat(300);
    await write(`/narrow/${long}`, long);
    const lock = await shared.client.lock("/narrow/lock", { label: long.slice(0, 256) });
    onTestFinished(() => lock.release());
    const { page, shows } = await open("cluster", { viewport: { width: 320, height: 640 }, colorScheme: "dark" });
    const views = {
      cluster: /Members/,
      "tree/narrow": /300 B/,
      [`tree/narrow/${long}?as=hex`]: /000120/,
      "space/narrow": /Share/,
      leases: /Revoke/,
      locks: /holder/,
    };
    for (const [place, text] of Object.entries(views)) {
      await page.goto(`${shared.api.url}/#/${place}`);
      await shows("main").toMatch(text);
      expect(await page.evaluate("document.documentElement.scrollWidth"), place).toBe(320);
    }
    const background = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
    expect(await background()).toBe("rgb(19, 22, 21)");
    await page.getByRole("button", { name: /light and dark/ }).click();
    await page.reload();
    expect(await background()).toBe("rgb(246, 245, 241)");
  });

  test("asks for the token, keeps the link, and offers no changes where there can be none", async () => {
    await write("/secret", "inside");
    const gateway = await ownGateway(shared.cluster.addresses, { token: "open-sesame", readOnly: true });
    const { page, button, shows } = await openPage(`${gateway.url}/#/tree/secret`);
    await page.getByLabel("Token").fill("wrong ☃");
    await button("Sign in").click();
    await shows(".notice").toBe("That is not the token.");
    await page.getByLabel("Token").fill("open-sesame");
    await button("Sign in").click();
    await shows(".value").toBe("inside");
    await shows("header").toMatch(/read-only/);
    expect(await button("Edit").count()).toBe(0);
  });
});

describe.skipIf(lacks("chromium"))("a browser", () => {
  test("resumes a stock EventSource through a gateway's stop and its crash, even before the first event", async () => {
    let gateway = await gatewayProcess(shared.cluster.addresses);
    const flags = ["--listen", new URL(gateway.url).host];
    const { page } = await openPage(gateway.url);
    await page.evaluate(`new Promise((resolve) => {
      window.seen = [];
      const source = new EventSource("/v1/watch/resumed");
      source.onmessage = ({ data }) => seen.push(JSON.parse(data).changes[0].contents);
      source.onopen = () => setTimeout(resolve);
    })`);
    const written: string[] = [];
    const writeNext = () => write("/resumed", String(written.push(String(written.length + 1))));
    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      gateway.child.kill(signal);
      await gateway.ended;
      await writeNext();
      gateway = await gatewayProcess(shared.cluster.addresses, flags);
      await writeNext();
      await expect.poll(() => page.evaluate("seen")).toEqual(written);
    }
  });

  test("lets a page of another origin neither write nor read", async () => {
    await write("/private.js", "window.leaked = true");
    const server = http.createServer((_, response) => response.end("another site")).listen(0, "127.0.0.1");
    onTestFinished(() => void server.close());
    await once(server, "listening");
    const { page } = await open("cluster");
    const stranger = await page.context().newPage();
    await stranger.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
    const body = JSON.stringify({ operations: [{ op: "write", path: "/forged", contents: "x" }] });
    const outcome = await stranger.evaluate(`(async () => {
      await fetch("${shared.api.url}/v1/transactions", { method: "POST", mode: "no-cors", body: '${body}' }).catch(() => {});
      const script = Object.assign(document.createElement("script"), { src: "${shared.api.url}/v1/files/private.js" });
      return new Promise((resolve) => (document.body.appendChild(script).onload = script.onerror = ({ type }) => resolve(type)));
    })()`);
    expect([outcome, await shared.client.stat("/forged")]).toEqual(["error", undefined]);
  });
});
