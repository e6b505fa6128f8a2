// Conversions between protobufjs's values and ours. Hot paths import Buffer, because the global one is a slow getter.
import { Buffer } from "node:buffer";
import Long from "long";
import type { Writer } from "protobufjs/minimal.js";

export type WireInteger = number | Long | null | undefined;

export const EMPTY: Buffer = Buffer.alloc(0);
const MAX_UINT64 = 2n ** 64n - 1n;

export function toNumber(value: WireInteger): number {
  return typeof value === "number" ? value : (value?.toNumber() ?? 0);
}

/** Server ids use all 64 bits, so they are held as decimal text. */
export function toServerId(value: WireInteger): string {
  return (value ?? 0).toString();
}

export function compareIds(a: string, b: string): number {
  return a.length - b.length || Number(a > b) - Number(a < b);
}

export function toWireId(serverId: string): Long {
  return Long.fromString(serverId, true);
}

/** The canonical form of a server id, or undefined for text that is not one. */
export function parseServerId(text: string): string | undefined {
  if (!/^\d{1,40}$/.test(text)) return undefined;
  const id = BigInt(text);
  return id > 0n && id <= MAX_UINT64 ? id.toString() : undefined;
}

export function toBuffer(bytes: Uint8Array | null | undefined): Buffer {
  if (Buffer.isBuffer(bytes)) return bytes;
  return bytes?.length ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length) : EMPTY;
}

/** Bytes as a string of one character per byte. It is compact, sorts as the bytes do, and keeps no buffer alive. */
export function toByteString(bytes: Uint8Array | null | undefined): string {
  return toBuffer(bytes).toString("latin1");
}

export function fromByteString(text: string): Buffer {
  return Buffer.from(text, "latin1");
}

export function encode<Message>(type: { encode(message: Message): Writer }, message: NoInfer<Message>): Buffer {
  return toBuffer(type.encode(message).finish(true));
}

/** The decoded message, or undefined when the bytes are malformed or lack a required field. */
export function tryDecode<Message>(type: { decode(bytes: Uint8Array): Message }, bytes: Buffer): Message | undefined {
  try {
    return type.decode(bytes);
  } catch {
    return undefined;
  }
}

/** REMOVE_FILE becomes removeFile. */
export function camelCase(name: string | undefined): string {
  return (name ?? "unknown").toLowerCase().replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
}

/** Whether an optional field was on the wire; an absent one reads as its default. */
export function isPresent<Message extends object>(message: Message, field: keyof Message): boolean {
  return Object.hasOwn(message, field);
}
