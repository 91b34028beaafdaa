#!/bin/bash
# ext4.sh FAIRDISK, in the guest: ext4 on the kernel's nbd client keeps its files across a restart of
# the server, with 512-byte and 4 KiB blocks, on devices with either size of sector.
set -euo pipefail

fairdisk=$1
work=$(mktemp -d)
export FAIRDISK_RUN_DIR=$work/run
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR
set -o errtrace

write_config() {
  cat >"$work/fairdisk.toml" <<CONFIG
device.path = "$1"
disks.blocks-512.size = "64MiB"
disks.blocks-4096.size = "64MiB"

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
  until "$fairdisk" status &>/dev/null; do
    kill -0 "$server"
    sleep 0.2
  done
}

stop_server() {
  kill -TERM "$server"
  wait "$server"
}

attach() {
  nbd-client -unix "$FAIRDISK_RUN_DIR/disks/blocks-$1.sock" /dev/nbd0 -b "$1" >/dev/null
  [[ $(blockdev --getss /dev/nbd0) == "$1" ]]
  [[ $(blockdev --getsize64 /dev/nbd0) == $((64 << 20)) ]]
}

detach() {
  nbd-client -d /dev/nbd0
  while [[ -e /sys/block/nbd0/pid ]]; do sleep 0.1; done
}

make_files() {
  mkdir -p "$work/files/nested/deeply"
  head -c 8M /dev/urandom >"$work/files/large"
  head -c 1000000 /dev/urandom | split -b 9973 - "$work/files/nested/deeply/small-"
  truncate -s 5M "$work/files/nested/sparse"
}

# On a disk this small, ext4 takes 1 KiB blocks where it can: less than a sector of /dev/vdb.
fill() {
  attach "$1"
  mkfs.ext4 -q /dev/nbd0
  mount /dev/nbd0 "$work/mnt"
  cp "$work/files/large" "$work/mnt/doomed"
  cp -r "$work/files" "$work/mnt/files"
  sync -f "$work/mnt"
  rm "$work/mnt/doomed"
  sync -f "$work/mnt"
  fstrim "$work/mnt"
  umount "$work/mnt"
  detach
}

verify() {
  attach "$1"
  e2fsck -fn /dev/nbd0
  mount -o ro /dev/nbd0 "$work/mnt"
  diff -r "$work/files" "$work/mnt/files"
  umount "$work/mnt"
  detach
}

mkdir "$work/mnt"
make_files
for device in /dev/vda /dev/vdb; do
  write_config "$device"
  start_server
  for block in 512 4096; do fill "$block"; done
  stop_server

  start_server
  for block in 512 4096; do verify "$block"; done
  stop_server
  echo "ok: $device, with sectors of $(blockdev --getss "$device") bytes"
done
