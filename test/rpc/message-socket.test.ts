import type { Socket } from "node:net";
import { PassThrough } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { SYSTEM_CLOCK } from "../../src/platform/clock.js";
import { MAX_PAYLOAD_BYTES } from "../../src/protocol/limits.js";
import { MessageSocket } from "../../src/rpc/message-socket.js";
import { bytes, fuzzing, mutated } from "../support/fuzz.js";
import { frame } from "../support/wire.js";

/** Feeds a stream in pieces, and returns the frames that came out. */
function parse(stream: Buffer, cuts: number[] = []) {
  const socket = new PassThrough();
  const frames: Buffer[] = [];
  const messages = new MessageSocket(
    socket as unknown as Socket,
    {
      onMessage: (high, low, chunk, start, end) => {
        frames.push(frame((BigInt(high >>> 0) << 32n) | BigInt(low >>> 0), chunk.subarray(start, end)));
      },
      onReceived: () => {},
      onClose: () => {},
    },
    SYSTEM_CLOCK,
  );
  let rest = stream;
  for (const size of [...cuts, stream.length]) {
    if (rest.length > 0 && !messages.closed) socket.emit("data", rest.subarray(0, size));
    rest = rest.subarray(size);
  }
  return { frames, closed: messages.closed };
}

const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { maxLength: 30 });

test("fuzz: frames survive any cutting of the stream, with all 64 bits of their ids", () => {
  const frames = fc.array(
    fc.tuple(fc.bigInt(0n, 2n ** 64n - 1n), bytes(50)).map(([id, payload]) => frame(id, payload)),
  );
  fc.assert(
    fc.property(frames, cuts, (sent, sizes) => {
      expect(parse(Buffer.concat(sent), sizes)).toEqual({ frames: sent, closed: false });
    }),
    fuzzing(1000),
  );
});

test("fuzz: a damaged stream gives the same frames and the same verdict however it is cut", () => {
  const valid = Buffer.concat([frame(1n, Buffer.from("abc")), frame(2n, Buffer.alloc(0)), frame(3n, Buffer.alloc(20))]);
  fc.assert(
    fc.property(fc.oneof(mutated(valid), bytes(64)), cuts, (stream, sizes) => {
      const whole = parse(stream);
      expect(parse(stream, sizes)).toEqual(whole);
      const delivered = Buffer.concat(whole.frames);
      expect(stream.subarray(0, delivered.length)).toEqual(delivered);
    }),
    fuzzing(2000),
  );
});

test("the largest payload passes, and one byte more closes the connection at its header", () => {
  expect(parse(frame(1n, Buffer.alloc(MAX_PAYLOAD_BYTES)), [70_000]).frames).toHaveLength(1);
  expect(parse(frame(1n, Buffer.alloc(MAX_PAYLOAD_BYTES + 1)).subarray(0, 16))).toEqual({ frames: [], closed: true });
});
