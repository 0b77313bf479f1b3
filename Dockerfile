# Any image with Go, a shell and CA roots will do.
ARG BUILDER=golang:1.26

# The builder runs natively and cross-compiles, so no emulator is needed.
FROM --platform=$BUILDPLATFORM $BUILDER AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG TARGETVARIANT
ARG VERSION=dev
RUN if [ "$TARGETARCH" = arm ]; then export GOARM="${TARGETVARIANT#v}"; fi && \
    CGO_ENABLED=0 GOOS=linux GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /image/usr/bin/rfid-agent ./cmd/rfid-agent
RUN install -D -m 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt && \
    install -d -m 1777 /image/tmp && \
    mkdir -p /state/rfid-agent

# Time zones are in the binary.
FROM scratch
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /state /var/lib
USER 65532:65532
ENV PATH=/usr/bin
VOLUME /var/lib/rfid-agent
EXPOSE 9630
HEALTHCHECK --interval=30s --timeout=10s CMD ["rfid-agent", "health"]
ENTRYPOINT ["rfid-agent"]
CMD ["run"]
