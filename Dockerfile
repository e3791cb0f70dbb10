# The build image must not have a newer C library than the runtime image.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked --package yoredb --package yoredb-loadgen \
    && install -d /volume/yoredb

FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title="YoreDB" \
      org.opencontainers.image.description="A sharded temporal graph database"
COPY --from=build /src/target/release/yoredb /src/target/release/yoredb-loadgen /usr/local/bin/
# A new Docker volume takes its owner from the directory that it covers.
COPY --from=build --chown=10001:10001 /volume/ /var/lib/
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/yoredb
# HTTP, Bolt, and gRPC between nodes.
EXPOSE 7474 7687 7400
ENTRYPOINT ["yoredb"]
CMD ["serve", "--data=/var/lib/yoredb/data", "--http=0.0.0.0:7474", "--bolt=0.0.0.0:7687"]
