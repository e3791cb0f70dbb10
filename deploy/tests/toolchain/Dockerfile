# Stands in for the Rust image, so that the tests compile nothing twice.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}
COPY cargo.sh /usr/local/bin/cargo
COPY yoredb yoredb-loadgen /compiled/
