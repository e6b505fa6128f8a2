// Names and values are any bytes. The console holds them as strings of one character for each byte.

export type Bytes = string;

/** Control codes, and the marks that hide or reorder text. */
const UNPRINTABLE = /[\p{Cc}\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/gu;
const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function hexOf(character: string, digits = 2): string {
  return character.charCodeAt(0).toString(16).padStart(digits, "0");
}

export function toArray(bytes: Bytes): Uint8Array<ArrayBuffer> {
  return Uint8Array.from(bytes, (byte) => byte.charCodeAt(0));
}

export function fromText(text: string): Bytes {
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("");
}

/** Undefined when the bytes are not UTF-8. */
export function toText(bytes: Bytes): string | undefined {
  try {
    return UTF8.decode(toArray(bytes));
  } catch {
    return undefined;
  }
}

/** Reads the API's pair of keys, such as `contents` and `contentsBase64`. */
export function fromJson(text: string | undefined, base64: string | undefined): Bytes {
  return base64 === undefined ? fromText(text ?? "") : atob(base64);
}

/** Text in which every byte can be seen. `kept` are the control codes to leave as they are. */
export function visible(bytes: Bytes, kept = ""): string {
  const spell = (character: string): string => {
    if (kept.includes(character)) return character;
    return character <= "\xff" ? `\\x${hexOf(character)}` : `\\u${hexOf(character, 4)}`;
  };
  return toText(bytes)?.replace(UNPRINTABLE, spell) ?? bytes.replace(/[^ -~]/g, spell);
}

export function percentEncode(bytes: Bytes): string {
  return bytes.replace(/[^\w.~-]/g, (byte) => `%${hexOf(byte).toUpperCase()}`);
}

export function percentDecode(text: string): Bytes {
  return fromText(text).replace(/%([0-9a-f]{2})/gi, (_, digits) => String.fromCharCode(Number.parseInt(digits, 16)));
}

export function toHex(bytes: Bytes): string {
  return Array.from(bytes, (byte, at) => hexOf(byte) + (at % 16 === 15 ? "\n" : " "))
    .join("")
    .trimEnd();
}

/** Undefined unless the text is pairs of hex digits, with any white space between them. */
export function fromHex(text: string): Bytes | undefined {
  const words = text.split(/\s+/);
  if (words.some((word) => word.length % 2 === 1 || /[^0-9a-f]/i.test(word))) return undefined;
  return words.join("").replace(/../g, (digits) => String.fromCharCode(Number.parseInt(digits, 16)));
}

export function namesOf(path: Bytes): Bytes[] {
  return path.split("/").filter(Boolean);
}

export function joinPath(...parts: Bytes[]): Bytes {
  return `/${parts.flatMap(namesOf).join("/")}`;
}

export function parentOf(path: Bytes): Bytes {
  return joinPath(...namesOf(path).slice(0, -1));
}

export function isWithin(path: Bytes, top: Bytes): boolean {
  return top === "/" || path === top || path.startsWith(`${top}/`);
}

export function isPlaceInQueue(path: Bytes): boolean {
  return /\/lock-\d{16}$/.test(path);
}
