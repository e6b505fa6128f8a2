/// <reference types="node" preserve="true" />
export { Client } from "./client.js";
export {
  AbortError,
  ClosedError,
  ConditionError,
  HistoryLostError,
  InvalidArgumentError,
  LeaseExpiredError,
  LimitError,
  LockLostError,
  LogCabinError,
  LookupError,
  MembershipError,
  PermissionError,
  SessionExpiredError,
  TimeoutError,
  UnsupportedError,
  UntrustedServerError,
  WrongTypeError,
} from "./errors.js";
export type * from "./subtree-types.js";
export type { Tree } from "./tree.js";
export type * from "./types.js";
