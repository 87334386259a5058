#!/usr/bin/env bash
# Unpacks Debian 13's Fast DDS, Cyclone DDS and ZooKeeper into the cache, unless they are there, and prints their root
# folder. Nothing on the machine itself changes. With --find it only looks, and prints nothing if they are missing.
set -euo pipefail
. "$(dirname "$0")/lib.sh"
[[ $* =~ ^(--find)?$ ]] || die "usage: scripts/debian13.sh [--find]"

packages="libfastdds-dev fastdds-tools libfastcdr-dev cyclonedds-dev cyclonedds-tools libzookeeper-java libslf4j-java"
key=$(sha256sum <<<"$packages")
cache=${XDG_CACHE_HOME:-${HOME:-/tmp}/.cache}/ttir
root=$cache/debian13-${key:0:8}

unpack() {
  exec 9>"$cache/debian13.lock"
  flock 9
  [ ! -d "$root" ] || return 0
  need_packages mmdebstrap debian-archive-keyring
  step "Unpacking Debian 13's libraries in $root"
  work=$(mktemp -d "$cache/debian13.XXXXXX")
  trap 'rm -rf --one-file-system "$work"' EXIT
  # mmdebstrap does not read the machine's own ways to reach the archive, such as a proxy.
  apt-config dump | grep -E '^Acquire::(Check-|Retries|https?::)' >"$work/apt.conf" || true
  chmod 755 "$work" # apt downloads as a user of its own
  mmdebstrap --quiet --variant=extract --aptopt="$work/apt.conf" --include="$packages" trixie "$work/root" ||
    die "cannot unpack Debian 13; if its key is unknown here, upgrade debian-archive-keyring"
  rm -f "$work/root/etc/apt/apt.conf.d/99mmdebstrap" # a proxy's address may hold a password
  mv "$work/root" "$root"
}

if [ ! -d "$root" ]; then
  [ $# = 0 ] || exit 0
  mkdir -p "$cache"
  unpack >&2
fi
echo "$root"
