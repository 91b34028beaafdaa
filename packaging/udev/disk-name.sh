#!/bin/sh
# disk-name.sh DEVICE: print the name of the disk that a device such as nbd0 or loop3 stands for, or fail.
# It asks only the kernel, since udev runs it before the daemon has recorded the device.
set -eu
device=/sys/block/$1

if [ -e "$device/backend" ]; then
  IFS=: read -r owner name _ <"$device/backend"
  [ "$owner" = fairdisk ]
  printf '%s\n' "$name"
else
  [ -e "$device/loop/backing_file" ]
  file=$(cat "$device/loop/backing_file")
  findmnt --nocanonicalize --types fuse.fairdisk --mountpoint "${file%/*}" >/dev/null
  printf '%s\n' "${file##*/}"
fi
