// Holds each request to its route's schema: what the schema does not name is refused, never ignored.
import type { FastifyRequest, FastifySchema, FastifySchemaValidationError, onRequestHookHandler } from "fastify";
import { InvalidArgumentError } from "../../client/errors.js";
import { Refusal } from "./problems.js";
import { queryOf } from "./target.js";

/** A sender of one of these counts on it to change what the request does. */
const BINDING_HEADERS = ["if-match", "if-none-match", "if-unmodified-since", "idempotency-key", "content-range"];
const FLAG_VALUES = new Map([
  ["", true],
  ["true", true],
  ["1", true],
  ["false", false],
  ["0", false],
]);

type Properties = Readonly<Record<string, { readonly type?: string }>>;

function propertiesOf(schema: unknown): Properties {
  return (schema as { properties?: Properties } | undefined)?.properties ?? {};
}

/** What cannot be converted stays text, for the schema to refuse. The validator's own conversion would take "1e3". */
function convert(text: string, type: string | undefined): unknown {
  if (type === "boolean") return FLAG_VALUES.get(text.toLowerCase()) ?? text;
  return type === "integer" && /^\d+$/.test(text) ? Number(text) : text;
}

function readQuery(request: FastifyRequest, known: Properties): Record<string, unknown> {
  const query: Record<string, unknown> = {};
  for (const [name, text] of queryOf(request)) {
    if (!Object.hasOwn(known, name)) {
      const choices = Object.keys(known).join(", ") || "none";
      throw new InvalidArgumentError(`unknown query parameter ${JSON.stringify(name)}; this route takes ${choices}`);
    }
    if (name in query) throw new InvalidArgumentError(`the query parameter "${name}" is given twice`);
    query[name] = convert(text, known[name]?.type);
  }
  return query;
}

export function strictnessHook(schema: FastifySchema | undefined, ignoresQuery = false): onRequestHookHandler {
  const parameters = propertiesOf(schema?.querystring);
  const untaken = BINDING_HEADERS.filter((name) => !(name in propertiesOf(schema?.headers)));
  return (request, _, done) => {
    const { headers, method } = request.raw;
    for (const name of untaken) {
      if (headers[name] !== undefined) throw new InvalidArgumentError(`this route does not take the header ${name}`);
    }
    if ((headers["content-encoding"] ?? "identity") !== "identity") {
      throw new Refusal(
        415,
        new InvalidArgumentError("the gateway decodes no Content-Encoding; send the body as it is"),
      );
    }
    if (!/^chunked$/i.test(headers["transfer-encoding"] ?? "chunked")) {
      throw new InvalidArgumentError("the only Transfer-Encoding that the gateway decodes is chunked");
    }
    const hasBody = Number(headers["content-length"]) > 0 || headers["transfer-encoding"] !== undefined;
    if (hasBody && (method === "GET" || method === "HEAD")) throw new InvalidArgumentError("this route takes no body");
    if (request.originalUrl.includes("#")) throw new InvalidArgumentError('write "#" in a URL as %23');
    request.query = ignoresQuery ? {} : readQuery(request, parameters);
    done();
  };
}

const PARTS: Readonly<Record<string, string>> = {
  querystring: "the query parameter",
  headers: "the header",
  params: "the URL's",
  body: "the body's",
};

/** A schema with a pattern says in its `title` what it expects, since the pattern itself would tell a user little. */
export function explainInvalid([error]: FastifySchemaValidationError[], part: string): Error {
  const { instancePath = "", message, params, keyword } = error ?? {};
  const { title } = (error as { parentSchema?: { title?: string } } | undefined)?.parentSchema ?? {};
  const subject = (name: unknown): string => `${PARTS[part]} ${JSON.stringify(name)}`;
  if (keyword === "required") return new InvalidArgumentError(`${subject(params?.missingProperty)} is missing`);
  if (keyword === "additionalProperties") {
    return new InvalidArgumentError(`${subject(params?.additionalProperty)} is not a known key`);
  }
  const place = instancePath ? subject(instancePath.slice(1)) : `the ${part}`;
  return new InvalidArgumentError(`${place} ${title ? `must be ${title}` : message}`);
}
