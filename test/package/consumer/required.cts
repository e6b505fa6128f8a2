import { Client, type LogCabinError } from "logcabin-ts";
import { startTestCluster } from "logcabin-ts/testing";

export async function readFrom(client: Client): Promise<string | LogCabinError> {
  await using cluster = await startTestCluster({ size: 1 });
  // @ts-expect-error A path is no number, so the types are not `any`.
  await new Client(cluster.addresses).read(1);
  return client.readText("/a");
}
