#!/usr/bin/env bash
# Brings up docker-compose.yml and waits until it is ready. With --demo it adds two DDS applications
# with their agents. Run it again to apply a new version, setting or certificate; data and tokens stay.
set -euo pipefail
. "$(dirname "$0")/lib.sh"
. scripts/static.sh
[[ $* =~ ^(--demo)?$ ]] || die "usage: scripts/compose-up.sh [--demo]"

compose=(docker compose)
docker compose version >/dev/null 2>&1 || compose=(docker-compose)
command -v "${compose[0]}" >/dev/null || die "install Docker with Compose: apt-get install docker.io docker-compose"
[ "$*" != --demo ] || compose+=(--profile demo)

need_go
TTIR_ZOOKEEPER_IMAGE=$(scripts/images.sh "$@")
export TTIR_ZOOKEEPER_IMAGE

dir=${TTIR_CREDENTIALS:-./credentials}
step "Making what $dir lacks of certificates and tokens"
build_static "$(go env GOHOSTOS)" "$(go env GOHOSTARCH)" bin
install -d -m 700 "$dir"
echo '*' >"$dir/.gitignore"
bin/ttir credentials "$dir" --host node1,node2,node3 >/dev/null
# ZooKeeper has a CA of its own, so that its key cannot pass for a node's.
bin/ttir credentials "$dir/zookeeper" --host zk1,zk2,zk3 >/dev/null

# give SERVICE NAME FILE... joins files into one that the service mounts. Its user must be able to
# read that; the folder above keeps out the users of this host.
give() {
  local to=$dir/mounts/$1/$2
  install -d -m 755 "${to%/*}"
  (cd "$dir" && cat "${@:3}") >"$to.new"
  chmod 644 "$to.new"
  mv "$to.new" "$to"
}
for name in ca.pem node.pem node-key.pem {admin,read,agent,node}.token zookeeper.auth; do
  give node "$name" "$name"
done
give node zookeeper-ca.pem zookeeper/ca.pem
give agent ca.pem ca.pem
give agent agent.token agent.token
give zookeeper server.pem zookeeper/node-key.pem zookeeper/node.pem

step "Starting the containers"
"${compose[@]}" up --detach
mapfile -t containers < <("${compose[@]}" ps -q zk1 zk2 zk3 node1 node2 node3)
deadline=$((SECONDS + 180))
until [ "$(docker inspect --format '{{.State.Health.Status}}' "${containers[@]}" | grep -cx healthy)" = 6 ]; do
  if [ "$SECONDS" -ge "$deadline" ]; then
    "${compose[@]}" logs --tail 15 >&2
    die "the cluster is not ready after 3 minutes; the end of each log is above"
  fi
  sleep 1
done

address=$("${compose[@]}" port node1 7380)
operator=(--server "https://$address" --tls-ca "$dir/ca.pem" --token-file "$dir/admin.token")
bin/ttir status "${operator[@]}"
cat <<END

Console:  https://$address (its CA is $dir/ca.pem, and the token is in $dir/admin.token)
Operate:  bin/ttir status ${operator[*]}
Agents:   ttir-agent run --repo $("${compose[@]}" port node1 7370) --tls-ca $dir/ca.pem --token-file $dir/agent.token
Stop:     ${compose[*]} down   (with --volumes to delete the data too)
END
