const { runInNewContext } = require("node:vm");
const { ConditionError, LogCabinError, LookupError } = require("logcabin-ts");
const { startTestCluster } = require("logcabin-ts/testing");

let cluster;
beforeAll(async () => {
  cluster = await startTestCluster({ size: 1 });
}, 100_000);
afterAll(() => cluster[Symbol.asyncDispose]());

test("takes bytes from any realm", async () => {
  const client = cluster.client();
  const foreign = (bytes) => runInNewContext("Uint8Array.from(bytes)", { bytes: [...Buffer.from(bytes)] });
  for (const toBytes of [Buffer.from, (text) => new TextEncoder().encode(text), foreign]) {
    await client.write(toBytes("/bytes"), toBytes("kept"));
    expect(await client.read("/bytes")).toEqual(Buffer.from("kept"));
    await client.removeFile("/bytes");
  }
}, 100_000);

test("throws the classes that it exports", async () => {
  const client = cluster.client();
  const error = await client.read("/missing").catch((thrown) => thrown);
  for (const kind of [LookupError, LogCabinError, Error]) expect(error).toBeInstanceOf(kind);
  const lock = await client.lock("/lock");
  await lock.release();
  await expect(client.write("/a", "", { condition: lock.condition })).rejects.toThrow(ConditionError);
}, 100_000);
