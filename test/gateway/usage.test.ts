import { expect, test } from "vitest";
import { expectProblem, sharedGateway } from "./support.js";

const shared = sharedGateway();

test("usage gives the largest children, and a total that is the cluster's own", async () => {
  const { api, client } = shared;
  const lease = await client.grantLease(600_000);
  await client.write("/top/big/sub/leased", "x".repeat(5000), { parents: true, lease });
  // Out of order, so that keeping the largest is more than keeping the last.
  const sizes = Array.from({ length: 450 }, (_, at) => (at * 7) % 450);
  await Promise.all(sizes.map((size, at) => client.write(`/top/${1000 + at}`, "x".repeat(size))));
  const { total, children, omitted } = (await api.get("/v1/usage?path=/top/")).json;
  expect([total, omitted]).toMatchObject([{ path: "/top", files: 451, directories: 2, leasedFiles: 1 }, 351]);
  expect(children[0]).toMatchObject({ path: "/top/big", type: "directory", files: 1, directories: 1 });
  expect(children.slice(1).map(({ valueBytes }) => valueBytes)).toEqual(sizes.toSorted((a, b) => b - a).slice(0, 99));

  const whole = (await api.get("/v1/usage?stale")).json;
  const [member] = (await api.get("/v1/status")).json.members;
  expect([member.treeBytes, member.maxTreeBytes]).toEqual([whole.total.bytes, whole.maxTreeBytes]);
});

test("usage takes any bytes and dots as plain names, and refuses a path that is missing or relative", async () => {
  const { api } = shared;
  await api.put("/v1/files/odd/../%ff?parents", "abc");
  expect((await api.get("/v1/usage?path=/odd/../%ff")).json.total).toMatchObject({
    pathBase64: btoa("/odd/../\xff"),
    valueBytes: 3,
  });
  await expectProblem(api.get("/v1/usage?path=/none"), 404, "LookupError");
  await expectProblem(api.get("/v1/usage?path=odd"), 400, "InvalidArgumentError", /slash/);
});
