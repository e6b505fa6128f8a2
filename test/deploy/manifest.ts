// Reads config/kubernetes.yaml, and does with it what a kubelet and the cluster's name server would.
import fs from "node:fs";
import { expect } from "vitest";
import { parseAllDocuments } from "yaml";
import { ROOT } from "../support/programs.js";
import { newVolume, type Site } from "./site.js";

export const NAMESPACE = "shop";

type Labels = Record<string, string>;
type Probe = "startupProbe" | "livenessProbe" | "readinessProbe";

interface PodContainer extends Partial<Record<Probe, { httpGet: { path: string; port: string } }>> {
  command: string[];
  env: { name: string; value?: string; valueFrom?: { fieldRef: { fieldPath: string } } }[];
  ports: { name: string; containerPort: number }[];
  resources: { limits: { memory: string } };
  volumeMounts: { name: string; mountPath: string }[];
}

interface Workload {
  metadata: { name: string };
  spec: {
    replicas: number;
    serviceName?: string;
    podManagementPolicy?: string;
    template: {
      metadata: { labels: Labels };
      spec: {
        securityContext: { runAsUser: number; fsGroup: number };
        containers: PodContainer[];
        volumes?: { name: string; secret: { defaultMode: number } }[];
      };
    };
  };
}

interface Service {
  metadata: { name: string };
  spec: { clusterIP?: string; publishNotReadyAddresses?: boolean; selector: Labels };
}

const OBJECTS = parseAllDocuments(fs.readFileSync(`${ROOT}config/kubernetes.yaml`, "utf8")).map((each) => each.toJS());
export const SERVERS: Workload = OBJECTS.find(({ kind }) => kind === "StatefulSet");
export const GATEWAYS: Workload = OBJECTS.find(({ kind }) => kind === "Deployment");
const HEADLESS: Service = OBJECTS.find(
  ({ kind, metadata }) => kind === "Service" && metadata.name === SERVERS.spec.serviceName,
);

export function environmentOf({ spec }: Workload) {
  const fields: Labels = { "metadata.namespace": NAMESPACE };
  const env: Labels = {};
  for (const { name, value = "", valueFrom } of spec.template.spec.containers[0].env) {
    const expanded = value.replace(/\$\((\w+)\)/g, (reference, earlier) => env[earlier] ?? reference);
    env[name] = valueFrom ? fields[valueFrom.fieldRef.fieldPath] : expanded;
  }
  return env;
}

/** As a new file system is after `fsGroup` has been applied. */
export function newClaim() {
  const folder = newVolume(0, SERVERS.spec.template.spec.securityContext.fsGroup, 0o2775);
  fs.mkdirSync(`${folder}/lost+found`, { mode: 0o700 });
  return folder;
}

/** With the one key that the manual puts in it. */
export function newSecret(token: string) {
  const { securityContext, volumes } = GATEWAYS.spec.template.spec;
  const folder = newVolume(0, securityContext.fsGroup, 0o2755);
  fs.writeFileSync(`${folder}/token`, token, { mode: volumes?.[0].secret.defaultMode });
  return folder;
}

export type Pod = Awaited<ReturnType<typeof startPod>>;

export async function startPod(site: Site, workload: Workload, ordinal: number, volume: string, ip?: string) {
  const { containers, securityContext } = workload.spec.template.spec;
  const [{ command, ports, volumeMounts }] = containers;
  const hostname = `${workload.metadata.name}-${ordinal}`;
  const container = await site.run({
    hostname,
    command,
    ip,
    env: environmentOf(workload),
    user: securityContext.runAsUser,
    volumes: { [volumeMounts[0].mountPath]: volume },
  });
  const urlOf = (port: string) => `http://${container.ip}:${ports.find(({ name }) => name === port)?.containerPort}`;
  const probe = async (kind: Probe) => {
    const httpGet = containers[0][kind]?.httpGet;
    return httpGet ? site.get(urlOf(httpGet.port) + httpGet.path) : { status: 200, body: "" };
  };
  const untilPasses = (kind: Probe) =>
    expect
      .poll(async () => ({ ...(await probe(kind)), log: container.stderr() }), { interval: 100 })
      .toSatisfy(({ status }) => status === 200, `the ${kind} of ${hostname}`);
  await untilPasses("startupProbe");
  return { ...container, hostname, ordinal, volume, urlOf, probe, untilReady: () => untilPasses("readinessProbe") };
}

/** The name server catches up with these pods. Its names are given as a pod's search list would find them. */
export async function publish(site: Site, pods: readonly Pod[]) {
  const { metadata, spec } = HEADLESS;
  expect(spec.clusterIP).toBe("None");
  expect(SERVERS.spec.template.metadata.labels).toMatchObject(spec.selector);
  const listed: Pod[] = [];
  for (const pod of pods) {
    if (spec.publishNotReadyAddresses || (await pod.probe("readinessProbe")).status === 200) listed.push(pod);
  }
  for (const suffix of ["", `.${NAMESPACE}`, `.${NAMESPACE}.svc`]) {
    const service = metadata.name + suffix;
    site.publish({
      [service]: listed.map(({ ip }) => ip),
      ...Object.fromEntries(listed.map(({ hostname, ip }) => [`${hostname}.${service}`, [ip]])),
    });
  }
}
