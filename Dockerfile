FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY benches benches
COPY loadtest loadtest
COPY src src
RUN cargo build --locked --release --package tombola

FROM debian:bookworm-slim
COPY --from=build /source/target/release/tombola /usr/local/bin/
COPY scripts/docker/tombola-entrypoint scripts/docker/tombola-health /usr/local/bin/
# Redis's image runs as 999 too, so its volumes can be used as they are.
RUN install -d -o 999 -g 999 /data
USER 999:999
WORKDIR /data
VOLUME /data
EXPOSE 6379
# A large data set takes minutes to load.
HEALTHCHECK --interval=10s --timeout=5s --start-period=10m CMD ["tombola-health"]
ENTRYPOINT ["tombola-entrypoint"]
