#!/bin/bash
# memory.sh FAIRDISK [TRANSPORT], in a guest with little memory: buffered writes of several times that memory go to disks of
# the same host, by every path at once, and then again while a server is killed. Nothing may hang, and no
# server be killed for memory.
# shellcheck source=tests/guest/common.sh
source "$(dirname "$0")/common.sh"

each_mib=$(awk '$1 == "MemTotal:" {print int($2 / 1024)}' /proc/meminfo)
paths=(nbdkit fuse direct)
transport=${2:-nbd}

# serve SERVER POOL [LINE]...: in a run directory of the server's name
serve() {
  export FAIRDISK_RUN_DIR=$work/run-$1
  printf '%s\n' "device.path = '$2'" "nbd.server = '$1'" "${@:3}" | with_model >"$1.toml"
  start_fairdisk "$1.toml"
}

connect() { modprobe nbd && nbd-client -unix "$FAIRDISK_RUN_DIR/disks/$1.sock" /dev/nbd9 >/dev/null; }

resident_kib() { awk '$1 ~ /^Rss(Anon|Shmem):/ {sum += $2} END {print sum}' "/proc/$1/status"; }

# What is locked is what has been touched.
idle_costs_little() {
  local disks
  mapfile -t disks < <(printf 'disks.d%d.size = "1MiB"\n' {1..1000})
  truncate -s 1100M idle.img
  serve nbdkit "$(losetup --find --show idle.img)" "${disks[@]}"
  connect d1
  local engine front_end
  engine=$(resident_kib "$server") front_end=$(resident_kib "$(pgrep nbdkit)")
  echo "1,000 disks: $engine KiB; an idle nbdkit: $front_end KiB"
  ((engine < 32 << 10 && front_end < 8 << 10))
  nbd-client -d /dev/nbd9
  stop_fairdisk
}

# use PATH DEVICE
use() {
  mkfs.ext4 -q -E nodiscard,lazy_itable_init=0 -T largefile "$2"
  mount --mkdir "$2" "$1"
}

set_up() {
  local size="size = '$((each_mib + 48))MiB'"
  serve nbdkit /dev/vda "disks.nbdkit.$size" "disks.fuse.$size" "fuse.mount = '$work/files'"
  connect nbdkit
  use nbdkit /dev/nbd9
  use fuse "$(losetup --find --show --direct-io=on files/fuse)"
  serve direct /dev/vdb "disks.direct.$size" "attach.transport = '$transport'"
  use direct "$(fairdisk attach direct)"
}

has_written() { (($(stat -c %s "$1/data") > $2 << 20)); }

stalls() { awk '/^allocstall_/ {sum += $2} END {print sum}' /proc/vmstat; }

# write_file FILE MIB: again and again, until finish_writers
# With all its page cache dirty, Linux may kill a process for want of a kernel stack, whatever the device.
write_file() {
  while true; do
    if choom -n 1000 -- dd if=/dev/zero of="$1" bs=1M count="$2" conv=fsync,notrunc status=none; then
      [[ ! -e enough ]] || break
    else
      (($? == 128 + 9))
    fi
  done
}

# start_writers DIRTY_PERCENT MIB: sets `writers`
start_writers() {
  local path
  echo "$1" >/proc/sys/vm/dirty_ratio
  echo $(($1 - 10)) >/proc/sys/vm/dirty_background_ratio
  echo 8192 >/proc/sys/vm/min_free_kbytes # leaves room for kernel stacks
  rm -f enough "${paths[@]/%//data}"
  writers=()
  for path in "${paths[@]}"; do
    write_file "$path/data" "$2" &
    writers+=($!)
  done
}

finish_writers() {
  local writer
  : >enough
  for writer in "${writers[@]}"; do wait "$writer"; done
  if dmesg | grep -E 'I/O error|Killed process.*(fairdisk|nbdkit)|blocked for more than'; then return 1; fi
}

# By default a fifth of memory at most is dirty, and the rest can be freed without asking the servers.
write_with_all_memory_dirty() {
  local before
  before=$(stalls)
  start_writers 90 "$each_mib"
  finish_writers
  (($(stalls) > before)) # or memory was never short
}

# A server that starts needs memory that can be freed without it, so here only half may be dirty.
write_and_kill() {
  start_writers 50 $((each_mib * 2 / 3))
  eventually has_written direct $((each_mib / 8))
  kill_fairdisk
  sleep 10 # for the dead server's disk to take what dirty memory it can
  start_fairdisk direct.toml
  finish_writers
}

# PF_MEMALLOC_NOIO and PF_LOCAL_THROTTLE are what PR_SET_IO_FLUSHER sets.
all_are_flushers() {
  local pid flags pids flusher=$((0x80000 | 0x100000))
  mapfile -t pids < <(pgrep -x 'fairdisk|fairdisk-fuse|nbdkit')
  ((${#pids[@]} == 4))
  for pid in "${pids[@]}"; do
    (($(<"/proc/$pid/oom_score_adj") == -1000))
    grep -q 'VmLck:.*[1-9]' "/proc/$pid/status"
    while read -r flags; do
      (((flags & flusher) == flusher))
    done < <(sed 's/.*) //' "/proc/$pid"/task/*/stat | cut -d' ' -f7)
  done
}

step idle_costs_little
step set_up
step write_with_all_memory_dirty
step write_and_kill
step all_are_flushers
