// Each program runs this before the rest of it is even linked, which a missing export of Node's would stop with a
// SyntaxError. See scripts/build-programs.mjs.
import stream from "node:stream";

// The newest of Node's functions that the programs use. Node 21 and the first releases of 22 lack it.
if (!("duplexPair" in stream)) {
  const needed = "Node 20 from 20.19 on, or Node 22.6 or newer";
  process.stderr.write(
    `logcabin-ts needs ${needed}, and this is Node ${process.versions.node}; install one of those\n`,
  );
  process.exit(1);
}
