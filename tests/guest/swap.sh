#!/bin/bash
# swap.sh FAIRDISK, in a guest: a process in a cgroup with memory.max leaks into swap on one disk, while fio
# reads another. Nothing may hang or stay frozen. /dev/vda must be a modelled SSD, slowed sixteenfold so that
# the emulated processor can fill it. So this is not in CTest. To run it:
#   mkdir slow; build/tests/tools/modeldisk ssd 320 slow & sleep 1; echo slowdown 16 >slow/ctl
#   tests/guest/boot.sh -d slow/disk tests/guest/swap.sh "$PWD/build/fairdisk"
#   umount slow
# shellcheck source=tests/guest/common.sh
source "$(dirname "$0")/common.sh"

cgroup=/sys/fs/cgroup/leak
span=8

# serve POLICY
serve() {
  cat >fairdisk.toml <<CONFIG
device.path = "/dev/vda"
control.policy = "$1"
disks.reader = {size = "32MiB", weight = 400}
disks.swap = {size = "256MiB"}

[model]
rbps = 6826667
rseqiops = 250
rrandiops = 250
wbps = 3413333
wseqiops = 125
wrandiops = 125
flushiops = 31
CONFIG
  start_fairdisk fairdisk.toml
}

is_scrubbed() { ! fairdisk status --json | grep '"unscrubbed_bytes": *[1-9]'; }
is_swapping() { (($(<$cgroup/memory.swap.current) > 1 << 20)); }
is_frozen() { [[ $(<$cgroup/cgroup.freeze) == 1 ]]; }
is_thawed() { ! is_frozen; }
is_emptied() { echo 1 >$cgroup/cgroup.kill && grep "populated 0" $cgroup/cgroup.events; }
swapped_sectors() { awk '{print $7}' "/sys/block/${swap#/dev/}/stat"; }

# It starts again if the kernel kills it, as a container would.
start_leak() {
  while :; do
    (
      echo "$BASHPID" >$cgroup/cgroup.procs
      exec perl -e '$n = 1e5; push @leak, "x" x $n while 1'
    ) || true
  done 2>/dev/null &
  leak=$!
  eventually is_swapping
}

end_leak() {
  kill -KILL "$leak"
  wait "$leak" 2>/dev/null || true
  eventually is_emptied
}

# read_for SECONDS: prints the IOPS
read_for() {
  timeout 90 fio --name=reader --filename="$reader" --rw=randread --direct=1 --ioengine=libaio --iodepth=8 \
    --time_based --ramp_time=2 --runtime="$1" --output-format=terse | cut -d';' -f8
}

# measure TITLE
measure() {
  local iops before since
  before=$(swapped_sectors) since=$EPOCHREALTIME
  iops=$(read_for $span)
  awk -v title="$1" -v iops="$iops" -v sectors=$(($(swapped_sectors) - before)) -v since="$since" \
    -v now="$EPOCHREALTIME" \
    'BEGIN { printf "%s: reader %d IOPS, swap %.1f MiB/s\n", title, iops, sectors / 2048 / (now - since) }'
}

beside_leak() {
  start_leak
  measure "$1"
  end_leak
}

echo +memory >/sys/fs/cgroup/cgroup.subtree_control
mkdir $cgroup
perl -e 1 # its own pages are not to count against the leak
echo 16M >$cgroup/memory.max

serve none
eventually is_scrubbed
reader=$(fairdisk attach reader) swap=$(fairdisk attach swap)
mkswap -q "$swap"
swapon "$swap"
measure alone
beside_leak "no control"

kill "$server"
wait "$server"
serve iocost
fairdisk set swap urgent=true
beside_leak "urgent, paced"

fairdisk set swap cgroup=leak
start_leak
measure "urgent, paused"

# Debt is forgiven unless somebody else wants the device.
read_for $span >/dev/null &
reading=$!
eventually is_frozen
kill_fairdisk
eventually is_thawed
serve iocost
wait "$reading"
end_leak

timeout 60 swapoff "$swap"
fairdisk stop
is_thawed
grep "oom_kill " $cgroup/memory.events
echo "ok after $SECONDS s"
