import type { Cancel, Clock } from "../../src/platform/clock.js";
import type { World } from "./world.js";

/** One process's clock and turns. It can drift, stall and die. */
export class EventLoop implements Clock {
  /** True time: when it last came out of a stall. */
  resumedAt = Number.NEGATIVE_INFINITY;
  readonly #world: World;
  readonly #turnMs: number;
  /** Set while paused. */
  #backlog: (() => void)[] | undefined;
  #alive = true;
  #rate: number;
  /** What the clock read when its rate last changed, and the true time then. */
  #reading: number;
  #readAt: number;

  constructor(world: World, turnMs: number, rate: number) {
    this.#world = world;
    this.#turnMs = turnMs;
    this.#rate = rate;
    this.#reading = world.random.between(0, 10_000);
    this.#readAt = world.now;
  }

  get isPaused(): boolean {
    return this.#backlog !== undefined;
  }

  get isAlive(): boolean {
    return this.#alive;
  }

  now(): number {
    return this.#reading + (this.#world.now - this.#readAt) * this.#rate;
  }

  wallTime(): number {
    return this.#world.wallTime;
  }

  next(task: () => void): void {
    this.#world.after(0, () => this.run(task));
  }

  soon(task: () => void): void {
    this.#world.after(this.#turnMs * this.#world.random.between(0.1, 1), () => this.run(task));
  }

  /** Like Node's timers, these may fire a little early or late. */
  after(delayMs: number, task: () => void): Cancel {
    const lateMs = Math.max(0.5, delayMs / this.#rate + this.#world.random.between(-0.1, 1));
    // It can still be cancelled while it waits out a stall.
    const event = this.#world.after(lateMs, () => this.run(() => event.task && task()));
    return () => {
      event.task = undefined;
    };
  }

  inBackground(delayMs: number, task: () => void): Cancel {
    return this.after(delayMs, task);
  }

  setClockRate(rate: number): void {
    this.#reading = this.now();
    this.#readAt = this.#world.now;
    this.#rate = rate;
  }

  run(task: () => void): void {
    if (!this.#alive) return;
    if (this.#backlog) {
      this.#backlog.push(task);
      return;
    }
    task();
    this.afterTurn();
  }

  pause(): void {
    this.#backlog ??= [];
  }

  /** Timers, sockets and the disk all have news, and nothing says which is heard first. */
  resume(): void {
    const world = this.#world;
    if (!this.#backlog) return;
    for (const task of this.#backlog) world.after(world.random.next(), () => this.run(task));
    this.#backlog = undefined;
    this.resumedAt = world.now;
  }

  kill(): void {
    this.#alive = false;
  }

  protected afterTurn(): void {}
}
