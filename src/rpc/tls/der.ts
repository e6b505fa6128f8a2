// Just enough DER to read a revocation list, for which Node has no parser.

export const Tag = {
  integer: 0x02,
  sequence: 0x30,
  utcTime: 0x17,
  generalizedTime: 0x18,
  firstOptional: 0xa0,
} as const;

export interface Element {
  readonly tag: number;
  /** With its tag and length. */
  readonly whole: Buffer;
  readonly contents: Buffer;
}

/** The elements that fill these bytes, one after another. Throws if they do not. */
export function readElements(bytes: Buffer): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at < bytes.length; ) {
    const first = bytes.readUInt8(at + 1);
    const lengthBytes = first < 0x80 ? 0 : first - 0x80;
    const start = at + 2 + lengthBytes;
    const end = start + (first < 0x80 ? first : bytes.readUIntBE(at + 2, lengthBytes));
    if (end > bytes.length) throw new RangeError("an element is cut short");
    elements.push({ tag: bytes.readUInt8(at), whole: bytes.subarray(at, end), contents: bytes.subarray(start, end) });
    at = end;
  }
  return elements;
}

export function required(element: Element | undefined, tag: number | undefined = element?.tag): Element {
  if (!element || element.tag !== tag) throw new RangeError("an element is missing");
  return element;
}

export function childrenOf(element: Element | undefined): Element[] {
  return readElements(required(element).contents);
}

/** In milliseconds since 1970; undefined unless the element is a time. */
export function timeOf(element: Element | undefined): number | undefined {
  if (element?.tag !== Tag.utcTime && element?.tag !== Tag.generalizedTime) return undefined;
  const text = element.contents.toString("latin1");
  const century = element.tag === Tag.generalizedTime ? "" : text < "50" ? "20" : "19";
  const time = Date.parse((century + text).replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)/, "$1-$2-$3T$4:$5:"));
  if (Number.isNaN(time)) throw new RangeError("a time is malformed");
  return time;
}
