# docs/operations.md says how to run the image.
# BUILD_IMAGE needs Go, a shell and CA roots at Debian's path. RUN_IMAGE needs nothing.
ARG BUILD_IMAGE=golang:1.26
ARG RUN_IMAGE=scratch

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=${VERSION}" -o /out/root/usr/local/bin/dueslag ./cmd/dueslag
RUN install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/root/etc/ssl/certs/ca-certificates.crt \
	&& install -d -m 1777 /out/root/tmp \
	&& install -d -m 755 /out/root/var/lib \
	&& install -d -m 700 /out/state/dueslag

FROM ${RUN_IMAGE}
COPY --from=build /out/root/ /
COPY --from=build --chown=65532:65532 /out/state/ /var/lib/
USER 65532:65532
ENV DUESLAG_STORE=/var/lib/dueslag/inbox.db
VOLUME /var/lib/dueslag
WORKDIR /var/lib/dueslag
ENTRYPOINT ["/usr/local/bin/dueslag"]
CMD ["--help"]
