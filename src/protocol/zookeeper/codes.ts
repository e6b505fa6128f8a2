// The numbers of ZooKeeper's client protocol.

export const Op = {
  create: 1,
  delete: 2,
  exists: 3,
  getData: 4,
  setData: 5,
  getAcl: 6,
  setAcl: 7,
  getChildren: 8,
  sync: 9,
  ping: 11,
  getChildren2: 12,
  check: 13,
  multi: 14,
  create2: 15,
  reconfig: 16,
  checkWatches: 17,
  removeWatches: 18,
  createContainer: 19,
  createTtl: 21,
  multiRead: 22,
  auth: 100,
  setWatches: 101,
  sasl: 102,
  getEphemerals: 103,
  getAllChildrenNumber: 104,
  setWatches2: 105,
  addWatch: 106,
  whoAmI: 107,
  closeSession: -11,
} as const;

export const Code = {
  ok: 0,
  systemError: -1,
  /** For the parts of a multi that follow the one that failed. */
  notTried: -2,
  unimplemented: -6,
  badArguments: -8,
  noNode: -101,
  noAuth: -102,
  badVersion: -103,
  noChildrenForEphemerals: -108,
  nodeExists: -110,
  notEmpty: -111,
  invalidAcl: -114,
  authFailed: -115,
  noWatcher: -121,
} as const;

export const CreateMode = {
  persistent: 0,
  ephemeral: 1,
  sequential: 2,
  ephemeralSequential: 3,
  container: 4,
  withTtl: 5,
  sequentialWithTtl: 6,
} as const;

export const EventType = { created: 1, deleted: 2, dataChanged: 3, childrenChanged: 4 } as const;
export const Permission = { read: 1, write: 2, create: 4, delete: 8, admin: 16, all: 31 } as const;

/** Stands for a version that need not match. */
export const ANY_VERSION = -1;
export const EVENT_XID = -1;
/** In a multi's reply, the type of a part that holds an error. */
export const ERROR_PART = -1;

const OP_NAMES = new Map<number, string>(Object.entries(Op).map(([name, op]) => [op, name]));
const CODE_NAMES = new Map<number, string>(Object.entries(Code).map(([name, code]) => [code, name]));

export function nameOfOp(op: number): string {
  return OP_NAMES.get(op) ?? "unknown";
}

export function nameOfCode(code: number): string {
  return CODE_NAMES.get(code) ?? `error ${code}`;
}
