#!/usr/bin/env bash
# Two teams upgrade both providers of a stage at the same moment. The link lock makes them take turns,
# and a reader shows that it always had a provider. It runs in a private network namespace.
set -euo pipefail
. "$(dirname "$0")/lib.sh"
. scripts/sandbox.sh
enter_sandbox

provider="writer id=events topic=event/detected period=50"
guid_of() { sed -n 's/^ready.* guid=//p' "$1.log"; }

step "A reader and two providers"
start_dev
start_app reader fastdds "reader id=events topic=event/detected"
start_app port cyclone "$provider"
start_app starboard fastdds "$provider"
await "both providers" grep -q '^matched.* current=2' reader.log

step "A route that needs one of them"
ttir route apply -f - <<'ROUTE'
name: alarm
stages:
  - name: detection
    topics: [event/detected]
    min: 1
ROUTE

# upgrade NAME VENDOR runs while NAME is drained: it stops the application, takes a while, and starts a new one.
upgrade() {
  echo "$1: drained, upgrading"
  tell "$1" quit
  sleep 1
  start_app "$1-new" "$2" "$provider"
  echo "$1: new version started"
}
export -f upgrade tell start_app
export provider

step "Both upgrades start at once"
ttir drain --participant "$(guid_of port)" --wait 1m -- bash -c 'upgrade port cyclone' &
first=$!
ttir drain --participant "$(guid_of starboard)" --wait 1m -- bash -c 'upgrade starboard fastdds' &
wait $!
wait $first
for name in port-new starboard-new; do
  await "$name" grep -q '^ready' $name.log
  await "data from $name" grep -q "^first.* peer=$(guid_of $name)" reader.log
done

step "What the reader saw"
sed -n 's/^\(\(un\)\?matched\) .* peer=\([^ ]*\) current=\(.*\)/\1 \3, providers now: \4/p' reader.log
if grep -q '^unmatched.* current=0' reader.log; then die "the reader was left without a provider"; fi
ttir route show alarm
step "Both providers were replaced, and the reader always had one"
