export const DEFAULT_PORT = 5254;

/**
 * Service 1 (client) and service 3 (control) are LogCabin's, which comments call "classic". Service 4 (peer) and
 * service 5 (extended) are ours. A request names a service, and one of that service's opcodes.
 */
export const Service = { client: 1, control: 3, peer: 4, extended: 5 } as const;

export const RpcStatus = { ok: 0, serviceError: 1, invalidVersion: 2, invalidService: 3, invalidRequest: 4 } as const;

export const ClientOp = {
  query: 1,
  command: 2,
  verifyRecipient: 3,
  getConfiguration: 4,
  setConfiguration: 5,
  getServerInfo: 7,
} as const;

export const ControlOp = {
  getLogFilename: 1,
  setLogFilename: 2,
  getLogPolicy: 3,
  setLogPolicy: 4,
  reopenLog: 5,
  getServerInfo: 6,
  dumpStats: 7,
  getStats: 8,
  snapshot: 9,
  getInhibition: 10,
  setInhibition: 11,
} as const;

export const SnapshotCommand = { start: 1, stop: 2, restart: 3 } as const;

export const PeerOp = { hello: 1, message: 2 } as const;

export const ExtendedOp = {
  query: 1,
  command: 2,
  watch: 3,
  watchProgress: 4,
  watchCancel: 5,
  status: 6,
  transfer: 7,
  backup: 8,
  readTree: 9,
  commandV3: 10,
  listLeases: 11,
  readHere: 12,
  setMembers: 13,
  choose: 14,
  relocate: 15,
  envelope: 16,
  verify: 17,
  getLease: 18,
  getClients: 19,
} as const;

/** The types of log entry that the state machine applies; 0, 1 and 6 are Raft's own. */
export const CommandType = { client: 2, extended: 3, housekeeping: 4, extendedV3: 5, envelope: 7 } as const;
