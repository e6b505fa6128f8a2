// Stands in for a container engine and its network. Each container is process 1, with a host name, an IP address and a
// root of its own, in which it can write only to its volumes. The network has no link to this machine's.
import { execFile, execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { expect } from "vitest";
import { shellQuote } from "../../src/text/printable.js";
import { scratchFolder } from "../support/clusters.js";
import { launch, ROOT } from "../support/programs.js";

const PROGRAMS = ["logcabin", "logcabind"];
/** The base image's user "node". */
export const IMAGE_USER = 1000;

export interface ContainerSpec {
  readonly hostname: string;
  readonly command: readonly string[];
  readonly env?: Record<string, string>;
  readonly user?: number;
  /** This machine's folders, by where they are mounted. */
  readonly volumes?: Record<string, string>;
  /** One that was never used, unless set. */
  readonly ip?: string;
}

export type Container = Awaited<ReturnType<Site["run"]>>;

/** What the Dockerfile's last stage sets. */
export function readImage() {
  const stage = fs
    .readFileSync(`${ROOT}Dockerfile`, "utf8")
    .split(/^FROM /m)
    .at(-1) as string;
  const instruction = (name: string) =>
    new RegExp(`^${name} (.*)`, "m").exec(stage.replaceAll("\\\n", ""))?.[1] as string;
  const env = instruction("ENV")
    .split(/\s+/)
    .map((pair) => pair.split("="));
  return {
    env: Object.fromEntries(env) as Record<string, string>,
    folder: instruction("WORKDIR"),
    command: JSON.parse(instruction("CMD")) as string[],
    healthCheck: JSON.parse(instruction("HEALTHCHECK").replace(/.* CMD /, "")) as string[],
  };
}

export function newVolume(owner: number, group: number, mode: number) {
  const folder = scratchFolder();
  fs.chownSync(folder, owner, group);
  fs.chmodSync(folder, mode);
  return folder;
}

/** A network lasts as long as the process that holds it, so nothing outlives the test. */
async function newNetwork() {
  const { child, stdout } = launch(["unshare", "--net", "sh", "-c", "ip link set lo up && echo up && exec sleep 3600"]);
  await expect.poll(stdout).toBe("up\n");
  const enter = ["nsenter", `--net=/proc/${child.pid}/ns/net`];
  const ip = (...lines: string[]) =>
    execFileSync(enter[0], [enter[1], "ip", "-batch", "-"], { input: lines.join("\n") });
  return { holder: child, enter, ip };
}

type Network = Awaited<ReturnType<typeof newNetwork>>;

export class Site {
  readonly #hub: Network;
  readonly #root = newVolume(0, 0, 0o755);
  readonly #names = new Map<string, readonly string[]>();
  #links = 0;

  private constructor(hub: Network) {
    this.#hub = hub;
    hub.ip("link add hub type bridge", "address add 192.0.2.1/24 dev hub", "link set hub up");
    for (const folder of ["etc", "opt/bin"]) fs.mkdirSync(`${this.#root}/${folder}`, { recursive: true });
    fs.writeFileSync(`${this.#root}/etc/nsswitch.conf`, "hosts: files\n");
    fs.writeFileSync(`${this.#root}/etc/host.conf`, "multi on\n");
    for (const name of PROGRAMS)
      fs.symlinkSync(`/opt/logcabin-ts/dist/cli/${name}.js`, `${this.#root}/opt/bin/${name}`);
    this.publish({});
  }

  static async create() {
    return new Site(await newNetwork());
  }

  /** Until this is called, a name does not resolve, or keeps its old addresses. */
  publish(names: Record<string, readonly string[]>) {
    for (const [name, ips] of Object.entries(names)) this.#names.set(name, ips);
    const lines = [...this.#names].flatMap(([name, ips]) => ips.map((ip) => `${ip} ${name}\n`));
    fs.writeFileSync(`${this.#root}/etc/hosts.new`, `127.0.0.1 localhost\n${lines.join("")}`);
    fs.renameSync(`${this.#root}/etc/hosts.new`, `${this.#root}/etc/hosts`);
  }

  /** The status is 0 if there is no answer. */
  async get(url: string, token?: string) {
    const header = token ? ["--header", `Authorization: Bearer ${token}`] : [];
    const [file, ...args] = [...this.#hub.enter, "curl", "-q", "-s", "-m", "2", "-w", "%{http_code}", ...header, url];
    const { stdout } = await promisify(execFile)(file, args, { env: { PATH: process.env.PATH } }).catch(() => ({
      stdout: "000",
    }));
    return { status: Number(stdout.slice(-3)), body: stdout.slice(0, -3) };
  }

  async run(spec: ContainerSpec) {
    const link = `link${++this.#links}`;
    const ip = spec.ip ?? `192.0.2.${this.#links + 1}`;
    const network = await newNetwork();
    // An address keeps its hardware address, so that nobody's ARP cache goes stale when it is reused.
    const hardware = `02:00:00:00:00:${Number(ip.split(".")[3]).toString(16)}`;
    this.#hub.ip(
      `link add ${link} type veth peer name eth0 address ${hardware} netns ${network.holder.pid}`,
      `link set ${link} master hub up`,
    );
    network.ip(`address add ${ip}/24 dev eth0`, "link set eth0 up");
    const exec = (command: readonly string[]) => this.#launch(network, { ...spec, command });
    const main = exec(spec.command);
    const unplug = () => {
      this.#hub.ip(`link delete ${link}`);
      network.holder.kill("SIGKILL");
    };
    const signal = (name: NodeJS.Signals) => {
      process.kill(Number(execFileSync("ps", ["-o", "pid=", "--ppid", String(main.child.pid)])), name);
      return main.ended;
    };
    return {
      ...main,
      ip,
      exec: (command: readonly string[]) => exec(command).ended,
      stop: () => signal("SIGTERM").finally(unplug),
      /** Its host vanishes, so that no connection is closed. */
      vanish: () => {
        unplug();
        return signal("SIGKILL");
      },
    };
  }

  #launch(network: Network, { hostname, command, env, user = IMAGE_USER, volumes }: ContainerSpec) {
    const image = readImage();
    const system = ["/usr", "/bin", "/lib", "/lib64", "/dev"].filter((folder) => fs.existsSync(folder));
    const mounts = {
      ...Object.fromEntries(system.map((folder) => [folder, folder])),
      "/opt/node": path.resolve(process.execPath, "../.."),
      "/opt/logcabin-ts": ROOT,
      ...volumes,
    };
    for (const folder of ["/proc", image.folder, ...Object.keys(mounts)]) {
      fs.mkdirSync(this.#root + folder, { recursive: true });
    }
    const variables = Object.entries({ PATH: "/opt/bin:/opt/node/bin:/usr/bin:/bin", ...image.env, ...env });
    const script = [
      ["hostname", hostname],
      ...Object.entries(mounts).map(([inside, outside]) => ["mount", "-n", "--bind", outside, this.#root + inside]),
      ["mount", "-n", "-t", "proc", "proc", `${this.#root}/proc`],
      [
        ...["exec", "chroot", this.#root],
        // Changing the user forgets that the process is to die with its parent.
        ...["setpriv", `--reuid=${user}`, `--regid=${user}`, "--clear-groups", "--no-new-privs", "--pdeathsig=KILL"],
        ...["env", "-i", "-C", image.folder, ...variables.map((pair) => pair.join("=")), ...command],
      ],
    ].map((words) => words.map(shellQuote).join(" "));
    const unshare = ["unshare", "--mount", "--uts", "--pid", "--fork", "--kill-child"];
    return launch([...network.enter, ...unshare, "sh", "-ec", script.join("\n")]);
  }
}

/** Runs `logcabin` in a container. It must succeed. */
export async function logcabinIn(container: Container, ...args: string[]) {
  const { status, stdout, stderr } = await container.exec(["logcabin", "--timeout", "30s", ...args]);
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}
