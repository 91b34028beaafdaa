#!/bin/bash
# qemu.sh IMAGE [QEMU_OPTION...]: boot a guest from the disk "example-vm", with its serial console on this
# terminal. The first run makes that disk from IMAGE, in any format that QEMU reads. It needs a daemon
# (see containers.toml), but neither root nor a kernel driver: QEMU speaks NBD itself.
set -euo pipefail

image=${1:?usage: qemu.sh IMAGE [QEMU_OPTION...]}
shift
socket=${FAIRDISK_RUN_DIR:-/run/fairdisk}/disks/example-vm.sock
uri="nbd+unix:///?socket=$socket"

if [[ ! -S $socket ]]; then
  qemu-img info -- "$image" >/dev/null
  fairdisk disk create example-vm --size "${SIZE:-4GiB}" --weight 200
  qemu-img convert -n --target-is-zero -O raw -- "$image" "$uri"
fi
exec qemu-system-x86_64 -machine accel=kvm:tcg -m 1G -nographic -nic none \
  -drive "file=$uri,format=raw,if=virtio,cache=none,discard=unmap" "$@"
