#!/bin/bash
# Two tenants, weighted 2:1, read as fast as they can from one pool: first without control, then with it.
# This installs missing packages and builds fairdisk. The pool is a temporary file, removed at the end.
set -euo pipefail

root=$(dirname "$(dirname "$(readlink -f "$0")")")
fairdisk=$root/build/fairdisk
disk_size=256M
settle_seconds=3
measure_seconds=8

work='' server='' client=''

say() { echo "==> $*" >&2; }

fail() {
  echo "quickstart: $*" >&2
  exit 1
}

build() {
  "$root/scripts/packages.sh" build run examples
  say "Building (a few minutes, the first time)"
  cd "$root"
  cmake --preset default >/dev/null
  cmake --build --preset default --parallel "$(nproc)" --target fairdisk nbdkit-fairdisk-plugin.so >&2
}

# In memory there would be no device to share.
enter_work_directory() {
  local place
  for place in "${TMPDIR:-/var/tmp}" /var/tmp "$root/build"; do
    [[ -d $place && -w $place && ! $(stat -f -c %T "$place") =~ ^(tmpfs|ramfs)$ ]] || continue
    work=$(mktemp -d "$(realpath "$place")/fairdisk-quickstart.XXXXXX")
    cd "$work"
    return
  done
  fail "found no directory on a real device; set TMPDIR to one with 600 MiB free"
}

write_config() {
  cat >tenants.toml <<EOF
run_dir = "run"

[device]
path = "pool.img"
size = "576MiB"

[control]
policy = "$1"

[disks.gold]
size = "$disk_size"
weight = 200

[disks.silver]
size = "$disk_size"
weight = 100
EOF
}

start_server() {
  write_config "$1"
  "$fairdisk" serve tenants.toml 2>server.log &
  server=$!
  local deadline=$((SECONDS + 60))
  until [[ -S run/disks/gold.sock && -S run/disks/silver.sock ]]; do
    if ! kill -0 "$server" 2>/dev/null || ((SECONDS > deadline)); then
      fail "the server did not start: $(<server.log)"
    fi
    sleep 0.1
  done
}

stop_server() {
  kill "$server" 2>/dev/null || true
  wait "$server" || true
  server=
}

# Runs one fio job on each disk. In the background, because bash handles a signal at once only in `wait`.
run_tenants() {
  fio --thread --minimal --ioengine=nbd --size="$disk_size" "$@" \
    --name=gold --uri='nbd+unix:///?socket=run/disks/gold.sock' \
    --name=silver --uri='nbd+unix:///?socket=run/disks/silver.sock' >fio.out 2>&1 &
  client=$!
  local status=0
  wait "$client" || status=$?
  client=
  ((status == 0)) || fail "fio failed: $(cat fio.out server.log)"
}

# Leaves "GOLD_IOPS SILVER_IOPS" in the file named. Fields 3 and 8 of fio's output are job and read IOPS.
measure() {
  run_tenants --rw=randread --bs=4k --iodepth=32 --norandommap \
    --time_based --ramp_time="$settle_seconds" --runtime="$measure_seconds"
  awk -F';' '{ iops[$3] = $8 } END { print iops["gold"] + 0, iops["silver"] + 0 }' fio.out >"$1"
}

report() {
  paste without with | awk '
    function row(label, without, with) { printf "%-22s %16s %16s\n", label, without, with }
    function ratio(gold, silver) { return silver ? sprintf("%.2f : 1", gold / silver) : "-" }
    {
      print ""
      row("4 KiB reads a second", "without control", "with control")
      row("gold, weight 200", $1, $3)
      row("silver, weight 100", $2, $4)
      row("total", $1 + $2, $3 + $4)
      row("gold : silver", ratio($1, $2), ratio($3, $4))
    }'
}

clean_up() {
  trap '' INT TERM HUP
  if [[ $client ]]; then
    kill -KILL "$client" 2>/dev/null || true
    wait "$client" 2>/dev/null || true
  fi
  [[ -z $server ]] || stop_server
  [[ -z $work ]] || rm -rf "$work"
}

if (($# > 0)); then
  echo "usage: $0 (it takes no arguments; TMPDIR chooses where the pool goes)" >&2
  exit 2
fi
trap clean_up EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM

(build)
enter_work_directory

say "Making a pool with two disks in $work"
start_server none
# Space that was never written is read without touching the device.
run_tenants --rw=write --bs=1M --iodepth=4 --end_fsync=1
say "Measuring without control"
measure without
stop_server

say "Starting with control; the first such start profiles the device"
start_server iocost
say "Measuring with control"
measure with
stop_server

report
