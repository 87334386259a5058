# shellcheck shell=bash
# For scripts that show TTIR at work with the applications of test/apps. Source it after lib.sh.

# enter_sandbox installs and builds what is missing, then runs the script again in namespaces of its own, where
# nothing reaches the LAN and every process ends with the script. There, the commands and applications are on the
# PATH and the current folder is an empty one. TTIR_TEST_BIN names a folder of binaries to use instead of building.
enter_sandbox() {
  if [ -n "${TTIR_SANDBOX:-}" ]; then
    ip link set dev lo up
    mount -t tmpfs tmpfs /dev/shm
    export HOME=/dev/shm/home
    unset XDG_CACHE_HOME XDG_STATE_HOME XDG_DATA_HOME CYCLONEDDS_URI FASTRTPS_DEFAULT_PROFILES_FILE ROS_DISCOVERY_SERVER
    mkdir "$HOME"
    cd "$HOME" || exit
    trap 'exit 130' INT TERM
    return 0
  fi
  become_root
  # shellcheck disable=SC2154
  need_packages "${dds_packages[@]}"
  local bin=${TTIR_TEST_BIN:-$PWD/.cache/plain} apps
  if [ -z "${TTIR_TEST_BIN:-}" ]; then
    need_go
    step "Building ttir, ttir-agent and two DDS applications"
    as_shipped go build -o "$bin/" ./cmd/...
  fi
  apps=$(test/apps/build.sh)
  # shellcheck disable=SC2154
  TTIR_SANDBOX=1 PATH=$bin:$apps:$PATH exec unshare --net --pid --mount-proc --kill-child bash "$script"
}

# await WHAT COMMAND... waits up to 40 s for COMMAND to succeed, and shows the logs if it does not.
await() {
  local what=$1
  shift
  for _ in $(seq 400); do
    "$@" >/dev/null 2>&1 && return 0
    sleep 0.1
  done
  tail -n 20 ./*.log >&2
  die "gave up waiting for $what"
}

start_dev() {
  ttir dev >dev.log 2>&1 &
  await "ttir dev" ttir status --ready
  await "its agent" bash -c '</dev/tcp/127.0.0.1/7381'
}

# start_app NAME VENDOR COMMAND runs an application under the agent. Its events go to NAME.log.
start_app() {
  [ -p "$1.in" ] || mkfifo "$1.in"
  ttir-agent exec -- "$2-app" <>"$1.in" >"$1.log" 2>&1 &
  tell "$1" "$3"
}

# tell NAME COMMAND sends a running application a command.
tell() { echo "$2" >"$1.in"; }
