/// <reference types="node" preserve="true" />
import type { LocalServer } from "./local-cluster.js";
import type { TestClusterOptions } from "./options.js";
import { launchCluster, type TestCluster } from "./test-cluster.js";

export type { LocalServer, TestCluster, TestClusterOptions };

/** Starts real servers on free loopback ports, with their data in a temporary folder. */
export function startTestCluster(options: TestClusterOptions = {}): Promise<TestCluster> {
  return launchCluster(options, (first) => first.bootstrap());
}
