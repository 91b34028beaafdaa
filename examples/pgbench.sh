#!/bin/bash
# PostgreSQL on one volume and a bulk writer on another: pgbench alone, and then beside the writer without
# control and with it. The device is the test suite's model of a slow SSD, so the figures depend little on the
# machine. curl stands in for Docker. Needs root, a build, and Debian's postgresql, fio and curl.
set -euo pipefail

build=${FAIRDISK_BUILD_DIR:-$(dirname "$(dirname "$(readlink -f "$0")")")/build}
seconds=${RUNTIME:-10}
PATH=$build:$PATH:$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -1)
work=$(mktemp -d --tmpdir fairdisk-pgbench.XXXXXX)
export FAIRDISK_RUN_DIR=$work/run PGHOST=$work/socket PGDATA=$work/pgdata
server='' writer=''

as_postgres() { runuser -u postgres -- env PATH="$PATH" "$@"; }

# plugin ENDPOINT JSON
plugin() { curl -sS --fail-with-body --unix-socket plugin.sock -d "$2" "http://localhost/VolumeDriver.$1"; }

# start POLICY. The model is that of tests/tools/timing.h.
start() {
  cat >fairdisk.toml <<CONFIG
device.path = "device/disk"
docker = { enable = true, socket = "plugin.sock" }
control.policy = "$1"

[model]
rbps = 109226667
rseqiops = 4000
rrandiops = 4000
wbps = 54613333
wseqiops = 2000
wrandiops = 2000
flushiops = 500
CONFIG
  fairdisk serve fairdisk.toml 2>>server.log &
  server=$!
  until fairdisk status &>/dev/null; do
    kill -0 "$server" || { cat server.log >&2 && exit 1; }
    sleep 0.1
  done
}

# The volumes stay mounted, and the database stays up.
restart() {
  kill "$server"
  wait "$server"
  start "$1"
}

# volume NAME WEIGHT DIRECTORY: binds a new volume there, as a container engine would.
volume() {
  plugin Create "{\"Name\": \"$1\", \"Opts\": {\"size\": \"200MiB\", \"weight\": \"$2\"}}" >/dev/null
  plugin Mount "{\"Name\": \"$1\", \"ID\": \"example\"}" >mount.json
  mkdir "$3"
  mount --bind "$(sed 's/.*"Mountpoint":"\([^"]*\)".*/\1/' mount.json)" "$3"
}

# measure LABEL [writer]
measure() {
  as_postgres psql -qc checkpoint
  : >fio.out
  if (($# > 1)); then
    fio --minimal --name=bulk --filename=scratch/file --size=128M --rw=write --bs=1M --iodepth=16 \
      --ioengine=libaio --direct=1 --time_based --ramp_time=1 --runtime="$((seconds + 1))" >fio.out &
    writer=$!
    sleep 1.5
  fi
  as_postgres pgbench --no-vacuum --client=4 --time="$seconds" >pgbench.out
  [[ -z $writer ]] || wait "$writer"
  writer=''
  printf '%-30s %8.0f %12.1f %14.1f\n' "$1" "$(awk '/^tps/ {print $3}' pgbench.out)" \
    "$(awk '/^latency average/ {print $4}' pgbench.out)" "$(awk -F';' '{k = $48} END {print k / 1024}' fio.out)"
}

clean_up() {
  set +e
  [[ -z $writer ]] || { kill "$writer" && wait "$writer"; }
  [[ ! -e $PGDATA/postmaster.pid ]] || as_postgres pg_ctl --silent stop --mode=immediate
  umount --quiet pgdata scratch
  [[ -z $server ]] || { fairdisk stop && wait "$server"; }
  umount device
  rm -rf --one-file-system "$work"
}

cd "$work"
trap clean_up EXIT
chmod 755 .
install -d -o postgres socket device
"$build/tests/tools/modeldisk" ssd 448 device &
until [[ -e device/disk ]]; do kill -0 $! && sleep 0.1; done

start iocost
volume db 400 pgdata
volume batch 100 scratch
chown postgres: pgdata
as_postgres initdb --auth=peer --no-sync >/dev/null
as_postgres pg_ctl --silent start --log="$PGHOST/log" -o "-c listen_addresses= -k $PGHOST"
as_postgres pgbench --initialize --scale=4 --quiet 2>/dev/null
sync -f pgdata

printf '%-30s %8s %12s %14s\n' "" "tps" "latency, ms" "writer, MiB/s"
measure "alone"
measure "with a writer, under control" writer
restart none
measure "with a writer, no control" writer
