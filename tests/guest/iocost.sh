#!/bin/bash
# iocost.sh FAIRDISK, in the guest: the kernel takes the lines that `fairdisk profile` prints, for a pool on a
# partition, and fairdisk takes the lines that the kernel prints.
set -euo pipefail

fairdisk=$1
work=$(mktemp -d)
cgroup=/sys/fs/cgroup
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR
set -o errtrace

# apply FILE LINE: the kernel must take the line, and then show the very same.
apply() {
  echo "$2" >"$cgroup/$1"
  diff <(echo "$2") <(grep "^$number " "$cgroup/$1")
  echo "ok: $1: $2"
}

check_kernels_lines() {
  cat >"$work/pasted.toml" <<CONFIG
device.path = "/dev/vda1"
model = "$(grep "^$number " "$cgroup/io.cost.model")"
qos = "$(grep "^$number " "$cgroup/io.cost.qos")"
CONFIG
  "$fairdisk" check "$work/pasted.toml" | grep '^rbps = '
}

addpart /dev/vda 1 2048 524288
number=$(</sys/block/vda/dev)
echo 'device.path = "/dev/vda1"' >"$work/fairdisk.toml"

echo "$number enable=0 ctrl=auto" >"$cgroup/io.cost.qos"
check_kernels_lines

"$fairdisk" profile --format linux "$work/fairdisk.toml" >"$work/lines"
apply io.cost.model "$(sed -n 1p "$work/lines")"
apply io.cost.qos "$(sed -n 2p "$work/lines")"
check_kernels_lines

# systemd puts the device and the switches before an entry's values.
"$fairdisk" profile --stored --format hwdb "$work/fairdisk.toml" >"$work/entry"
apply io.cost.model "$number ctrl=user model=linear $(sed -n 's/^ IOCOST_MODEL_NAIVE=//p' "$work/entry")"
apply io.cost.qos "$number enable=1 ctrl=user $(sed -n 's/^ IOCOST_QOS_NAIVE=//p' "$work/entry")"
