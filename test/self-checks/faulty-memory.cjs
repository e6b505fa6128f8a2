// Loaded into daemons with --require. It spoils a value such as "miswrite-on-2 ..." on the server that the value names.
// It does so once, even across restarts.
const fs = require("node:fs");

const [config, id] = process.argv.map((word) => /.*server(\d+)\.conf$/.exec(word)).find(Boolean) ?? [];
const { write, toString: decode } = Buffer.prototype;
const names = (text, fault) => typeof text === "string" && text.startsWith(`${fault}-on-${id} `);
const isLoadingSnapshot = () => new Error().stack.includes("#addNode");

function isFirstTime(text) {
  const file = `${config}.${text}`;
  if (fs.existsSync(file)) return false;
  fs.writeFileSync(file, "");
  return true;
}

Buffer.prototype.write = function (text, offset, ...rest) {
  const length = write.call(this, text, offset, ...rest);
  const flip = () => write.call(this, "X", offset);
  // A value is never at the start of its page, and always at the start of the buffer in which it is summed.
  if (!offset) return length;
  if (names(text, "miswrite") && isFirstTime(text)) flip();
  else if (names(text, "rot") && isFirstTime(text)) setImmediate(flip);
  return length;
};

Buffer.prototype.toString = function (...parameters) {
  const text = decode.apply(this, parameters);
  return names(text, "misload") && isLoadingSnapshot() && isFirstTime(text) ? `X${text.slice(1)}` : text;
};
