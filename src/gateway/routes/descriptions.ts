// What the OpenAPI document says beyond the schemas, in Markdown.

export const CONVENTIONS: string = [
  "A replicated tree of files, with watches, transactions, leases and locks. Reads are linearizable, unless they ask for `stale` data. One gateway's stale revisions never go back, but another's may be older.",
  "**Paths.** `%2F` is a slash. `.` and `..` are plain names that lead nowhere else, in a transaction's absolute paths too. Most HTTP clients resolve them before sending, unless you write the slashes around them as `%2F`.",
  "**Bytes.** JSON has `contents`, `path` and plain names for text. For bytes that are not UTF-8 it has `contentsBase64`, `pathBase64` and `{ nameBase64 }`.",
  "**Options.** A flag is true when it is bare, or set to `1` or `true` in any case. A query parameter, precondition or body that a route does not take gets 400. The exceptions are `Range`, `If-Range` and `If-Modified-Since`, which HTTP lets a server ignore.",
  "**Errors.** Beside those that a route lists, 401 means that the token is missing or wrong, and 403 that the gateway's safety rules or its certificate forbid the request. 501 means that the servers lack the feature, and 502 that the gateway does not trust them. A 413 with `Retry-After` means that the gateway is only full for now.",
  "**Repeats.** An `Idempotency-Key` is up to 256 ASCII characters that no other request uses. A repeat gets the first answer, even if that was a refusal. That holds through a failover, and on every gateway whose certificate has the same identity.",
].join("\n\n");

const WAITS =
  "With `waitMs`, it gives the latest value, and may skip some before it. A wait goes on through a failover. It gets 503 if its gateway stops or is cut off, and does not go with `stale`.";
const PROBE = "It needs no token, and answers any `Host`, and `OPTIONS` too.";

/** By method and route. */
export const ROUTE_DETAILS: Readonly<Record<string, string>> = {
  "GET /v1/files/:path": `The type is \`application/octet-stream\`, as a download, so a stored page never runs. ${WAITS}`,
  "PUT /v1/files/:path":
    "Give at most one of `lease`, `noLease` and `ttlMs`. Nobody renews the lease that `ttlMs` makes. Such a write takes no `Idempotency-Key`: grant a lease, and use `lease`.",
  "GET /v1/directories/:path": `With \`recursive\`, a missing path gives empty lists, and a failover in the middle cuts the connection; ask again. ${WAITS}`,
  "DELETE /v1/directories/:path": "An empty path is refused. To empty the whole tree, write `%2F`.",
  "GET /v1/watch/:path": [
    "A `position` event comes first, and then every five seconds as a keep-alive. Its `id` moves on with the cluster, so a reader can resume however long its path has been quiet.",
    "A gateway that is cut off from the leader sends no keep-alives. After its `--timeout`, and at least five seconds, it ends its streams with a `problem` event of status 503. While there is no leader, a request with `Last-Event-ID` gets such an event instead of a 503, because an `EventSource` never tries again after an error status.",
    "A slow reader holds up nobody: the gateway stops fetching for it, and carries on from the cluster's history. One that falls behind that history gets a `problem` event, and 410 when it tries to resume. With `initial` it gets `state` again instead. Without `recursive`, the `files` of that event has the one file, or is empty.",
    "After a rollback or a new bootstrap, an open stream without `initial` ends with a `problem` event of status 410, whose `id` gets 410 from every gateway. So does an id from a stream with `epochs`, such as `42-3141592653589793`, if its revision was lost; send it back whole. A plain id gets 410 only while it is ahead of the cluster, or from a gateway that saw it lost and noticed after the cluster had passed it.",
  ].join("\n\n"),
  "POST /v1/leases":
    "The label is by default the caller's `User-Agent` and address, which behind a proxy is the proxy's.",
  "POST /v1/locks/:path":
    "With no body, or `{}`, it is `lease ID`. A place keeps its first value, and another gets 400. After a 423 the lease stays in the queue. After a rollback, a wait gets 410.",
  "DELETE /v1/locks/:path":
    "One that was delayed gives up whichever place its lease has by then. So after one that got no answer, go on with a new lease.",
  "GET /healthz": PROBE,
  "GET /readyz": PROBE,
};
