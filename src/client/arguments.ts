import { type Address, AddressError, parseAddresses } from "../rpc/address.js";
import { InvalidArgumentError } from "./errors.js";

/** Checks a number before it is encoded, because protobuf would silently turn anything else into some other number. */
export function wholeNumber(value: unknown, name: string): number {
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= 0) return value;
  throw new InvalidArgumentError(`${name} must be a whole number of at least 0, not ${String(value)}`);
}

export function addressList(addresses: string | readonly string[]): Address[] {
  if (typeof addresses !== "string" && !Array.isArray(addresses)) {
    throw new InvalidArgumentError("the addresses come first, as a string or an array, and the options second");
  }
  try {
    return parseAddresses(typeof addresses === "string" ? addresses : addresses.join(","));
  } catch (error) {
    throw error instanceof AddressError ? new InvalidArgumentError(error.message) : error;
  }
}
