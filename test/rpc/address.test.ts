import { expect, test } from "vitest";
import { formatAddress, parseAddresses } from "../../src/rpc/address.js";

test("lists take names, IPv4 and bracketed IPv6, with or without a port", () => {
  const parsed = parseAddresses(" a.example ,10.0.0.1:80,\n[::1],[fe80::1]:7,");
  expect(parsed.map(formatAddress)).toEqual(["a.example:5254", "10.0.0.1:80", "[::1]:5254", "[fe80::1]:7"]);
});

test.each([
  ["", /no address/],
  ["::1", /in brackets/],
  ["[host]", /only an IPv6/],
  ["host:0", /from 1 to 65535/],
  ["host:65536", /from 1 to 65535/],
  ["5254", /host:port/],
  ["127.0.0.1.5254", /host:port/],
  ["http://host:80", /host:port/],
  ["a:1 b:2", /host:port/],
])("%j is refused", (text, message) => {
  expect(() => parseAddresses(text)).toThrow(message);
});
