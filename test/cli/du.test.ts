import { expect, test } from "vitest";
import { freePort } from "../../src/testing/free-port.js";
import { keepWriting } from "../forming/support.js";
import { ownCluster } from "../support/clusters.js";
import { metricOf } from "../support/metrics.js";
import { output, run } from "../support/programs.js";

test("du counts as the tree's limit does, over many pages, largest first", async () => {
  const httpAddress = `127.0.0.1:${await freePort()}`;
  const cluster = await ownCluster({ size: 1, settings: { httpAddress, maxTreeBytes: 2 ** 23 } });
  const client = cluster.client();
  const du = (...args: string[]) => ["logcabin", ["-c", cluster.addresses, "du", ...args]] as const;
  const rows = async (...args: string[]) =>
    (await output(...du("--json", ...args))).split(/(?<=\n)/).map((line) => JSON.parse(line));
  for (let batch = 0; batch < 10; batch++) {
    const paths = Array.from({ length: 1000 }, (_, at) => `/many/${batch}/é${at}`);
    await client.transaction({
      operations: paths.map((path) => ({ op: "write", path, contents: "12345", parents: true })),
    });
  }
  await client.write("/large", Buffer.alloc(2 ** 20));
  await client.write("/a\nb/leased", "x", { parents: true, lease: await client.grantLease(600_000) });
  await client.makeDirectory("/empty");

  const all = await rows();
  const bytes = await metricOf(httpAddress, "logcabin_tree_bytes");
  expect(all).toMatchObject([
    { type: "directory", path: "/many", files: 10_000, valueBytes: 50_000 },
    { type: "file", path: "/large", files: 1, bytes: 2 ** 20 + 128 + "large".length },
    { path: "/a\nb", files: 1 },
    { path: "/empty", files: 0 },
    { type: "total", path: "/", files: 10_002, bytes, share: bytes / 2 ** 23, maxTreeBytes: 2 ** 23 },
  ]);
  expect((await rows("--dir", "/many")).at(-1).bytes).toBe(all[0].bytes);
  expect(await rows("/large")).toMatchObject([all[1], { bytes: all[1].bytes }]);
  expect(await output(...du("--stale"))).toBe(
    [
      "      SIZE     FILES   SHARE  PATH",
      "   1.3 MiB     10000   16.5%  /many/",
      "   1.0 MiB         1   12.5%  /large",
      "     864 B         1    0.0%  /a\\x0ab/",
      "     517 B         0    0.0%  /empty/",
      "   2.3 MiB     10002   29.0%  in all, of the tree's limit of 8.0 MiB\n",
    ].join("\n"),
  );
  const stopWriting = keepWriting(client);
  expect((await rows()).find(({ path }) => path === "/many")).toEqual({ ...all[0], share: expect.any(Number) });
  await stopWriting();
  expect(await run(...du("/none", "--detailed-exit-codes"))).toMatchObject({ status: 66, stdout: "" });
});
