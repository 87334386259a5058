#!/usr/bin/env bash
# Installs what the tests need and runs them all. Arguments go to `go test`.
set -euo pipefail
. "$(dirname "$0")/lib.sh"
become_root "$@"

need_packages "${dds_packages[@]}" fastdds-tools zookeeper default-jre-headless libslf4j-java tshark tcpdump chromium graphviz prometheus mmdebstrap systemd git
command -v docker >/dev/null || need_packages docker.io apparmor
command -v docker-compose >/dev/null || docker compose version >/dev/null 2>&1 || need_packages docker-compose
need_go

# The container images are mostly downloads, so they are made while the packages compile. The tests that need them
# make them again if this fails, and say why.
scripts/images.sh --demo >/dev/null 2>&1 &

debian13=$(scripts/debian13.sh)

status=0
step "Testing the packages"
mapfile -t packages < <(go list ./... | grep -vE '/ttir/(test|bench)(/|$)')
go test -race -count=1 "$@" "${packages[@]}" || status=1

step "Testing the store on Debian 13's ZooKeeper ($SECONDS s)"
TTIR_TEST_ZOOKEEPER=$debian13/usr/share/java go test -race -count=1 "$@" ./internal/store/zktest ./internal/store/zookeeper || status=1

step "Simulating the cluster with 300 seeds ($SECONDS s)"
as_shipped go test -count=1 ./internal/repo -run 'TestSimulation$' -sim.seeds=300 || status=1

wait

# One package at a time: these assert deadlines, and should not compete with the compiler.
step "Testing with real applications, servers and networks ($SECONDS s)"
go test -race -count=1 -p 1 -timeout 40m "$@" ./test/... ./bench/... || status=1

if [ "$status" = 0 ]; then step "All tests passed ($SECONDS s)"; else step "Some tests FAILED"; fi
exit "$status"
