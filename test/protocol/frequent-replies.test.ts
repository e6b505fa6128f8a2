import { expect, test } from "vitest";
import { encodeReadReply, withRevision } from "../../src/protocol/frequent-replies.js";
import { client } from "../../src/protocol/generated/messages.js";
import { encode } from "../../src/protocol/values.js";

const status = client.Status.OK;
const around = (edge: number) => Array.from({ length: 12 }, (_, at) => edge - 10 + at);
const REVISIONS = [0, ...[7, 14, 21, 28, 31, 32, 35, 42, 49].flatMap((bits) => around(2 ** bits)), 2 ** 53 - 1];

test("the replies that are built by hand are those of the generated code, at every width of a number", () => {
  for (const length of [0, ...around(2 ** 7), ...around(2 ** 14), 2 ** 20]) {
    const contents = Buffer.alloc(length, "\u0000a\u00ff", "latin1");
    for (const revision of [undefined, 2 ** 51]) {
      const expected = encode(client.QueryReply, { tree: { status, read: { contents } }, revision });
      expect(encodeReadReply(contents.toString("latin1"), revision).equals(expected), `${length}`).toBe(true);
    }
  }
  for (const revision of REVISIONS) {
    const reply = encode(client.CommandReply, { tree: { status } });
    expect(withRevision(reply, revision)).toEqual(encode(client.CommandReply, { tree: { status }, revision }));
  }
});
