import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { blocksOf, textOf } from "../docs/pages.js";
import { lacks, lacksNamespaces } from "../support/tools.js";
import { IMAGE_USER, logcabinIn, newVolume, readImage, Site } from "./site.js";

interface ComposeService {
  hostname?: string;
  command?: string[];
  environment: Record<string, string>;
  healthcheck?: { test: string[] };
  volumes: string[];
}

const ownVolume = () => newVolume(IMAGE_USER, IMAGE_USER, 0o700);

describe.skipIf(lacksNamespaces() || lacks("ip") || lacks("curl"))("on hosts of their own", () => {
  test("the README's three servers become a cluster", async () => {
    const site = await Site.create();
    const { env, folder } = readImage();
    const unset = Object.keys(env).flatMap((name) => ["-u", name]);
    const [host] = await Promise.all(
      ["host3", "host2", "host1"].map(async (hostname) => {
        const volume = ownVolume();
        fs.writeFileSync(`${volume}/logcabin.conf`, blocksOf("README.md", "ini")[0]);
        const command = ["env", ...unset, "logcabind"];
        const container = await site.run({ hostname, command, volumes: { [folder]: volume } });
        site.publish({ [hostname]: [container.ip] });
        return container;
      }),
    );
    const status = blocksOf("README.md", "sh").find((block) => block.includes("host1")) as string;
    await expect.poll(async () => (await host.exec(["sh", "-c", status])).stdout).toContain("can take 1 more failure");
  });

  test("the compose file's services become a cluster, whose gateway draws a token and wants it", async () => {
    const site = await Site.create();
    const image = readImage();
    const services: Record<string, ComposeService> = parse(textOf("config/compose.yaml"), { merge: true }).services;
    const started = Object.entries(services).map(async ([name, service]) => {
      const { hostname = "0123456789ab", command = image.command, environment: env, healthcheck, volumes } = service;
      const container = await site.run({
        hostname,
        command,
        env,
        volumes: { [volumes[0].split(":")[1]]: ownVolume() },
      });
      site.publish({ [name]: [container.ip] });
      const check = healthcheck?.test.slice(1) ?? image.healthCheck;
      await expect.poll(() => container.exec(check), { interval: 500 }).toMatchObject({ status: 0 });
      return [name, container] as const;
    });
    const { server2, gateway } = Object.fromEntries(await Promise.all(started));
    await logcabinIn(server2, "write", "/hello", "world");
    const token = (await gateway.exec(["cat", "token"])).stdout.trim();
    const url = `http://${gateway.ip}:8254/v1/files/hello`;
    expect((await site.get(url)).status).toBe(401);
    await expect.poll(() => site.get(url, token)).toEqual({ status: 200, body: "world" });
  });
});
