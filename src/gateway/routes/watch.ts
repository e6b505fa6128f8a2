import type { FastifyInstance } from "fastify";
import { FutureRevisionError, HistoryLostError, InvalidArgumentError, TimeoutError } from "../../client/errors.js";
import { withReason } from "../http/long-answers.js";
import { isExpected, Refusal } from "../http/problems.js";
import { pathOf } from "../http/target.js";
import type { Services } from "../services.js";
import { EVENT_ID_PATTERN, parseEventId } from "./event-ids.js";
import { EventStream, type StreamParts } from "./event-stream.js";
import { putOff } from "./events.js";
import { answers, flag, headers, object, TREE_PATH, text, wholeNumber } from "./schemas.js";

const EVENTS =
  "Server-sent events: one unnamed event for each revision, whose `id` is the revision and whose `data` is " +
  "`{ revision, changes }`. An event named `position` says how far an idle stream has got. " +
  "With `initial`, one named `state` has `{ revision, files }`, as in a recursive listing. " +
  "An event named `problem` says why a stream is about to end.";

const WATCH = {
  operationId: "watch",
  summary: "Follow the changes to a path, with no gap and no repeat",
  params: TREE_PATH,
  querystring: object({
    recursive: flag("Also report what happens below the path."),
    after: wholeNumber("Start just after this revision, instead of now."),
    initial: flag("Begin with the state, and send it again instead of failing when the history is lost."),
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

interface WatchQuery {
  readonly recursive?: boolean;
  readonly after?: number;
  readonly initial?: boolean;
  readonly epochs?: boolean;
}

export function addWatchRoute(
  app: FastifyInstance,
  services: Pick<Services, "client" | "link" | "open" | "walks" | "stopping" | "onBug">,
): void {
  const { client, link, open, walks, stopping, onBug } = services;
  const parts: StreamParts = { client, link, walks, unreadBytes: 0 };
  const options = { schema: WATCH, exposeHeadRoute: false };
  app.get<{ Querystring: WatchQuery }>("/v1/watch/:path", options, async (request, reply) => {
    const { recursive = false, epochs = false, initial = false, after } = request.query;
    if (initial && after !== undefined) {
      throw new InvalidArgumentError(
        '"initial" starts from the present state, so it takes no "after"; to resume, send Last-Event-ID',
      );
    }
    const lastId = request.headers["last-event-id"];
    const resumed = lastId === undefined ? undefined : parseEventId(String(lastId));
    const start = resumed ?? (after === undefined ? undefined : { revision: after });
    const target = { path: pathOf(request), recursive, epochs, initial, after: start };
    try {
      const stream = new EventStream(parts, target, reply.raw, open.streams.begin(reply.raw));
      await stream.open().catch(withReason);
      reply.hijack();
      stream.run().catch(onBug);
    } catch (error) {
      // The state was cut short, and its connection with it.
      if (reply.raw.headersSent && isExpected(error)) return void reply.hijack();
      // Only a cluster that has since been replaced or rolled back can have given an id that this one has not reached.
      if (resumed && error instanceof FutureRevisionError) throw new HistoryLostError(error.message);
      // A failover took the view of the state away before any of it was sent.
      const problem = initial && error instanceof HistoryLostError ? new TimeoutError(error.message) : error;
      // An EventSource gives up for good at any status but 200, so one that is resuming is told to come back.
      const isTemporary = problem instanceof TimeoutError || problem instanceof Refusal || stopping.aborted;
      if (!resumed || !isTemporary) throw problem;
      putOff(reply.hijack().raw, resumed, problem);
    }
  });
}
