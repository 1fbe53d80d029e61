# Build from the top of the checkout:  docker build -f docker/Dockerfile -t dnssd-hub .

# An image with Rust and a C compiler. With PREBUILT, a shell, coreutils and setcap are enough.
ARG BUILDER=rust:1-bookworm

FROM ${BUILDER} AS builder
RUN command -v setcap || { apt-get update && apt-get install -y --no-install-recommends libcap2-bin; }
WORKDIR /source
COPY . .
# A static binary in the build context, to use in place of compiling one.
ARG PREBUILT
RUN binary=${PREBUILT:-$(packaging/build-static)} && docker/lay-out-root "$binary" /image
# On scratch a missing loader shows only as "no such file or directory", once the container starts.
RUN chroot /image /usr/bin/dnssd-hub --version || \
    { echo "It does not run by itself here. Make a static binary with packaging/build-static." >&2; exit 1; }

FROM scratch
LABEL org.opencontainers.image.title="dnssd-hub" \
      org.opencontainers.image.licenses="MIT OR Apache-2.0"
# A whole folder and no --chown: any other COPY may cost the binary its capability.
COPY --from=builder /image/ /
ENV DNSSD_HUB_CONFIG=/etc/dnssd-hub/dnssd-hub.toml \
    DNSSD_HUB_STATE_DIR=/var/lib/dnssd-hub
USER 53535:53535
VOLUME /var/lib/dnssd-hub
HEALTHCHECK --interval=30s --timeout=10s --start-period=10s CMD ["dnssd-hub", "status", "--check", "--needs-upstream"]
ENTRYPOINT ["dnssd-hub"]
CMD ["run"]
