import type { FastifyInstance } from "fastify";
import { FutureRevisionError, HistoryLostError, TimeoutError } from "../../client/errors.js";
import { LongAnswers } from "../http/long-answers.js";
import { Refusal } from "../http/problems.js";
import { pathOf } from "../http/target.js";
import { MAX_STREAMS } from "../limits.js";
import type { Services } from "../services.js";
import { EVENT_ID_PATTERN, parseEventId } from "./event-ids.js";
import { EventStream, putOff } from "./event-stream.js";
import { answers, flag, headers, object, TREE_PATH, text, wholeNumber } from "./schemas.js";

const EVENTS =
  "Server-sent events: one unnamed event for each revision, whose `id` is the revision and whose `data` is " +
  "`{ revision, changes }`. An `id` alone says how far an idle stream has got. " +
  "An event named `problem` says why a stream is about to end.";

const WATCH = {
  operationId: "watch",
  summary: "Follow the changes to a path, with no gap and no repeat",
  params: TREE_PATH,
  querystring: object({
    recursive: flag("Also report what happens below the path."),
    after: wholeNumber("Start just after this revision, instead of now."),
    epochs: flag("Make each `id` the revision, a hyphen and its epoch, so that no resume can cross a rollback."),
  }),
  headers: headers({
    "last-event-id": {
      ...text("Resume just after this revision. It wins over `after`."),
      pattern: EVENT_ID_PATTERN,
      title: "a revision, as the id of an event gave it",
    },
  }),
  response: answers(
    { 200: { description: EVENTS, content: { "text/event-stream": { schema: { type: "string" } } } } },
    410,
    413,
  ),
};

export function addWatchRoute(
  app: FastifyInstance,
  { client, stopping, onBug }: Pick<Services, "client" | "stopping" | "onBug">,
): void {
  const streams = new LongAnswers(MAX_STREAMS, "streams", stopping);
  const backlog = { bytes: 0 };
  app.get<{ Querystring: { recursive?: boolean; after?: number; epochs?: boolean } }>(
    "/v1/watch/:path",
    { schema: WATCH, exposeHeadRoute: false },
    async (request, reply) => {
      const { recursive = false, epochs = false, after } = request.query;
      const lastId = request.headers["last-event-id"];
      const resumed = lastId === undefined ? undefined : parseEventId(String(lastId));
      const start = resumed ?? (after === undefined ? undefined : { revision: after });
      const target = { path: pathOf(request), recursive, epochs, after: start };
      try {
        const stream = new EventStream(client, target, reply.raw, streams.begin(reply.raw));
        await stream.open();
        reply.hijack();
        stream.run(backlog).catch(onBug);
      } catch (error) {
        // Only a cluster that has since been replaced or rolled back can have given an id that this one has not reached.
        if (resumed && error instanceof FutureRevisionError) throw new HistoryLostError(error.message);
        // An EventSource gives up for good at any status but 200, so one that is resuming is told to come back.
        const isTemporary = error instanceof TimeoutError || error instanceof Refusal || stopping.aborted;
        if (!resumed || !isTemporary) throw error;
        putOff(reply.hijack().raw, resumed, error);
      }
    },
  );
}
