#!/usr/bin/env node
// Set before anything slow is loaded: with no listener, SIGUSR1 opens Node's inspector and the others end the process.
for (const signal of ["SIGUSR1", "SIGUSR2", "SIGHUP"]) process.on(signal, () => {});
(await import("../server/process/heap.js")).holdHeapSmall();
await import("./daemon/program.js");

export {};
