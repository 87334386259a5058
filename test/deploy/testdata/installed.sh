# shellcheck shell=bash
# Installs the packages of TTIR_DIST and runs the main job with them. It runs in namespaces of its
# own, where the system folders are throwaway overlays and the source tree is hidden.
set -euxo pipefail
[ $$ = 1 ]

source_tree=$PWD
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /dev/shm
mkdir /run/work
cd /run/work
cp "$TTIR_DIST"/* .
sha256sum --check SHA256SUMS
for dir in usr etc var lib; do
  [ ! -L "/$dir" ] || continue
  mkdir "$dir" "$dir.work"
  mount -t overlay overlay -o "lowerdir=/$dir,upperdir=$PWD/$dir,workdir=$PWD/$dir.work" "/$dir"
done
mount -t tmpfs tmpfs "$source_tree"
ip link set dev lo up
version=$TTIR_VERSION
unset "${!TTIR_@}" XDG_CACHE_HOME CYCLONEDDS_URI
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/run/work

dpkg --install ./*.deb
dpkg --install ./*.deb # as an upgrade

await() {
  for _ in $(seq 300); do
    "$@" && return 0
    sleep 0.1
  done
  return 1
} 2>/dev/null

# start NAME does what systemd would with the unit, short of the sandbox.
start() {
  local unit=/lib/systemd/system/$1.service
  setting() { sed -n "s/^$1=//p" "$unit"; }
  [ "$("$1" --version)" = "$1 version $version" ]
  systemd-analyze verify "$unit"
  systemd-analyze security --offline=true --threshold=20 "$unit" | tail -n 1
  install -d -o "$(setting User)" "/var/lib/$(setting StateDirectory)"
  # shellcheck disable=SC2046
  (cd / && exec env -i $(setting Environment) $(grep -v '^#' "$(setting EnvironmentFile | cut -c2-)") \
    setpriv --reuid "$(setting User)" --regid "$(setting User)" --clear-groups --no-new-privs $(setting ExecStart)) &
}
start ttir
await ttir status --ready
start ttir-agent

ttir-agent exec -- ddsperf pub 10Hz >pub.log &
ttir-agent exec -- ddsperf sub >sub.log &
await grep -q 'total [1-9][0-9]* lost 0' sub.log
await bash -c 'ttir tree | grep DDSPerfRDataKS'

dpkg --purge ttir ttir-agent
[ ! -e /usr/bin/ttir ]
[ ! -e /etc/default/ttir-agent ]
[ -s /var/lib/ttir/ttir.db ]
