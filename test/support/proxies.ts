// Runs nginx and HAProxy on the configurations in config/, with only their addresses and user changed.
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../../src/testing/free-port.js";

export type ProxyName = "nginx" | "haproxy";
export const PROXIES: readonly ProxyName[] = ["nginx", "haproxy"];

const FILES = { nginx: "nginx.conf", haproxy: "haproxy.cfg" };
const POLL_MS = 10;

export interface RunningProxy {
  /** Where the gateways' root is, with no slash at the end. */
  readonly url: string;
  stop(): Promise<void>;
}

/** What stands around the shipped file on Debian, kept within the folder. Debian turns gzip on too. */
function aroundNginx(folder: string, site: string) {
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${folder};`);
  return `daemon off; master_process off; pid ${folder}/pid; error_log stderr emerg; events {}
    http { access_log off; gzip on; gzip_types *; ${paths.join(" ")}\n${site}\n}`;
}

async function isListening(port: number) {
  const socket = net.connect(port, "127.0.0.1");
  return once(socket, "connect").then(
    () => !!socket.destroy(),
    () => false,
  );
}

/** `gateways` are two URLs. `edit` changes the shipped text. */
export async function startProxy(
  name: ProxyName,
  gateways: readonly string[],
  edit = (text: string) => text,
): Promise<RunningProxy> {
  const port = await freePort();
  const [one, two] = gateways.map((url) => new URL(url).port);
  const ports = { 8080: port, 8254: one, 8255: two };
  const shipped = fs.readFileSync(new URL(`../../config/${FILES[name]}`, import.meta.url), "utf8");
  const text = edit(shipped).replace(/(?<=127\.0\.0\.1:)(?:8080|8254|8255)\b/g, (usual) => ports[usual]);
  const folder = fs.mkdtempSync(`${os.tmpdir()}/logcabin-proxy-`);
  const file = `${folder}/${FILES[name]}`;
  fs.writeFileSync(file, name === "nginx" ? aroundNginx(folder, text) : text.replace(/^ *(?:user|group) .*/gm, ""));
  const flags = name === "nginx" ? ["-e", "stderr", "-p", folder, "-c", file] : ["-db", "-n", "500", "-f", file];
  const child = spawn(name, flags, { stdio: ["ignore", "ignore", "pipe"] });
  let said = "";
  child.stderr.on("data", (chunk) => {
    said = (said + chunk).slice(-4000);
  });
  const closed = once(child, "close").finally(() => fs.rmSync(folder, { recursive: true, force: true }));
  await Promise.race([closed, once(child, "spawn")]);
  while (!(await isListening(port))) {
    if (child.exitCode !== null || child.signalCode) throw new Error(`${name} did not start: ${said}`);
    await sleep(POLL_MS);
  }
  return {
    url: `http://127.0.0.1:${port}${text.includes("/logcabin/ ") ? "/logcabin" : ""}`,
    async stop() {
      child.kill("SIGKILL");
      await closed;
    },
  };
}
