#!/bin/bash
# Two disks, weighted 3:1, on the kernel's NBD client, with fio on both. As root, with a daemon running
# (see containers.toml). The disks are deleted at the end.
set -euo pipefail

sockets=${FAIRDISK_RUN_DIR:-/run/fairdisk}/disks
disks=() devices=()

clean_up() {
  for device in "${devices[@]}"; do
    nbd-client -d "$device"
    while [[ -e /sys/block/${device#/dev/}/pid ]]; do sleep 0.1; done
  done
  for disk in "${disks[@]}"; do fairdisk disk remove "$disk" --yes; done
}
trap clean_up EXIT

# connect NAME WEIGHT. Given no device, nbd-client takes a free one and prints it.
connect() {
  fairdisk disk create "$1" --size 64MiB --weight "$2"
  disks+=("$1")
  devices+=("$(nbd-client -unix "$sockets/$1.sock" -N "$1" -b 4096 -t 86400 | grep -o '/dev/nbd[0-9]*')")
}

modprobe nbd
connect example-gold 300
connect example-silver 100
fio --ioengine=libaio --direct=1 --rw=randwrite --bs=4k --iodepth=32 --time_based --runtime="${RUNTIME:-10}" \
  --name=gold --filename="${devices[0]}" --name=silver --filename="${devices[1]}" | grep -E 'groupid|IOPS'
