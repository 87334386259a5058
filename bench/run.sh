#!/usr/bin/env bash
# Installs what the benchmark needs, runs it, and writes JSON, Markdown and SVG to .cache/bench.
#
#   bench/run.sh                      everything, which takes over an hour
#   bench/run.sh -full=false          every experiment at a small size, for correctness only
#   bench/run.sh -run Discovery -shapes small -systems fastdds-server,fastdds-ttir -runs 1
#
# -run picks from Discovery, RoundTrip and FanOut. bench/main_test.go has the other flags.
set -euo pipefail
. "$(dirname "$0")/../scripts/lib.sh"
become_root "$@"
need_packages "${dds_packages[@]}" fastdds-tools zookeeper default-jre-headless libslf4j-java
need_go
# The systems called "new" use this Fast DDS.
export TTIR_TEST_FASTDDS=${TTIR_TEST_FASTDDS:-$(scripts/debian13.sh --unstable)/usr}

CI=true as_shipped go test ./bench -count=1 -v -timeout 0 -full -out "$PWD/.cache/bench" "$@"
