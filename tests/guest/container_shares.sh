#!/bin/bash
# container_shares.sh FAIRDISK, in a guest whose /dev/vda is a modelled SSD, slowed fourfold: two containers
# that write to volumes weighted 300 and 100 get 3:1. It needs a quiet host, so it is not in CTest.
# To run it:
#   mkdir slow; build/tests/tools/modeldisk ssd 320 slow & sleep 1; echo slowdown 4 >slow/ctl
#   tests/guest/boot.sh -d slow/disk -p docker.io tests/guest/container_shares.sh "$PWD/build/fairdisk"
#   umount slow
# shellcheck source=tests/guest/engines.sh
source "$(dirname "$0")/engines.sh"

# Sectors, as the kernel counts them.
written() {
  local device
  device=$(findmnt -no SOURCE "/run/fairdisk/volumes/$1/fs")
  awk '{print $7}' "/sys/block/${device#/dev/}/stat"
}

cat >fairdisk.toml <<CONFIG
device.path = "/dev/vda"
docker.enable = true

[model]
rbps = 27306667
rseqiops = 1000
rrandiops = 1000
wbps = 13653333
wseqiops = 500
wrandiops = 500
flushiops = 125
CONFIG
start_fairdisk fairdisk.toml
start_dockerd
image=$(docker import rootfs.tar)
for weight in 300 100; do
  docker volume create -d fairdisk -o size=128MiB -o weight="$weight" "v$weight"
  docker run -d --network none -v "v$weight:/data" "$image" sh -c '
    write() { while dd if=/dev/zero of=/data/$1 bs=1M count=32 oflag=direct conv=notrunc; do :; done; }
    write a & write b'
done

sleep 10
gold=$(written v300) silver=$(written v100)
sleep 30
gold=$(($(written v300) - gold)) silver=$(($(written v100) - silver))
awk -v gold="$gold" -v silver="$silver" 'BEGIN {
  printf "%.2f and %.2f MiB/s: %.2f to 1\n", gold / 2048 / 30, silver / 2048 / 30, gold / silver
  exit !(gold / silver > 2.7 && gold / silver < 3.3)
}'
