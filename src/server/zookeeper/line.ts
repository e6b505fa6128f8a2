import type { TimeSlices } from "../../platform/time-slices.js";
import type { Activity } from "../../rpc/activity.js";
import type { ZooKeeperSettings } from "../config/config.js";
import type { Credentials } from "./credentials.js";
import type { Frames } from "./frames.js";
import type { DoorParts } from "./parts.js";
import type { Relay } from "./relay.js";
import type { Renewals } from "./renewals.js";
import type { Traffic } from "./traffic.js";
import type { Watches } from "./watches.js";

/** What all the connections share. */
export interface Services {
  readonly parts: DoorParts;
  readonly settings: ZooKeeperSettings;
  readonly relay: Relay;
  readonly renewals: Renewals;
  readonly watches: Watches;
  readonly slices: TimeSlices;
  readonly traffic: Traffic;
  /** Closes the connections with the most watches, until the rest fit. */
  shedWatches(): void;
  /** For bytes that now wait to be sent. Any connection may be closed for them. */
  noteQueued(bytes: number): void;
}

/** A connection, as its greeting and then its conversation use it. */
export interface Line {
  readonly frames: Frames;
  readonly address: string | undefined;
  /** Before any login. */
  readonly credentials: Credentials;
  readonly activity: Activity;
  readonly isPaused: boolean;
  setPaused(isPaused: boolean): void;
  /** Sends what is left first. */
  end(): void;
  /** To the client this means that the outcome of its requests is unknown. A problem is logged. */
  close(problem?: string): void;
}
