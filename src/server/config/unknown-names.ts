// What an unknown key or variable was meant to be. No hint is better than a wrong one, so mere likeness gives none.
import { distance } from "fastest-levenshtein";
import { IGNORED_KEYS, type Key, KNOWN_KEYS } from "./keys.js";
import { TLS_KEYS } from "./security-names.js";

const TYPO_DISTANCE = 3;
const LETTERS_PER_SLIP = 6;

/** Words that say the same as one in our keys. Units say nothing. */
const SYNONYMS: readonly (readonly [RegExp, string])[] = [
  [/^(addrs?|address|urls?)$/, "addresses"],
  [/^(dir|directory|folder)$/, "path"],
  [/^interval$/, "period"],
  [/^(conns|cnxns)$/, "connections"],
  [/^advertised$/, "advertise"],
  [/^(crt|certificate)$/, "cert"],
  [/^(millis(econds)?|msecs?|ms|seconds|secs?)$/, ""],
];

/** What etcd, ZooKeeper and Consul call our keys, and what people guess. These match the result of `stemOf`. */
const OTHER_NAMES: Readonly<Partial<Record<Key, RegExp>>> = {
  serverId: /^(my|node|member)?id$/,
  listenAddresses:
    /^((listen(client|peer)?|bind|client(port)?|server)(addresses)|listen|bind|(client|listen|server)?port|serverip)$/,
  advertiseAddresses: /^(initial)?advertise((client|peer)?addresses)?$/,
  storagePath: /^(datapath|storage)$/,
  clusterUUID: /^(uuid|cluster(id|name)|(initial)?clustertoken)$/,
  httpAddress: /^((listen)?metrics(addresses|port)|httpport)$/,
  logPolicy: /^loglevel$/,
  maxTreeBytes: /^quotabackendbytes$/,
};

/** Gives a key as the user would write it: in the file, or as a variable. */
type Spell = (key: string) => string;

const OTHER_WAYS: readonly (readonly [RegExp, (spell: Spell) => string])[] = [
  [
    /^(initialcluster(state)?|server\d+|servers|peers|members|(retry|start)?join|bootstrap(expect)?)$/,
    (spell) => `list the first servers in ${spell("initialMembers")}, and add later ones with \`logcabin members add\``,
  ],
  [/^log(file|outputs?)$/, () => "use `logcabind --log FILE`"],
  [/^pidfile$/, () => "use `logcabind --pidfile FILE`"],
  [
    /^(secureclientport|verify(incoming|outgoing)|(auto)?encrypt|ciphersuites)$/,
    (spell) => `TLS is set by ${TLS_KEYS.map(spell).join(", ")}`,
  ],
];

/** These are spelt almost like a key, and mean something else. */
const FALSE_FRIENDS = /^(server|httpsaddresses|minconnections)$/;

function plain(name: string): string {
  return name
    .slice(0, 100)
    .toLowerCase()
    .replace(/[\s_.-]/g, "");
}

function stemOf(name: string): string {
  const words = name
    .replace(/([a-z])([A-Z])/g, "$1 $2")
    .toLowerCase()
    .split(/[\s_.-]+/);
  return words.map((word) => SYNONYMS.find(([pattern]) => pattern.test(word))?.[1] ?? word).join("");
}

/** Whether the name is so close to a key that it may be a typing mistake. */
export function isNearlyKnown(name: string): boolean {
  return KNOWN_KEYS.some((key) => distance(plain(name), plain(key)) <= TYPO_DISTANCE);
}

/** The one key that a few slips of the finger would turn into this name. Two letters exchanged are one slip. */
function mistypedFor(name: string): string | undefined {
  const typed = plain(name);
  const sorted = (text: string): string => [...text].sort().join("");
  const near = KNOWN_KEYS.flatMap((key) => {
    const slips = distance(typed, plain(key)) - Number(sorted(typed) === sorted(plain(key)));
    const allowed = IGNORED_KEYS.includes(key) ? 1 : Math.min(TYPO_DISTANCE, Math.floor(key.length / LETTERS_PER_SLIP));
    return slips <= allowed ? { key, slips } : [];
  });
  const [best, next] = near.sort((a, b) => a.slips - b.slips);
  return best?.slips === next?.slips ? undefined : best?.key;
}

/** What to tell someone who wrote this name, if its meaning is clear. */
export function adviceFor(written: string, spell: Spell = String): string | undefined {
  if (/^(;|\/\/)/.test(written)) return 'only "#" starts a comment';
  const name = written.slice(0, 100).replace(/^(export\s+)?(logcabin|etcd|zoo|consul)_/i, "");
  const stem = stemOf(name);
  if (FALSE_FRIENDS.test(stem)) return undefined;
  const way = OTHER_WAYS.find(([pattern]) => pattern.test(stem));
  if (way) return way[1](spell);
  const meant =
    KNOWN_KEYS.find((key) => stemOf(key) === stem || OTHER_NAMES[key as Key]?.test(stem)) ?? mistypedFor(name);
  return meant && `did you mean ${spell(meant)}?`;
}
