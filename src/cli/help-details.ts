// What `--help` says below the options. Each key is a program's name, and then those of its subcommands.
import type { Command } from "commander";

const WIDTH = 80;

const SHARED_OPTIONS = [
  "A time is a whole number and a unit: ns, us, ms, s, min, h, hr, d, w, wk, mo, y, yr, or an English name such as hours. No unit means seconds. After 1.5 s without a leader, a command says what it tried.",
  "An option that has no effect on a command gets a warning, or is refused if going on without it could do harm. An option that is given twice takes its last value, with a warning, unless it says that it may be repeated.",
];
const AT_ONE_REVISION =
  "It shows the subtree as it was at one revision, whatever its size, while writes go on. If the leader changes midway, or nothing reads the output for five minutes, it fails and says that the output is incomplete. A C++ cluster is read file by file, so stop its writers if you need one moment's state.";
const ADDRESSES = "Spaces separate servers, and commas separate the addresses of one server.";

const DETAILS: Readonly<Record<string, readonly string[]>> = {
  logcabin: [
    "The options above may come before or after the command, and its own come after it. Put -- before an argument that starts with a dash. A name in --cluster may resolve to several servers. A command that runs long picks up renewed TLS files.",
    ...SHARED_OPTIONS,
    "With --dir, the commands write, read, remove, mkdir, rmdir, list and dump first create that directory if it is missing, the conditions hold, and the client may.",
    "A --condition is split at its first colon, and no colon means an empty value. An empty value also matches a missing file. All conditions are checked atomically with the command. A C++ cluster takes only one.",
    "--stale is for read, stat, list, tree, du, dump, export, and a txn that only reads. It says on stderr at which revision it read.",
    "--json prints one object, or one on each line for list, tree, du, dump and watch. Bytes that are not UTF-8 appear as base64, under pathBase64, nameBase64 or contentsBase64. Without it, control codes are escaped. The exceptions are read, and list and dump when stdout is not a terminal, which print exact bytes.",
  ],
  "logcabin write": [
    "--ttl gives the file a lease of its own, from 100 ms to 30 days, that nothing renews. A plain write changes the contents, and leaves the lease as it is. With --json, --ttl prints revision, lease and ttlMs.",
    "It is also called set and put.",
  ],
  "logcabin remove": ["The file need not exist. It is also called del, removeFile and removefile."],
  "logcabin rmdir": ["The directory need not exist. It is also called removeDir."],
  "logcabin list": ["Directories come first, with a trailing slash, and then files."],
  "logcabin tree": [AT_ONE_REVISION],
  "logcabin dump": ["With no path it starts at /, whatever --dir says.", AT_ONE_REVISION],
  "logcabin du": [
    "It counts bytes as the tree's limit does, at one revision. The last line is the total. In JSON, valueBytes counts the values alone.",
  ],
  "logcabin watch": ["With --json, one line holds all that one revision changed."],
  "logcabin txn": [
    "It prints the revision and the results as JSON. When it fails, it names the condition or operation. With --idempotency-key it is safe to run again after any failure, and the same key with another transaction is refused.",
    "It resolves . and .. in a path. In an absolute pathBase64 they are plain names.",
  ],
  "logcabin lock": [
    'The command finds its token in LOGCABIN_FENCING_TOKEN. It can fence its own writes with logcabin -p "$LOGCABIN_LOCK_CONDITION" write ..., provided that the lock\'s path has no colon.',
    "It waits its turn for at most --timeout, and names the holder once on stderr. The command runs with no shell.",
    "This program's options go before the command. The -- may be left out, but then a -- just before the command's first option is taken for it: `lock /l ls -- -l` runs `ls -l`.",
    "If the lock is lost, the command gets SIGTERM, and SIGKILL a twentieth of the time to live later. Unless stdin is a terminal, its whole process group gets them. If this program is killed with SIGKILL, the command runs on, and only fencing stops its writes.",
    "Once the command has started, the exit status is its own, or 75 when the lock was lost, 126 or 127 when it cannot be run, or 128 plus a signal's number. --detailed-exit-codes applies only before that.",
  ],
  "logcabin lease": [
    "With TLS, only a lease's owner and administrators can see it. The owner is the subject of the certificate that it was granted to. Others who wait for its lock are told the lock's value instead of the label.",
  ],
  "logcabin lease revoke": ["That releases its locks too. It fails if the lease has ended already."],
  "logcabin dev": [
    "It listens on 127.0.0.1, and runs until SIGINT or SIGTERM. The gateway takes port 8254, or else any that is free.",
  ],
  "logcabin gateway": [
    "The token and the HTTPS files are read once, at the start. Any but a loopback address draws a warning without HTTPS. At SIGTERM it ends its streams and waits, gives other requests ten seconds to finish, and exits with 0. Leases and locks belong to the cluster, and outlive it.",
  ],
  "logcabin status": [
    "It needs no leader, and says how many more failures the cluster can take. It exits with 1 when there is no leader, when a server is forked or contested, or when a self-check ends in disputed or givenUp. It shows a server that is not a member only if --cluster names it. On a C++ cluster it shows less, and only while there is a leader.",
  ],
  "logcabin clients": [
    "It needs no leader and, with TLS, an admin certificate. RECENT counts the requests of the last one to two minutes, and sets the order. Each member lists its 2,000 busiest connections. The callers of a gateway share its connections.",
  ],
  "logcabin verify": [
    "It needs a leader and, with TLS, an admin certificate. For a member that differs, it lists the first ten paths that differ, or are missing, extra or rotten. A member that gets no further for 10 s, or --timeout, counts as giving no answer.",
  ],
  "logcabin members": [
    `${ADDRESSES} A member is named by its id, or for remove by its address too. A change that would leave no live majority is refused.`,
  ],
  "logcabin members add": ["It waits for as long as the copying advances. It also readmits a wiped member."],
  "logcabin members replace": [
    "It can also record a member's new address, which --cluster need not name. If there is no leader because members have moved, it first tells the servers where the others are.",
  ],
  "logcabin members relocate": [
    "It tells every server where the others are, waits 30 s, or --timeout, for an election, and records all the addresses in one change. If too few voters answer, it changes nothing and says which are missing. Roles, and members that it does not name, stay as they are.",
  ],
  "logcabin backup": [
    "The file appears only once it is whole, verified and synced. Keep what went to stdout only if the exit status is 0. If the file held another cluster's backup, that is kept as FILE.ID, with a warning.",
    "--into creates the folder if need be. --verify checks every checksum, and loads the backup into memory as a restore would.",
  ],
  "logcabin export": [
    'Each line is like {"type":"file","path":"/app/name","contents":"text"} or {"type":"directory","path":"/app"}. Leased files are left out, since they would otherwise hold their locks for ever. Keep the output only if the exit status is 0.',
    AT_ONE_REVISION,
  ],
  "logcabin import": [
    "It checks every line before it changes anything. It then writes in batches, to the same absolute paths. If it is interrupted, run it again. With --dir, it refuses paths outside that directory. A --condition guards every batch, so a line that changes its file must come last.",
    "It does not resolve . or .., because a tree may hold such names. One that has a line of its own is imported with a warning. One that appears only inside a path, as in /a/../b, is refused.",
  ],
  "logcabin completion": [
    "Paths come from the cluster that the command would use, going by the environment and the options before the cursor. If it does not answer in 1 s, or in --timeout up to 3 s, nothing is offered. At most 1,000 directories and 1,000 files are offered, and no name that has control codes or is not UTF-8.",
  ],
  logcabind: [
    "A server with empty storage idles, saying who it is, until a cluster adds it. The pid file is written once the server is up. With --daemon, a failure to start still shows, and the configuration must not be a pipe.",
    "Give only one of the options that exit. They report on stdout and stderr, not to --log. --test also checks the certificates and the ports, and warns if a full tree would not fit in memory. For --restore, - is stdin.",
    "--export applies the whole log, as --recover does, so its last writes may never have been acknowledged. It leaves out leased files, and changes nothing.",
    "SIGINT and SIGTERM hand over any leadership, and stop the server. SIGHUP reloads the TLS files at once. SIGUSR1 logs the statistics. SIGUSR2 reopens the log and the audit trail.",
  ],
  "logcabin-reconfigure": SHARED_OPTIONS,
  "logcabin-reconfigure set": [
    `${ADDRESSES} It waits 10 s, or --timeout, for each to say who it is, and prints the membership before and after. An observer that it names becomes a voter, so prefer \`logcabin members\`. If there is no leader because members have moved, it first tells the servers where the others are.`,
  ],
  logcabinctl: SHARED_OPTIONS,
  "logcabinctl debug filename set": [
    "It must be a new file, or another log, in the folder of the server's --log file.",
  ],
  "logcabinctl snapshot inhibit set": ["With no time, that lasts for a week."],
};

export function addHelpDetails(command: Command, name: string = command.name()): void {
  const paragraphs = DETAILS[name];
  const wrapped = (text: string): string => `\n${command.createHelp().boxWrap(text, WIDTH)}`;
  if (paragraphs) command.addHelpText("after", () => paragraphs.map(wrapped).join("\n"));
  for (const each of command.commands) addHelpDetails(each, `${name} ${each.name()}`);
}
