// LevelDB's checksum, CRC-32C, which Node's zlib does not offer.
const POLYNOMIAL = 0x82f63b78;
const MASK_DELTA = 0xa282ead8;

/** Row `n` holds the effect of a byte that `n` more bytes follow, so that four can be taken at once. */
const TABLE = Int32Array.from({ length: 4 * 256 }, (_, position) => {
  let crc = position & 0xff;
  for (let bits = 8 * (1 + (position >> 8)); bits > 0; bits--) crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
  return crc;
});

function effect(row: number, byte: number): number {
  return TABLE[(row << 8) | (byte & 0xff)] as number;
}

export function crc32c(bytes: Buffer): number {
  const { length } = bytes;
  const view = new DataView(bytes.buffer, bytes.byteOffset, length);
  let crc = -1;
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    crc ^= view.getInt32(at, true);
    crc = effect(3, crc) ^ effect(2, crc >>> 8) ^ effect(1, crc >>> 16) ^ effect(0, crc >>> 24);
  }
  for (; at < length; at++) crc = (crc >>> 8) ^ effect(0, crc ^ view.getUint8(at));
  return ~crc >>> 0;
}

/** As LevelDB stores it: rotated and offset. */
export function storedChecksum(bytes: Buffer): number {
  const crc = crc32c(bytes);
  return (((crc >>> 15) | (crc << 17)) + MASK_DELTA) >>> 0;
}
