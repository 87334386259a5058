# shellcheck shell=bash
# What the scripts share. Sourcing it moves to the top of the source tree.

script=$(realpath "$0")
cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

# What test/apps and test/harness need.
# shellcheck disable=SC2034
dds_packages=(g++ cyclonedds-dev cyclonedds-tools libfastrtps-dev libfastcdr-dev libssl-dev iproute2 nftables)

step() { printf '\n==> %s\n' "$*"; }

die() {
  echo "${script##*/}: $*" >&2
  exit 1
}

# as_shipped COMMAND... runs a Go tool with the settings of a release. Using one set everywhere compiles each package once.
as_shipped() { CGO_ENABLED=0 GOFLAGS="$(go env GOFLAGS) -trimpath" "$@"; }

# become_root ARGS... runs the script again under sudo: packages and network namespaces need root.
become_root() {
  [ "$(uname -s)" = Linux ] || die "this needs Linux, for network namespaces"
  [ "$(id -u)" != 0 ] || return 0
  command -v sudo >/dev/null || die "run this as root: it installs packages and makes network namespaces"
  mkdir -p .cache
  local status=0
  sudo --preserve-env=CI,GOPROXY,GOFLAGS,http_proxy,https_proxy,no_proxy env PATH="$PATH:/usr/sbin:/sbin" bash "$script" "$@" || status=$?
  sudo chown -R "$(id -u):$(id -g)" .cache
  exit "$status"
}

# need_packages NAME... installs those of Debian's packages that are missing.
need_packages() {
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so install the equivalents of these yourself: $*" >&2
    return 0
  fi
  local name missing=()
  for name; do
    dpkg-query -W -f '${Status}\n' "$name" 2>/dev/null | grep -q 'ok installed' || missing+=("$name")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  step "Installing ${missing[*]}"
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# need_go puts a Go that is new enough for go.mod on the PATH. Debian 12's is too old, but it can
# download a release, which Go publishes as a module with a checksum.
need_go() {
  local release=1.26.8 arch
  local dir=${XDG_CACHE_HOME:-$HOME/.cache}/ttir/go$release
  go_is_recent && return 0
  PATH=$dir/bin:/usr/local/go/bin:$PATH
  go_is_recent && return 0

  command -v go >/dev/null || need_packages golang-go ca-certificates
  step "Installing Go $release in $dir"
  arch=$(go env GOHOSTARCH)
  local module=golang.org/toolchain@v0.0.1-go$release.linux-$arch
  (cd / && go mod download "$module") || die "cannot download Go $release; install it from https://go.dev/dl"
  mkdir -p "$(dirname "$dir")"
  rm -rf "$dir.new"
  cp -r "$(go env GOMODCACHE)/$module" "$dir.new"
  # A module's archive keeps no file modes and no nested go.mod.
  chmod -R u+w "$dir.new"
  chmod -R +x "$dir.new/bin" "$dir.new/pkg/tool"
  find "$dir.new" -name _go.mod -execdir cp _go.mod go.mod ';'
  mv "$dir.new" "$dir"
  hash -r
}

go_is_recent() {
  local have want
  have=$(go env GOVERSION 2>/dev/null) || return 1
  want=$(sed -n 's/^go //p' go.mod)
  printf '%s\n' "$want" "${have#go}" | sort -CV
}
