// Serves the console, which the build has bundled from src/console.

import fs from "node:fs/promises";
import type { FastifyInstance } from "fastify";
import { packageFile } from "../../package/files.js";

// From the package's root, so that it is found from the source as well as from the build.
const FOLDER = packageFile("dist/console/");

const ASSETS = [
  { route: "/", file: "index.html", type: "text/html; charset=utf-8" },
  { route: "/console.js", file: "console.js", type: "text/javascript; charset=utf-8" },
  { route: "/console.css", file: "console.css", type: "text/css; charset=utf-8" },
  { route: "/icon.svg", file: "icon.svg", type: "image/svg+xml" },
];

export const CONSOLE_ROUTES: readonly string[] = ASSETS.map(({ route }) => route);

/** Only the console's own files run, nothing is fetched from elsewhere, and no other page may frame it. */
const POLICY = "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

export async function addConsoleRoutes(app: FastifyInstance): Promise<void> {
  for (const { route, file, type } of ASSETS) {
    const contents = await fs.readFile(new URL(file, FOLDER));
    const headers = {
      "content-type": type,
      "content-security-policy": POLICY,
      "cross-origin-opener-policy": "same-origin",
      "referrer-policy": "same-origin",
    };
    const options = { schema: { hide: true, operationId: "console" }, config: { ignoresQuery: true } };
    app.get(route, options, (_, reply) => reply.headers(headers).send(contents));
  }
}
