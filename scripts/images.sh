#!/usr/bin/env bash
# Builds the image ttir:local and, with --demo, ttir-demo:local. Prints the name of the ZooKeeper
# image to use: TTIR_ZOOKEEPER_IMAGE, the official one, or else one built from Debian's packages.
set -euo pipefail
. "$(dirname "$0")/lib.sh"
. scripts/static.sh
[[ $* =~ ^(--demo)?$ ]] || die "usage: scripts/images.sh [--demo]"
exec 3>&1 >&2

have() { docker image inspect "$1" >/dev/null 2>&1; }
obtain() { have "$1" || docker pull --quiet "$1" >/dev/null 2>&1; }
build() { docker build --quiet --force-rm "$@" >"$work/log" 2>&1 || die "$(cat "$work/log")"; }

# debian_image NAME PACKAGE... makes an image with those packages, unless it exists.
debian_image() {
  local name=$1
  shift
  have "$name" && return 0
  step "Building $name from Debian's packages"
  if obtain debian:12-slim; then
    printf 'FROM debian:12-slim\nRUN apt-get update && apt-get install -y --no-install-recommends %s\n' "$*" | build -t "$name" -
    return
  fi
  command -v mmdebstrap >/dev/null || [ "$(id -u)" != 0 ] || need_packages mmdebstrap
  command -v mmdebstrap >/dev/null || die "no registry answers, so images are made with mmdebstrap: install it"
  # Unpacking alone is enough for these packages, and takes a fraction of the time of installing them.
  mmdebstrap --quiet --variant=extract --include="base-files $*" bookworm "$work/root.tar"
  docker import "$work/root.tar" "$name" >/dev/null
}

arch=$(docker version --format '{{.Server.Arch}}') || die "Docker does not answer: install or start it, and check that you may use it"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

need_go
step "Building ttir:local"
build_static linux "$arch" bin/image
build -t ttir:local .

if [ "$*" = --demo ]; then
  debian_image ttir-debian-ddsperf:local coreutils cyclonedds-tools
  build -t ttir-demo:local -f deploy/docker/demo.Dockerfile deploy/docker
fi

zookeeper=${TTIR_ZOOKEEPER_IMAGE:-zookeeper:3.9}
if ! obtain "$zookeeper"; then
  [ -z "${TTIR_ZOOKEEPER_IMAGE:-}" ] || die "cannot pull TTIR_ZOOKEEPER_IMAGE, $zookeeper"
  step "Cannot pull $zookeeper, so using Debian's ZooKeeper"
  zookeeper=ttir-zookeeper:local
  debian_image ttir-debian-zookeeper:local bash coreutils grep openjdk-17-jre-headless libzookeeper-java libslf4j-java
  build -t "$zookeeper" -f deploy/docker/zookeeper.Dockerfile deploy/docker
fi
echo "$zookeeper" >&3
