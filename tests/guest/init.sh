#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. It makes the host's files the root, runs the job that boot.sh wrote,
# reports its status on the second serial port, and powers off.
set -e
/bin/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done

mkdir -p /changes /new /dev
for share in host packages all-modules; do
  mkdir "/$share"
  mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 "$share" "/$share"
done
mount -t tmpfs none /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host:/packages,upperdir=/changes/upper,workdir=/changes/work none /new

# /dev/shm stays the host's, since a checkout may lie there.
mount -t devtmpfs none /dev
mkdir /dev/shm
mount --bind /new/dev/shm /dev/shm
mkdir /dev/pts
mount -t devpts none /dev/pts
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
mount --rbind /dev /new/dev
mount -t proc none /new/proc
mount -t sysfs none /new/sys
mount -t cgroup2 none /new/sys/fs/cgroup
mount -t tmpfs -o mode=755 none /new/run
mkdir -p /new/usr/lib/modules
mount --bind /all-modules /new/usr/lib/modules
ip link set lo up

cp /job /new/.job
export HOME=/root PATH=/usr/sbin:/usr/bin:/usr/local/bin
if [ -e /boot ]; then exec /bin/switch_root /new /bin/bash -c "$(/bin/cat /boot)"; fi
exec /bin/switch_root /new /bin/bash -c 'bash /.job; echo $? >/dev/ttyS1; busybox poweroff -f'
