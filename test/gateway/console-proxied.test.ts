import fs from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { scratchFolder } from "../support/clusters.js";
import { launch } from "../support/programs.js";
import { lacks } from "../support/tools.js";
import { sharedBrowser } from "./browser.js";
import { ownGateway, sharedGateway } from "./support.js";

const shared = sharedGateway();
const browsers = { chromium: sharedBrowser("chromium"), "firefox-esr": sharedBrowser("firefox-esr") };

/** The careless kind of configuration, in which nginx decodes a URL and resolves its dots. */
async function nginxFor(gateways: Record<string, string>) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const locations = Object.entries(gateways).map(([name, url]) => `location /ops/${name}/ { proxy_pass ${url}/; }`);
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${folder};`);
  const settings = "access_log off; proxy_buffering off; proxy_http_version 1.1; proxy_set_header Host $http_host;";
  const server = `server { listen 127.0.0.1:${port}; ${locations.join(" ")} }`;
  const process = `daemon off; master_process off; pid ${folder}/pid; events {}`;
  fs.writeFileSync(`${folder}/conf`, `${process} http { ${folders.join(" ")} ${settings} ${server} }`);
  launch(["nginx", "-e", "stderr", "-c", `${folder}/conf`]);
  const url = `http://127.0.0.1:${port}/ops`;
  await expect.poll(async () => (await fetch(`${url}/${Object.keys(gateways)[0]}/healthz`)).status).toBe(200);
  return url;
}

for (const [program, openPage] of Object.entries(browsers)) {
  test.skipIf(lacks("nginx") || lacks(program))(
    `in ${program}, every view works under a proxy's sub-path`,
    async () => {
      const { client, cluster } = shared;
      const [guarded, other] = await Promise.all(
        ["one", "two"].map((token) => ownGateway(cluster.addresses, { token })),
      );
      const url = await nginxFor({ a: guarded.url, b: other.url });
      const lease = await client.grantLease(600_000, { label: program });
      onTestFinished(() => client.removeDirectory("/top").then(() => lease.revoke()));
      await client.lock("/top/job", { lease });
      await client.write("/top/file", "neighbour");
      const dotted = Buffer.from("/top/users/../file");
      await client.write(dotted, "first", { parents: true });

      const { page, button, link, shows } = await openPage(`${url}/a/`);
      const signIn = (token: string) =>
        page
          .getByLabel("Token")
          .fill(token)
          .then(() => button("Sign in").click());
      await signIn("one");
      await shows(".overview").toMatch(/Healthy/);
      for (const [view, text] of [
        ["Leases", program],
        ["Locks", `holder${program}`],
        ["Space", "top/"],
        ["Tree", "top/"],
      ]) {
        await link(view).click();
        await shows("h1").toMatch(view);
        await shows("tbody").toContain(text);
      }
      for (const name of ["top/", "users/", "../"]) await link(name).click();
      await shows("tbody").toMatch(/^filefirst/);
      await link("file").click();
      await client.write(dotted, "second");
      await shows(".value").toBe("second");
      await button("Edit").click();
      await page.getByLabel("Contents").fill("mine");
      await button("Save").click();
      await shows(".value").toBe("mine");
      await link("..").click();
      await button("New directory").click();
      await page.getByLabel("Name", { exact: true }).fill("made");
      await button("Create").click();
      await shows("main").toMatch(/This directory is empty/);
      expect([await client.list("/top"), await client.readText("/top/file")]).toEqual([
        ["job/", "users/", "file"],
        "neighbour",
      ]);

      // Two gateways on one origin each keep their own token.
      await page.goto(`${url}/b/`);
      await signIn("two");
      await shows(".overview").toMatch(/Healthy/);
      await page.goto(`${url}/a/`);
      await shows(".overview").toMatch(/Healthy/);
    },
  );
}
