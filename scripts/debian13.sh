#!/usr/bin/env bash
# Unpacks Debian 13's Fast DDS, Cyclone DDS and ZooKeeper into the cache, unless they are there, and prints their root
# folder. Nothing on the machine itself changes. With --find it only looks, and prints nothing if they are missing.
# With --unstable it takes Fast DDS from Debian unstable instead, which changes too often for anything but benchmarks.
set -euo pipefail
. "$(dirname "$0")/lib.sh"
[[ $* =~ ^(--find|--unstable)?$ ]] || die "usage: scripts/debian13.sh [--find|--unstable]"

suite=trixie name=debian13
packages="libfastdds-dev fastdds-tools libfastcdr-dev cyclonedds-dev cyclonedds-tools libzookeeper-java libslf4j-java"
[ "$*" != --unstable ] || suite=unstable name=unstable packages="libfastdds-dev fastdds-tools libfastcdr-dev"
key=$(sha256sum <<<"$packages")
cache=${XDG_CACHE_HOME:-${HOME:-/tmp}/.cache}/ttir
root=$cache/$name-${key:0:8}

unpack() {
  exec 9>"$cache/debian13.lock"
  flock 9
  [ ! -d "$root" ] || return 0
  need_packages mmdebstrap debian-archive-keyring
  step "Unpacking the libraries of Debian $suite in $root"
  work=$(mktemp -d "$cache/debian13.XXXXXX")
  trap 'rm -rf --one-file-system "$work"' EXIT
  # mmdebstrap does not read the machine's own ways to reach the archive, such as a proxy.
  apt-config dump | grep -E '^Acquire::(Check-|Retries|https?::)' >"$work/apt.conf" || true
  chmod 755 "$work" # apt downloads as a user of its own
  mmdebstrap --quiet --variant=extract --aptopt="$work/apt.conf" --include="$packages" "$suite" "$work/root" ||
    die "cannot unpack Debian $suite; if its key is unknown here, upgrade debian-archive-keyring"
  rm -f "$work/root/etc/apt/apt.conf.d/99mmdebstrap" # a proxy's address may hold a password
  mv "$work/root" "$root"
}

if [ ! -d "$root" ]; then
  [ "$*" != --find ] || exit 0
  mkdir -p "$cache"
  unpack >&2
fi
echo "$root"
