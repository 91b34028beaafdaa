#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. It makes the host's files the root, runs the job that boot.sh wrote,
# reports its status on the second serial port, and powers off.
set -e
/bin/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done

mkdir -p /host /changes /new /dev
mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
mount -t tmpfs none /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work none /new

# /dev/shm stays the host's, since a checkout may lie there.
mount -t devtmpfs none /dev
mkdir /dev/shm
mount --bind /new/dev/shm /dev/shm
ln -s /proc/self/fd /dev/fd
mount --rbind /dev /new/dev
mount -t proc none /new/proc
mount -t sysfs none /new/sys
ip link set lo up

cp /job /new/.job
export HOME=/root PATH=/usr/local/bin:/usr/sbin:/usr/bin
exec /bin/switch_root /new /bin/bash -c 'bash /.job; echo $? >/dev/ttyS1; busybox poweroff -f'
