import swagger from "@fastify/swagger";
import type { FastifyInstance } from "fastify";
import { RELEASE } from "../../release.js";
import { answers, json, PROBLEM } from "./schemas.js";

/** Raw bytes pass no validator, so the schema of such a body is for the document alone. */
const BYTES_BODY = { consumes: ["application/octet-stream"], body: { type: "string", format: "binary" } };

/** Call before adding the routes, whose schemas it collects. */
export async function describeRoutes(app: FastifyInstance, needsToken: boolean): Promise<void> {
  await app.register(swagger, {
    openapi: {
      openapi: "3.1.0",
      info: {
        title: "logcabin-ts gateway",
        description: "A replicated tree of files, with watches, transactions, leases and locks.",
        version: RELEASE,
      },
      servers: [{ url: "/" }],
      components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
      security: needsToken ? [{ token: [] }] : [{}, { token: [] }],
    },
    refResolver: { buildLocalReference: ({ $id }) => String($id) },
    transform: ({ schema, url, route }) => ({
      schema: route.config?.body === "bytes" ? { ...schema, ...BYTES_BODY } : schema,
      url,
    }),
  });
  app.addSchema(PROBLEM);
  const schema = {
    operationId: "getOpenApi",
    summary: "This document",
    response: answers({ 200: json("OpenAPI 3.1.", { type: "object" }) }),
  };
  app.get("/v1/openapi.json", { schema }, async () => app.swagger());
}
