import net from "node:net";
import type { ByteStream } from "../platform/byte-stream.js";
import { MAX_ADDRESSES_LENGTH } from "../protocol/limits.js";
import { DEFAULT_PORT } from "../protocol/services.js";

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** An address with one of the IP addresses that its host resolves to. */
export interface Endpoint extends Address {
  readonly ip: string;
}

export class AddressError extends Error {}

function parseAddress(text: string): Address {
  const refuse = (problem: string): never => {
    throw new AddressError(`${JSON.stringify(text)} is not an address: ${problem}`);
  };
  // Look for colons first. Node's first IPv6 check takes milliseconds, and a failover would have to wait for it.
  if (/:.*:/.test(text) && net.isIPv6(text)) refuse(`put an IPv6 address in brackets, as in [${text}]:${DEFAULT_PORT}`);
  const [, bracketed, name, digits] = /^(?:\[([^\]]+)\]|([\w.-]+))(?::(\d+))?$/.exec(text) ?? [];
  const host = bracketed ?? name ?? refuse(`write host or host:port, as in 127.0.0.1:${DEFAULT_PORT}`);
  if (bracketed !== undefined && !net.isIPv6(bracketed)) refuse("only an IPv6 address goes in brackets");
  if (/^[\d.]+$/.test(host) && !net.isIPv4(host)) refuse(`write host:port, as in 127.0.0.1:${DEFAULT_PORT}`);
  const port = digits === undefined ? DEFAULT_PORT : Number(digits);
  if (port < 1 || port > 65535) refuse("the port must be from 1 to 65535");
  return { host, port };
}

/** Parses a comma-separated list of `host[:port]`. */
export function parseAddresses(text: string): Address[] {
  const parts = text.split(",").map((part) => part.trim());
  const addresses = parts.filter(Boolean).map(parseAddress);
  if (addresses.length === 0)
    throw new AddressError(`no address given: write host:port, as in 127.0.0.1:${DEFAULT_PORT}`);
  return addresses;
}

/** For addresses that came from a server. If they are malformed, we do without them rather than fail. */
export function parseAddressesOrNone(text: string): Address[] {
  try {
    return parseAddresses(text);
  } catch {
    return [];
  }
}

/** Parses one server's addresses. Their length is limited, because they go into the log. */
export function parseServerAddresses(text: string): Address[] {
  if (text.length > MAX_ADDRESSES_LENGTH) {
    throw new AddressError(`a server's addresses may take at most ${MAX_ADDRESSES_LENGTH} characters`);
  }
  return parseAddresses(text);
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isLoopback(ip: string): boolean {
  return ip === "::1" || /^(::ffff:)?127\./.test(ip);
}

export function isWildcard(host: string): boolean {
  return host === "0.0.0.0" || /^[0:]+$/.test(host);
}

export function remoteAddressOf({ remoteAddress: host, remotePort: port }: ByteStream): string | undefined {
  return host === undefined || port === undefined ? host : formatAddress({ host, port });
}
