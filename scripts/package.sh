#!/usr/bin/env bash
# Builds, for each Linux architecture (amd64 and arm64 unless named), an archive of the static
# binaries and the packages ttir and ttir-agent. They go to dist/, or to TTIR_DIST.
set -euo pipefail
. "$(dirname "$0")/lib.sh"
. scripts/static.sh
umask 022

[ $# -gt 0 ] || set -- amd64 arm64
for arch; do
  [[ $arch =~ ^(amd64|arm64)$ ]] || die "usage: scripts/package.sh [amd64] [arm64]"
done
[[ $version =~ ^[0-9][0-9A-Za-z.+~-]*$ ]] || die "the version $version must start with a digit: set TTIR_VERSION, as in 1.2.0"
command -v dpkg-deb >/dev/null || die "this needs dpkg-deb, from the package dpkg"
need_go

dist=${TTIR_DIST:-dist}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$dist"
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

# deb NAME ARCH SUMMARY packages one command with its unit.
deb() {
  local name=$1 arch=$2 root=$work/$1-$2 script
  install -D "$work/$arch/$name" "$root/usr/bin/$name"
  install -Dm644 "deploy/debian/$name.service" "$root/lib/systemd/system/$name.service"
  install -Dm644 "deploy/debian/$name.default" "$root/etc/default/$name"
  install -Dm644 -t "$root/usr/share/doc/$name/docs" docs/*.md
  install -d "$root/DEBIAN" "$root/usr/share/bash-completion/completions" "$root/usr/share/zsh/vendor-completions"
  "$work/host/$name" completion bash >"$root/usr/share/bash-completion/completions/$name"
  "$work/host/$name" completion zsh >"$root/usr/share/zsh/vendor-completions/_$name"
  for script in postinst prerm postrm; do
    install "deploy/debian/$script" "$root/DEBIAN/"
  done
  echo "/etc/default/$name" >"$root/DEBIAN/conffiles"
  # A tilde sorts 1.0.0-rc1 before 1.0.0.
  cat >"$root/DEBIAN/control" <<END
Package: $name
Version: ${version//-/\~}
Architecture: $arch
Maintainer: ${TTIR_MAINTAINER:-The TTIR project}
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: passwd
Section: net
Priority: optional
Description: $3
 TTIR is a discovery service for DDS and ROS 2. It tells each application
 about its counterparts only, and refuses maintenance that would cut a
 critical chain of topics.
END
  dpkg-deb --root-owner-group -Zgzip --build "$root" "$dist/${name}_${version}_$arch.deb" >/dev/null
}

build_static "$(go env GOHOSTOS)" "$(go env GOHOSTARCH)" "$work/host"
for arch; do
  step "Packaging $version for $arch"
  build_static linux "$arch" "$work/$arch"
  tar -C "$work/$arch" --owner=0 --group=0 --mtime="@$SOURCE_DATE_EPOCH" -czf "$dist/ttir_${version}_linux_$arch.tar.gz" ttir ttir-agent
  deb ttir "$arch" "TTIR repository node and operator commands"
  deb ttir-agent "$arch" "TTIR agent for the DDS applications of a host"
done
cd "$dist"
sha256sum ttir*_"$version"_* | tee SHA256SUMS
