#!/bin/bash
# attach.sh FAIRDISK, in the guest: ext4 on the kernel's nbd driver, through `attach` and through nbd-client.
set -euo pipefail

fairdisk=$1
work=$(mktemp -d)
export FAIRDISK_RUN_DIR=$work/run
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR
set -o errtrace

write_config() {
  cat >"$work/fairdisk.toml" <<CONFIG
device.path = "$1"
disks.a.size = "32MiB"
disks.b.size = "32MiB"
disks.fixed = { size = "8MiB", read_only = true }

[model]
rbps = 200000000
rseqiops = 5000
rrandiops = 5000
wbps = 200000000
wseqiops = 5000
wrandiops = 5000
CONFIG
}

start_server() {
  "$fairdisk" serve "$work/fairdisk.toml" &
  server=$!
  until [[ -S $FAIRDISK_RUN_DIR/admin.sock ]] && "$fairdisk" status &>/dev/null; do
    kill -0 "$server"
    sleep 0.2
  done
}

full_stop() {
  "$fairdisk" stop
  wait "$server"
}

# refused TEXT ARGUMENT...
refused() {
  local complaint
  if complaint=$("$fairdisk" "${@:2}" 2>&1); then return 1; fi
  [[ $complaint == *"$1"* ]]
}

sysfs() { cat "/sys/block/${1#/dev/}/$2"; }
connect() { nbd-client -unix "$FAIRDISK_RUN_DIR/disks/$1.sock" "${@:2}" >/dev/null; }

disconnect() {
  nbd-client -d "$1"
  while [[ -e /sys/block/${1#/dev/}/pid ]]; do sleep 0.1; done
}

make_files() {
  mkdir -p "$work/mnt" "$work/files/nested"
  head -c 2M /dev/urandom >"$work/files/large"
  head -c 200000 /dev/urandom | split -b 9973 - "$work/files/nested/small-"
  truncate -s 1M "$work/files/nested/sparse"
}

# On a disk this small, ext4 takes 1 KiB blocks where it can: less than a sector of /dev/vdb.
fill() {
  mkfs.ext4 -q "$1"
  mount "$1" "$work/mnt"
  cp "$work/files/large" "$work/mnt/doomed"
  cp -r "$work/files" "$work/mnt/files"
  sync -f "$work/mnt"
  rm "$work/mnt/doomed"
  sync -f "$work/mnt"
  fstrim "$work/mnt"
}

verify() {
  e2fsck -fn "$1" &>"$work/fsck.log" || { cat "$work/fsck.log" && false; }
  mount -o ro "$1" "$work/mnt"
  diff -r "$work/files" "$work/mnt/files"
  umount "$work/mnt"
}

attach_gives_one_full_device() {
  device=$("$fairdisk" attach a)
  [[ $device == /dev/nbd* && $("$fairdisk" attach a) == "$device" ]]
  [[ $(sysfs "$device" size) == 65536 && $(sysfs "$device" queue/logical_block_size) == 512 ]]
  [[ $(sysfs "$device" queue/fua) == 1 && $(sysfs "$device" queue/discard_max_bytes) != 0 ]]
  [[ $(sysfs "$("$fairdisk" attach fixed)" ro) == 1 ]]
}

a_mounted_device_stays() {
  fill "$device"
  refused "mounted at" detach a
  refused "mounted at" stop
}

growth_reaches_ext4() {
  "$fairdisk" disk resize a --size 96MiB
  (($(stat -f -c '%b * %S' "$work/mnt") > 80 << 20))
  dd if="$device" of=/dev/null bs=1M skip=95 iflag=direct status=none
}

# For longer than the 30 s after which the driver gives up on a request, if it is allowed to.
ext4_outlives_the_engine() {
  kill -KILL "$server"
  wait "$server" || true
  dd if="$work/files/large" of="$work/mnt/late" bs=1M conv=fsync status=none &
  local writer=$!
  sleep 32
  start_server
  wait "$writer"
  [[ $("$fairdisk" attach a) == "$device" ]]
}

other_writers_are_refused() {
  connect a /dev/nbd9
  [[ $(sysfs /dev/nbd9 ro) == 1 ]]
  disconnect /dev/nbd9
}

detach_keeps_the_data() {
  umount "$work/mnt"
  "$fairdisk" detach a
  [[ $(sysfs "$device" size) == 0 ]]
  device=$("$fairdisk" attach a)
  verify "$device"
}

a_device_taken_over_by_hand_is_left_alone() {
  disconnect "$device"
  connect b "$device"
  "$fairdisk" detach a
  [[ $(sysfs "$device" size) == 65536 ]]
  refused "open for writing" attach b
  disconnect "$device"
}

stop_leaves_nothing() {
  "$fairdisk" attach a >/dev/null
  full_stop
  [[ $(cat /sys/block/nbd*/size | sort -u) == 0 ]]
  if pgrep nbdkit; then return 1; fi
}

# nbd_client_works DISK BLOCK CONNECTIONS
nbd_client_works() {
  connect "$1" /dev/nbd8 -b "$2" -C "$3"
  [[ $(sysfs /dev/nbd8 queue/logical_block_size) == "$2" && -d /sys/block/nbd8/mq/$(($3 - 1)) ]]
  fill /dev/nbd8
  umount "$work/mnt"
  verify /dev/nbd8
  disconnect /dev/nbd8
}

step() {
  "$@"
  echo "ok after $SECONDS s: $*"
}

serve_on() {
  write_config "$1"
  start_server
}

make_files
step serve_on /dev/vdb
step attach_gives_one_full_device
step a_mounted_device_stays
step growth_reaches_ext4
step ext4_outlives_the_engine
step other_writers_are_refused
step detach_keeps_the_data
step a_device_taken_over_by_hand_is_left_alone
step nbd_client_works b 4096 1
step stop_leaves_nothing

step serve_on /dev/vda
step nbd_client_works a 512 2
step nbd_client_works b 4096 2
full_stop
