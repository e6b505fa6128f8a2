// What runs under load comes from the build, as users get it: tsx's own translation of src/ makes closures slower.
export { Client } from "../../dist/client/index.js";
export { client, control } from "../../dist/protocol/generated/messages.js";
export { ClientOp, ControlOp, ExtendedOp, RpcStatus, Service, SnapshotCommand } from "../../dist/protocol/services.js";
export { EMPTY, encode, toNumber } from "../../dist/protocol/values.js";
export { Connection } from "../../dist/rpc/connection.js";
