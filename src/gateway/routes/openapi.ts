import swagger from "@fastify/swagger";
import type { FastifyInstance } from "fastify";
import { RELEASE } from "../../release.js";
import { CONVENTIONS, ROUTE_DETAILS } from "./descriptions.js";
import { answers, json, object, PROBLEM, wholeNumber } from "./schemas.js";

/** Raw bytes pass no validator, so the schema of such a body is for the document alone. */
const BYTES_BODY = { consumes: ["application/octet-stream"], body: { type: "string", format: "binary" } };
/** In a URL it is validated as text, but a generated client must take the number that a grant gave it. */
const LEASE_IN_URL = { params: object({ id: wholeNumber("The lease's id.", 1) }, ["id"]) };

interface Document {
  readonly paths?: Record<string, { readonly post?: { readonly requestBody?: object } } | undefined>;
}

/** Adds what the plugin cannot be told. */
function amend(document: object): object {
  const lockValue = (document as Document).paths?.["/v1/locks/{path}"]?.post?.requestBody;
  Object.assign(lockValue ?? {}, { required: false });
  // Relative to this document, so that it keeps a proxy's sub-path.
  return { ...document, servers: [{ url: ".." }] };
}

function withDetails(schema: { readonly description?: string } | undefined, route: string): object | undefined {
  const description = schema?.description;
  const details = ROUTE_DETAILS[route];
  return details === undefined ? undefined : { description: description ? `${description} ${details}` : details };
}

/** Call before adding the routes, whose schemas it collects. */
export async function describeRoutes(app: FastifyInstance, needsToken: boolean): Promise<void> {
  await app.register(swagger, {
    openapi: {
      openapi: "3.1.0",
      info: {
        title: "logcabin-ts gateway",
        description: CONVENTIONS,
        version: RELEASE,
      },
      components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
      security: needsToken ? [{ token: [] }] : [{}, { token: [] }],
    },
    refResolver: { buildLocalReference: ({ $id }) => String($id) },
    transform: ({ schema, url, route }) => ({
      schema: {
        ...schema,
        ...withDetails(schema, `${[route.method].flat()[0]} ${url}`),
        ...(route.config?.body === "bytes" && BYTES_BODY),
        ...(url.startsWith("/v1/leases/:id") && LEASE_IN_URL),
      },
      url,
    }),
  });
  app.addSchema(PROBLEM);
  const schema = {
    operationId: "getOpenApi",
    summary: "This document",
    response: answers({ 200: json("OpenAPI 3.1.", { type: "object" }) }),
  };
  app.get("/v1/openapi.json", { schema }, async () => amend(app.swagger()));
}
