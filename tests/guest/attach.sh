#!/bin/bash
# attach.sh FAIRDISK, in the guest: ext4 on the kernel's nbd driver, through `attach` and through nbd-client,
# against both NBD servers.
# shellcheck source=tests/guest/common.sh
source "$(dirname "$0")/common.sh"

export FAIRDISK_RUN_DIR=$work/run

write_config() {
  with_model >fairdisk.toml <<CONFIG
device.path = "$1"
nbd.server = "$2"
disks.a.size = "32MiB"
disks.b.size = "32MiB"
disks.fixed = { size = "8MiB", read_only = true }
CONFIG
}

# refused TEXT ARGUMENT...
refused() {
  local complaint
  if complaint=$(fairdisk "${@:2}" 2>&1); then return 1; fi
  [[ $complaint == *"$1"* ]]
}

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
  check_ext4 "$1"
  mount -o ro "$1" "$work/mnt"
  diff -r "$work/files" "$work/mnt/files"
  umount "$work/mnt"
}

attach_gives_one_full_device() {
  device=$(fairdisk attach a)
  [[ $device == /dev/nbd* && $(fairdisk attach a) == "$device" ]]
  [[ $(sysfs "$device" size) == 65536 && $(sysfs "$device" queue/logical_block_size) == 512 ]]
  [[ $(sysfs "$device" queue/fua) == 1 && $(sysfs "$device" queue/discard_max_bytes) != 0 ]]
  [[ $(sysfs "$(fairdisk attach fixed)" ro) == 1 ]]
}

a_mounted_device_stays() {
  fill "$device"
  refused "mounted at" detach a
  refused "mounted at" stop
}

growth_reaches_ext4() {
  fairdisk disk resize a --size 96MiB
  (($(stat -f -c '%b * %S' "$work/mnt") > 80 << 20))
  dd if="$device" of=/dev/null bs=1M skip=95 iflag=direct status=none
}

# For longer than a request's timer runs, at which the driver gives up if it is allowed to.
ext4_outlives_the_engine() {
  kill_fairdisk
  dd if="$work/files/large" of="$work/mnt/late" bs=1M conv=fsync status=none &
  local writer=$!
  sleep $(($(sysfs "$device" queue/io_timeout) / 1000 + 2))
  start_fairdisk fairdisk.toml
  wait "$writer"
  [[ $(fairdisk attach a) == "$device" ]]
}

other_writers_are_refused() {
  connect a /dev/nbd9
  [[ $(sysfs /dev/nbd9 ro) == 1 ]]
  disconnect /dev/nbd9
}

detach_keeps_the_data() {
  umount "$work/mnt"
  fairdisk detach a
  [[ $(sysfs "$device" size) == 0 ]]
  device=$(fairdisk attach a)
  verify "$device"
}

a_device_taken_over_by_hand_is_left_alone() {
  disconnect "$device"
  connect b "$device"
  fairdisk detach a
  [[ $(sysfs "$device" size) == 65536 ]]
  refused "open for writing" attach b
  disconnect "$device"
}

stop_leaves_nothing() {
  fairdisk attach a >/dev/null
  stop_fairdisk
  [[ $(cat /sys/block/nbd*/size | sort -u) == 0 ]]
  if pgrep nbdkit; then return 1; fi
}

discards() { awk '{print $12}' /sys/block/sda/stat; }
has_discarded() { (($(discards) > $1)); }

# As most SATA SSDs are.
a_drive_that_only_discards_gets_trims() {
  local before
  modprobe -a sd_mod
  modprobe scsi_debug dev_size_mb=96 lbpu=1 delay=0
  eventually test -b /dev/sda
  echo 0 >"$(echo /sys/block/sda/device/scsi_disk/*/max_write_same_blocks)"
  echo 1 >/sys/block/sda/device/rescan
  [[ $(sysfs /dev/sda queue/write_zeroes_max_bytes) == 0 ]]
  write_config /dev/sda direct
  start_fairdisk fairdisk.toml
  device=$(fairdisk attach a)
  dd if=/dev/zero of="$device" bs=1M count=2 oflag=direct status=none
  before=$(discards)
  blkdiscard -f -l 2M "$device" 2>/dev/null
  has_discarded "$before"
  stop_fairdisk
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

# serve_on POOL SERVER
serve_on() {
  write_config "$@"
  start_fairdisk fairdisk.toml
}

make_files
step serve_on /dev/vdb nbdkit
step attach_gives_one_full_device
step a_mounted_device_stays
step growth_reaches_ext4
step ext4_outlives_the_engine
step other_writers_are_refused
step detach_keeps_the_data
step a_device_taken_over_by_hand_is_left_alone
step nbd_client_works b 4096 2
step stop_leaves_nothing

step serve_on /dev/vda direct
step nbd_client_works b 512 2
step attach_gives_one_full_device
step fill "$device"
step growth_reaches_ext4
step other_writers_are_refused
step detach_keeps_the_data
step stop_leaves_nothing
step a_drive_that_only_discards_gets_trims
