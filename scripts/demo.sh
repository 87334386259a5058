#!/usr/bin/env bash
# Shows a Cyclone DDS writer and a Fast DDS reader finding each other through `ttir dev`.
# It installs what is missing, and runs in a private network namespace.
set -euo pipefail
. "$(dirname "$0")/lib.sh"
. scripts/sandbox.sh
enter_sandbox

step "ttir dev"
start_dev

step "ttir-agent exec -- cyclone-app    (writes ship/engine/rpm)"
start_app engine cyclone "writer id=rpm topic=ship/engine/rpm period=100"
step "ttir-agent exec -- fastdds-app    (reads it)"
start_app display fastdds "reader id=rpm topic=ship/engine/rpm"
await "the first sample" grep -q '^first' display.log

for command in status participants tree; do
  step "ttir $command"
  ttir "$command"
done

step "Data flows directly from the writer to the reader"
received() { sed -n 's/^samples.* count=\([0-9]*\).*/\1/p' display.log | tail -n 1; }
received_more() {
  tell display "report id=rpm"
  [ "$(received)" -ge "$1" ]
}
for count in 10 20 30; do
  await "$count samples" received_more "$count"
  echo "the reader has $(received) samples"
done

step "Done. To use your own applications: go install ./cmd/..., then ttir dev, then ttir-agent exec -- YOUR-APP"
