ARG NODE_IMAGE=docker.io/library/node:24-slim

# The bundle is the same for every platform, so it is never built under emulation.
FROM --platform=$BUILDPLATFORM ${NODE_IMAGE} AS build
WORKDIR /src
COPY package.json package-lock.json .npmrc ./
# Both secrets are optional: npm's settings for a private registry, and the file that their `cafile` names.
RUN --mount=type=secret,id=npmrc,target=/root/.npmrc --mount=type=secret,id=cafile npm ci --ignore-scripts
COPY . .
RUN npm run build

FROM ${NODE_IMAGE}
# The extension tells Node that this is an ES module.
COPY --from=build /src/dist/main.js /app/main.mjs
COPY --from=build /src/dist/THIRD-PARTY-NOTICES.txt /app/
ENV NODE_ENV=production
USER 65532:65532
# The Kubernetes client loads punycode, whose deprecation notice would be the one log line that is not JSON.
# Left alone, V8 sizes the young part of its heap for the node, and lets the rest grow to four times what is alive.
# Each of its four helper threads keeps memory too.
ENTRYPOINT ["node", "--disable-warning=DEP0040", "--max-semi-space-size=2", "--heap-growing-percent=50", "--v8-pool-size=1", "/app/main.mjs"]
CMD ["run"]
