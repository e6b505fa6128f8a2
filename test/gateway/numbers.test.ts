import { expect, test } from "vitest";
import { expectProblem, sharedGateway } from "./support.js";

const { api } = sharedGateway();

test("after a restore, every number that the gateway gives out is taken back", async () => {
  const { id } = (await api.post("/v1/leases", { ttlMs: 60_000 })).json;
  const { json, headers } = await api.put(`/v1/files/file?lease=${id}`, "1");
  const { revision } = json;
  expect([`${id}`.length, `${revision}`.length, headers.etag]).toEqual([16, 16, `"${revision}"`]);
  expect((await api.get("/v1/files/file", { "if-none-match": `"1", W/"${revision}"` })).status).toBe(304);
  const replaced = (await api.put("/v1/files/file", "2", { "if-match": `"${revision}"` })).json.revision;
  const watches = [api.watch(`file?after=${revision}`), api.watch("file", { "last-event-id": `${revision}` })];
  for (const watch of watches) expect(JSON.parse((await (await watch).next())?.data ?? "").revision).toBe(replaced);
  const transaction = {
    conditions: [{ path: "/file", modified: replaced }],
    operations: [{ op: "write", path: "/file", contents: "3", lease: id }],
  };
  expect((await api.post("/v1/transactions", transaction)).status).toBe(200);
  expect((await api.post(`/v1/locks/lock?lease=${id}`)).json.token).toBeGreaterThan(replaced);
  expect((await api.delete(`/v1/locks/lock?lease=${id}`)).status).toBe(200);
  expect((await api.put(`/v1/leases/${id}`)).json.id).toBe(id);
  expect((await api.delete(`/v1/leases/${id}`)).status).toBe(200);
});

test("a lease of 0 is refused", async () => {
  await expectProblem(api.put("/v1/files/zero?lease=0", ""), 400, "InvalidArgumentError");
  const operations = [{ op: "write", path: "/zero", contents: "", lease: 0 }];
  await expectProblem(api.post("/v1/transactions", { operations }), 400, "InvalidArgumentError");
  expect((await api.get("/v1/files/zero")).status).toBe(404);
});

test("a number too large to hold exactly is refused, not rounded", async () => {
  const number = "9007199254740993";
  const calls = [
    () => api.put(`/v1/leases/${number}`),
    () => api.delete(`/v1/leases/${number}`),
    () => api.put(`/v1/files/file?lease=${number}`, "x"),
    () => api.put("/v1/files/file", "x", { "if-match": `"${number}"` }),
    () => api.get("/v1/files/file", { "if-match": `"${number}"` }),
    () => api.get(`/v1/watch/file?after=${number}`),
    () => api.get("/v1/watch/file", { "last-event-id": number }),
  ];
  for (const call of calls) await expectProblem(call(), 400, "InvalidArgumentError");
});

test("the OpenAPI document gives 64 bits to every integer that can outgrow 32", async () => {
  const formats = new Set<string>();
  JSON.parse((await api.get("/v1/openapi.json")).text, (_, value) => {
    if (value?.type === "integer" && value.maximum >= 2 ** 31) formats.add(value.format);
    return value;
  });
  expect([...formats]).toEqual(["int64"]);
});
