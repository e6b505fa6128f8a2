// The long polls behind a client's watches.
import { extended } from "../../protocol/generated/messages.js";
import { ExtendedOp, Service } from "../../protocol/services.js";
import { encode } from "../../protocol/values.js";
import type { Channel } from "../cluster/channel.js";
import { type Binding, Request, type RequestKind } from "../cluster/request.js";
import { IN_WATCH_REPLY } from "../cluster/revisions.js";
import { checkStatus } from "../sessions/replies.js";

const POLL: RequestKind = {
  service: Service.extended,
  opcode: ExtendedOp.watch,
  writes: false,
  findRevision: IN_WATCH_REPLY,
};

/**
 * A request with no timeout. Its body is encoded afresh for each attempt. Its reply is handled at once and not through
 * a promise, so replies are seen in the order that they arrived.
 */
export class LongPoll extends Request<void> {
  constructor(
    channel: Channel,
    kind: RequestKind,
    readonly encode: () => Uint8Array,
    private readonly handle: (body: Buffer) => void,
    bindings?: readonly Binding[],
  ) {
    super(channel, kind, { timeoutMs: 0, bindings });
  }

  receive(body: Buffer): void {
    this.handle(body);
    this.succeed();
  }
}

export interface Poller {
  readonly bindings: readonly Binding[];
  /** What it watches, and how far it has got. */
  readonly question: Omit<extended.Watch.$Properties, "watchId">;
  onAnswer(reply: extended.WatchReply): void;
  /** Called after `onAnswer`, once the code that reads the watch has had a chance to run. */
  onPollEnded(): void;
  end(error: unknown): void;
}

/** One poll, for any number of watches that ask the same question. */
export class SharedPoll {
  readonly pollers = new Set<Poller>();
  /** Set once it has been submitted. */
  request: LongPoll | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly watchId: number,
  ) {}

  submit(): void {
    const { pollers, watchId } = this;
    const [first] = pollers;
    if (!first) return;
    const encodePoll = (): Buffer => {
      const [{ question } = first] = pollers;
      return encode(extended.Watch, { ...question, watchId, watchCount: pollers.size > 1 ? pollers.size : undefined });
    };
    const handle = (body: Buffer): void => {
      const reply = checkStatus(extended.WatchReply.decode(body));
      for (const poller of pollers) poller.onAnswer(reply);
    };
    this.request = new LongPoll(this.channel, POLL, encodePoll, handle, first.bindings);
    this.request.promise.then(
      () => {
        for (const poller of pollers) poller.onPollEnded();
      },
      (error) => {
        for (const poller of pollers) poller.end(error);
      },
    );
    this.channel.submit(this.request);
  }

  leave(poller: Poller): void {
    const { request, watchId, pollers } = this;
    pollers.delete(poller);
    const cancel = encode(extended.WatchCancel, { watchId, watchesLeft: pollers.size || undefined });
    request?.connection?.request(Service.extended, ExtendedOp.watchCancel, cancel).catch(() => {});
    if (pollers.size === 0) request?.succeed();
  }
}

/** Gathers the watches that poll again at the same moment. Those of one path then cost the server one poll. */
export class PollGatherer {
  readonly #channel: Channel;
  readonly #gathering = new Map<string, SharedPoll>();
  #pollCount = 0;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  pollAlone(poller: Poller): SharedPoll {
    const poll = new SharedPoll(this.#channel, ++this.#pollCount);
    poll.pollers.add(poller);
    poll.submit();
    return poll;
  }

  /** Pollers with the same key must ask the same question. */
  pollTogether(poller: Poller, key: string): SharedPoll {
    if (this.#gathering.size === 0) this.#channel.cluster.platform.clock.next(() => this.#submitAll());
    const poll = this.#gathering.get(key) ?? new SharedPoll(this.#channel, ++this.#pollCount);
    this.#gathering.set(key, poll);
    poll.pollers.add(poller);
    return poll;
  }

  #submitAll(): void {
    const polls = [...this.#gathering.values()];
    this.#gathering.clear();
    for (const poll of polls) poll.submit();
  }
}
