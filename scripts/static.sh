# shellcheck shell=bash
# For scripts that ship the binaries. Source it after lib.sh.

# version is TTIR_VERSION, the tag of this commit, or else its date and hash, in a form that dpkg can order.
version=${TTIR_VERSION:-$(git describe --tags --exact-match 2>/dev/null ||
  TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format=0.0.0+%cd.%h 2>/dev/null || echo 0.0.0)}
version=${version#v}

# build_static OS ARCH FOLDER compiles both commands into FOLDER.
build_static() {
  CGO_ENABLED=0 GOOS=$1 GOARCH=$2 go build -trimpath -buildvcs=false \
    -ldflags "-s -X github.com/ttir-dds/ttir/internal/cli.version=$version" -o "$3/" ./cmd/ttir ./cmd/ttir-agent
  chmod 755 "$3"/ttir "$3"/ttir-agent
}
