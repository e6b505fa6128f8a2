import fs, { type FileHandle } from "node:fs/promises";

const { O_APPEND, O_CREAT, O_NOCTTY, O_NONBLOCK, O_WRONLY } = fs.constants;
const WITHOUT_WAITING = O_WRONLY | O_APPEND | O_NONBLOCK | O_NOCTTY;
export const LOG_FILE_MODE = 0o640;

/** Where a `LineWriter`'s lines go. */
export interface Sink {
  /** Non-blocking, if it is a pipe or a terminal. Undefined for a named pipe that has not had a reader yet. */
  readonly descriptor: number | undefined;
  /** Tries to get a descriptor. */
  connect?(): Promise<void>;
  close(): Promise<void>;
}

export function sinkOf(handle: FileHandle): Sink {
  return { descriptor: handle.fd, close: () => handle.close() };
}

/** Appends to a file, which it creates if need be, or to a pipe or a terminal. */
export async function openSink(file: string): Promise<Sink> {
  let handle: FileHandle | undefined;
  const connect = async (): Promise<void> => {
    try {
      handle = await fs.open(file, WITHOUT_WAITING | O_CREAT, LOG_FILE_MODE);
    } catch (error) {
      const lacksReader = (error as NodeJS.ErrnoException).code === "ENXIO" && (await fs.stat(file)).isFIFO();
      if (!lacksReader) throw error;
    }
  };
  await connect();
  return {
    get descriptor(): number | undefined {
      return handle?.fd;
    },
    connect,
    close: async () => handle?.close(),
  };
}

/** Node makes a pipe or a socket non-blocking when it creates `process.stderr`, but not a terminal. */
export function stderrSink(): Sink {
  return { descriptor: process.stderr.fd, close: async () => {} };
}

/**
 * A terminal is opened a second time, if that is allowed. The inherited descriptor is shared with the shell, so it must
 * not be made non-blocking.
 */
export async function openStderrSink(): Promise<Sink> {
  return process.stderr.isTTY ? fs.open("/dev/stderr", WITHOUT_WAITING).then(sinkOf, stderrSink) : stderrSink();
}
