ARG NODE_IMAGE=node:22-bookworm-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /opt/logcabin-ts
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts/*.mjs scripts/
COPY proto proto
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM ${NODE_IMAGE}
COPY --from=build /opt/logcabin-ts/package.json /opt/logcabin-ts/
COPY --from=build /opt/logcabin-ts/node_modules /opt/logcabin-ts/node_modules
COPY --from=build /opt/logcabin-ts/dist /opt/logcabin-ts/dist
RUN for program in logcabin logcabind logcabinctl logcabin-reconfigure; do \
      ln -s /opt/logcabin-ts/dist/cli/$program.js /usr/local/bin/$program; \
    done \
 && install -d -o node -g node -m 700 /var/lib/logcabin
ENV LOGCABIN_LISTEN_ADDRESSES=0.0.0.0:5254 \
    LOGCABIN_HTTP_ADDRESS=0.0.0.0:9254 \
    LOGCABIN_STORAGE_PATH=/var/lib/logcabin \
    LOGCABIN_CLUSTER=127.0.0.1:5254
USER node
WORKDIR /var/lib/logcabin
VOLUME /var/lib/logcabin
EXPOSE 5254 8254 9254
# Liveness, not readiness: restarting a server that merely has no leader would only make things worse.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:' + process.env.LOGCABIN_HTTP_ADDRESS.split(':').pop() + '/healthz').then((r) => process.exit(r.ok ? 0 : 1), () => process.exit(1))"]
CMD ["logcabind"]
