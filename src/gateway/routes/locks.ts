// A place in a lock's queue belongs to a lease, so any gateway can carry on where another left off.
import type { FastifyInstance } from "fastify";
import { TimeoutError } from "../../client/errors.js";
import { contentsToBytes, pathToBytes } from "../../client/paths.js";
import { jsonField } from "../../json/output.js";
import { withReason } from "../http/long-answers.js";
import { Refusal } from "../http/problems.js";
import { pathOf } from "../http/target.js";
import { MAX_LOCK_VALUE_BYTES, MAX_WAIT_MS } from "../limits.js";
import type { Services } from "../services.js";
import { answers, CONTENTS_FIELDS, flag, json, object, PATH_FIELDS, TREE_PATH, wholeNumber } from "./schemas.js";

const ROUTE = "/v1/locks/:path";
const LEASE = wholeNumber("The lease that the place in the queue belongs to.", 1);
const CONDITION = {
  ...object({ ...PATH_FIELDS, ...CONTENTS_FIELDS }),
  description: "A transaction with this condition fails once the lock is lost.",
};
const HELD = object({ token: wholeNumber("Higher than that of every earlier holder."), condition: CONDITION }, [
  "token",
  "condition",
]);

const ACQUIRE = {
  operationId: "acquireLock",
  summary: "Join a lock's queue, or keep the lease's place in it, and wait for the lock",
  description: `The body, of up to ${MAX_LOCK_VALUE_BYTES} bytes, is the value that others see while this lease leads.`,
  params: TREE_PATH,
  querystring: object(
    {
      lease: LEASE,
      waitMs: wholeNumber("How long to wait: 0 unless set.", 0, MAX_WAIT_MS),
      removeDirectory: flag("The lock's directory goes with its last contender."),
    },
    ["lease"],
  ),
  response: answers({ 200: json("The lease holds the lock.", HELD) }, 409, 410, 413, 423),
};
const RELEASE = {
  operationId: "releaseLock",
  summary: "Release a lock, or leave its queue",
  params: TREE_PATH,
  querystring: object({ lease: LEASE }, ["lease"]),
  response: answers({ 200: json("The lease has no place there.", object({})) }, 410),
};

/** Some HTTP libraries cannot send a POST without a body, and send `{}` for none. */
function valueIn(body: Buffer): Buffer | undefined {
  return body.length === 0 || body.toString() === "{}" ? undefined : body;
}

export function addLockRoutes(app: FastifyInstance, { client, open }: Pick<Services, "client" | "open">): void {
  app.post<{ Querystring: { lease: number; waitMs?: number; removeDirectory?: boolean }; Body: Buffer }>(
    ROUTE,
    { schema: ACQUIRE, config: { body: "bytes", maxBodyBytes: MAX_LOCK_VALUE_BYTES } },
    async (request, reply) => {
      const { lease, waitMs = 0, removeDirectory } = request.query;
      const signal = waitMs > 0 ? open.lockWaits.begin(reply.raw) : undefined;
      const options = { waitMs, signal, removeDirectory, value: valueIn(request.body) };
      const held = await client.queueForLock(pathOf(request), lease, options).catch(withReason);
      if (!held) {
        const remedy = "ask again to go on waiting, or DELETE to leave the queue";
        throw new Refusal(423, new TimeoutError(`lease ${lease} did not get the lock within ${waitMs} ms; ${remedy}`));
      }
      const path = jsonField("path", pathToBytes(held.condition.path));
      const contents = jsonField("contents", Buffer.from(contentsToBytes(held.condition.contents)));
      return { token: held.token, condition: { ...path, ...contents } };
    },
  );

  app.delete<{ Querystring: { lease: number } }>(ROUTE, { schema: RELEASE }, async (request) => {
    await client.leaveLock(pathOf(request), request.query.lease);
    return {};
  });
}
