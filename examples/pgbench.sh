#!/bin/bash
# PostgreSQL on a volume of weight 400, and a bulk writer on one of weight 100: each alone, and then together with
# control and without. The pool is a file of 1 GiB under TMPDIR, or /var/tmp, so this measures the disk that is there.
# curl stands in for Docker. Needs root, a build, and Debian's postgresql, fio and curl.
set -euo pipefail

build=${FAIRDISK_BUILD_DIR:-$(dirname "$(dirname "$(readlink -f "$0")")")/build}
seconds=${RUNTIME:-10}
PATH=$build:$PATH:$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -1)
work=$(mktemp -d "${TMPDIR:-/var/tmp}/fairdisk-pgbench.XXXXXX")
export FAIRDISK_RUN_DIR=$work/run PGHOST=$work/socket PGDATA=$work/pgdata
server='' writer=''

as_postgres() { runuser -u postgres -- env PATH="$PATH" "$@"; }

# plugin ENDPOINT JSON
plugin() { curl -sS --fail-with-body --unix-socket plugin.sock -d "$2" "http://localhost/VolumeDriver.$1"; }

# start POLICY
start() {
  cat >fairdisk.toml <<CONFIG
device = { path = "pool.img", size = "1GiB" }
docker = { enable = true, socket = "plugin.sock" }
control.policy = "$1"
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
  plugin Create "{\"Name\": \"$1\", \"Opts\": {\"size\": \"384MiB\", \"weight\": \"$2\"}}" >/dev/null
  plugin Mount "{\"Name\": \"$1\", \"ID\": \"example\"}" >mount.json
  mkdir "$3"
  mount --bind "$(sed 's/.*"Mountpoint":"\([^"]*\)".*/\1/' mount.json)" "$3"
}

# bulk_write SECONDS, in the background
bulk_write() {
  fio --minimal --name=bulk --filename=scratch/file --size=256M --rw=write --bs=1M --iodepth=16 \
    --ioengine=libaio --direct=1 --time_based --ramp_time=1 --runtime="$1" >fio.out &
  writer=$!
}

# measure LABEL TENANT...: of "pgbench" and "writer".
measure() {
  local tps=- p99=- mib=-
  as_postgres psql -qc checkpoint
  sync -f scratch
  if [[ ${*:2} == *writer* ]]; then
    bulk_write "$((seconds + 1))"
    sleep 1.5
  fi
  if [[ $2 == pgbench ]]; then
    as_postgres pgbench --no-vacuum --client=4 --time="$seconds" --log --log-prefix="$PGHOST/times" >pgbench.out
    tps=$(awk '/^tps/ {printf "%.0f", $3}' pgbench.out)
    p99=$(cut -d' ' -f3 "$PGHOST"/times.* | sort -n | awk '{us[NR] = $1} END {printf "%.1f", us[NR - int(NR / 100)] / 1000}')
    rm "$PGHOST"/times.*
  fi
  if [[ $writer ]]; then
    wait "$writer"
    writer=''
    mib=$(awk -F';' '{printf "%.0f", $48 / 1024}' fio.out)
  fi
  row "$1" "$tps" "$p99" "$mib"
}

row() { printf '%-26s %14s %10s %15s\n' "$@"; }

clean_up() {
  set +e
  [[ -z $writer ]] || { kill "$writer" && wait "$writer"; }
  [[ ! -e $PGDATA/postmaster.pid ]] || as_postgres pg_ctl --silent stop --mode=immediate
  umount --quiet pgdata scratch
  [[ -z $server ]] || { fairdisk stop && wait "$server"; }
  rm -rf --one-file-system "$work"
}

cd "$work"
trap clean_up EXIT
chmod 755 .
install -d -o postgres socket

start iocost
volume db 400 pgdata
volume batch 100 scratch
chown postgres: pgdata
as_postgres initdb --auth=peer --no-sync >/dev/null
as_postgres pg_ctl --silent start --log="$PGHOST/log" -o "-c listen_addresses= -k $PGHOST"
as_postgres pgbench --initialize --scale=4 --quiet 2>/dev/null
sync -f pgdata

row "" "transactions/s" "p99, ms" "writer, MiB/s"
measure "pgbench alone" pgbench
measure "the writer alone" writer
measure "together, with control" pgbench writer
restart none
measure "together, no control" pgbench writer
