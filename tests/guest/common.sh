# shellcheck shell=bash
# What the guest's tests share. Source it with the path of fairdisk as $1. It moves to a new directory, whose
# *.log files are shown on a failure.
set -eEuo pipefail

build=$(dirname "$(readlink -f "$1")")
PATH=$build:$PATH
work=$(mktemp -d)
cd "$work"
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2; tail -n 20 "$work"/*.log >&2' ERR

# step COMMAND...
step() {
  "$@"
  echo "ok after $SECONDS s: $*"
}

# eventually COMMAND...
eventually() {
  local deadline=$((SECONDS + 120))
  until "$@" &>/dev/null; do
    ((SECONDS < deadline)) || return 1
    sleep 0.5 # each program that starts costs a tenth of that
  done
}

# Copies a config, and gives it a model that is faster than the guest.
with_model() {
  cat - <(printf '%s\n' '[model]' {r,w}'bps = 200000000' {r,w}{seq,rand}'iops = 5000')
}

# start_fairdisk CONFIG: sets `server`
start_fairdisk() {
  fairdisk serve "$1" 2>>fairdisk.log &
  server=$!
  eventually fairdisk status
}

kill_fairdisk() {
  kill -KILL "$server"
  wait "$server" 2>/dev/null || true
}

stop_fairdisk() {
  fairdisk stop
  wait "$server"
}

# sysfs DEVICE ATTRIBUTE
sysfs() { echo "$(<"/sys/block/${1#/dev/}/$2")"; }

# check_ext4 DEVICE
check_ext4() { e2fsck -fn "$1" &>fsck.log; }
