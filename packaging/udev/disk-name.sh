#!/bin/sh
# disk-name.sh DEVICE: print the name of the disk that a device such as nbd0 or loop3 stands for, or fail.
# It does not ask the daemon, since udev runs it before that has recorded the device.
set -eu
device=/sys/block/$1

if [ -e "$device/backend" ]; then
  IFS=: read -r owner name _ <"$device/backend"
  [ "$owner" = fairdisk ]
  printf '%s\n' "$name"
elif [ -e "/sys/class/ublk-char/ublkc${1#ublkb}" ]; then
  read -r name _ <"/run/fairdisk-ublk/$(stat -Lc %i "/sys/class/ublk-char/ublkc${1#ublkb}")"
  printf '%s\n' "$name"
else
  [ -e "$device/loop/backing_file" ]
  file=$(cat "$device/loop/backing_file")
  directory=${file%/*}
  case ${directory##*/} in
    fairdisk:*) ;; # on a file system of its own
    *) findmnt --nocanonicalize --types fuse.fairdisk --mountpoint "$directory" >/dev/null ;;
  esac
  printf '%s\n' "${file##*/}"
fi
