# Build from the top of the repository: docker build -f docker/Dockerfile -t coinhook .
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /build

# The dependencies alone, in a layer that stays cached until the manifest changes.
COPY Cargo.toml Cargo.lock ./
RUN mkdir src \
    && touch src/lib.rs \
    && cargo build --release --locked --lib \
    && rm -r src

COPY config config
COPY src src
# Copied files keep their old times, and Cargo would take the empty library for current.
RUN touch src/lib.rs \
    && cargo build --release --locked --bin coinhook \
    && mkdir /data

FROM ${RUNTIME_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=build /build/target/release/coinhook /usr/local/bin/coinhook
COPY --from=build --chown=10001:10001 /data /data

# The store is coinhook.db in the working folder, and nothing else is ever written.
USER 10001:10001
WORKDIR /data
VOLUME /data
ENV COINHOOK_LISTEN=0.0.0.0:8080 \
    COINHOOK_ADMIN__LISTEN=0.0.0.0:8081 \
    COINHOOK_LOG_FORMAT=json
EXPOSE 8080 8081

HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["coinhook", "health"]
ENTRYPOINT ["coinhook"]
CMD ["serve"]
