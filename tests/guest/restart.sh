#!/bin/bash
# restart.sh FAIRDISK TRANSPORT, in the guest: ext4 under load on an attached disk outlives the engine.
rules=$(readlink -f "$(dirname "$0")/../../packaging/udev")
# shellcheck source=tests/guest/common.sh
source "$(dirname "$0")/common.sh"

transport=$2

# serve POOL [LINE]...
serve() {
  printf '%s\n' "device.path = '$1'" "attach.transport = '$transport'" 'disks.other.size = "1MiB"' "${@:2}" |
    with_model >fairdisk.toml
  start_fairdisk fairdisk.toml
}

# The limit spares the emulator, and keeps requests waiting in the engine.
disk_a='disks.a = {size = "32MiB", limit_iops = 100}'

serve_again() { start_fairdisk fairdisk.toml; }

# The journal's work, through the page cache.
copy_files() {
  local round=0
  until [[ -e enough ]]; do
    cp -rT --remove-destination files "mnt/copy-$((round % 4))"
    sync -f mnt
    sleep 0.2
    echo $((++round)) >>rounds
  done
}

# Requests that are in flight at any moment, more than a ublk queue holds, and checked.
write_and_verify() {
  until [[ -e enough ]]; do
    fio --name=direct --filename=mnt/direct --size=1M --rw=randwrite --bs=8k --direct=1 --ioengine=libaio \
      --iodepth=96 --verify=crc32c --randrepeat=0 --loops=2 --thread &>fio.log
  done
}

count_rounds() { mapfile rounds <rounds; }
has_rounds() { count_rounds && ((${#rounds[@]} >= $1)); }
is_busy() { [[ $(sysfs "$device" inflight) == *[1-9]* ]]; }

load_goes_on() {
  count_rounds
  eventually has_rounds $((${#rounds[@]} + 2))
  eventually is_busy
}

start_load() {
  device=$(fairdisk attach a)
  mkfs.ext4 -qF "$device" >/dev/null
  mount "$device" mnt
  rm -f enough
  : >rounds
  copy_files &
  copier=$!
  write_and_verify &
  verifier=$!
  eventually test -s mnt/direct
  load_goes_on
}

the_engine_dies() {
  kill_fairdisk
  serve_again
  load_goes_on
}

# The device is not locked out by its own claim, or by what the config has become.
the_disk_leaves_the_config() {
  kill "$server"
  wait "$server"
  serve /dev/vda
  load_goes_on
  nbdinfo --is read-only "nbd+unix:///?socket=/run/fairdisk/disks/a.sock"
}

a_new_disk_of_the_name_gets_nothing() {
  kill_fairdisk
  serve /dev/vdb 'disks.a.size = "32MiB"'
  sleep 4 # by when the kernel would have sent all again
  nbdcopy "nbd+unix:///?socket=/run/fairdisk/disks/a.sock" - | cmp -n 32M - /dev/zero
  kill_fairdisk
  serve /dev/vda "$disk_a"
  load_goes_on
}

nothing_is_lost() {
  local copy
  touch enough
  wait "$copier"
  wait "$verifier"
  umount mnt
  blockdev --flushbufs "$device"
  check_ext4 "$device"
  mount -o ro "$device" mnt
  for copy in mnt/copy-{0..3}; do diff -r files "$copy"; done
  umount mnt
  if dmesg | grep -E 'I/O error|EXT4-fs (error|warning)'; then return 1; fi
  stop_fairdisk
  [[ $transport != nbd || $(sysfs "$device" queue/io_timeout) == 30000 ]]
  [[ -z $(find /dev -name 'ublk[bc]*') ]]
}

write_block() { dd if=/dev/zero of="$device" count=1 oflag=direct status=none; }
flush_fails() { ! sync "$device" 2>/dev/null; }

# To the server each link is a new connection, but the file system has not heard of any.
a_new_link_forgets_no_failed_flush() {
  serve "$work/model/disk" 'disks.a.size = "1MiB"'
  device=$(fairdisk attach a)
  write_block
  echo "fault 5 ops=flush times=1" >model/ctl
  flush_fails
  kill_fairdisk
  serve_again
  write_block
  flush_fails
  if fairdisk detach a 2>/dev/null; then return 1; fi
  sync "$(fairdisk attach a)"
  stop_fairdisk
}

# At an offset that is in the middle of a page, and with FUA for the second half.
a_power_cut_loses_nothing_that_was_flushed() {
  serve "$work/model/disk" 'disks.a.size = "1MiB"'
  device=$(fairdisk attach a)
  [[ $(fairdisk disk list) == *"$device  $transport "* ]]
  head -c 16K /dev/urandom >data
  echo "volatile 1" >model/ctl
  dd if=data of="$device" bs=512 seek=3 count=16 oflag=direct conv=fsync status=none
  dd if=data of="$device" bs=512 skip=16 seek=19 oflag=direct,dsync status=none
  dd if=data of="$device" bs=16K seek=32 oflag=direct status=none
  kill_fairdisk
  echo "powercut 0" >model/ctl
  serve_again
  dd if="$device" bs=512 skip=3 count=32 iflag=direct status=none | cmp - data
  if dd if="$device" bs=16K skip=32 count=1 iflag=direct status=none | cmp -s - data; then return 1; fi
}

# Before Linux 6.16 a ublk device cannot, and then says so.
the_device_grows() {
  if ! fairdisk disk resize a --size 2MiB 2>resize.log; then
    [[ $transport == ublk && $(<resize.log) == *"attached anew"*6.16* ]]
    fairdisk detach a
    device=$(fairdisk attach a)
  fi
  dd if="$device" bs=1M skip=1 iflag=direct status=none | cmp - <(head -c 1M /dev/zero)
  [[ $("$rules/disk-name.sh" "${device#/dev/}") == a ]]
}

a_holder_is_cut_off() {
  local holder
  exec {holder}<>"$device"
  fairdisk disk release a --force
  if dd if=data bs=16K oflag=direct status=none 1>&"$holder" 2>/dev/null; then return 1; fi
  exec {holder}>&-
  eventually fairdisk attach a
  stop_fairdisk
}

mkdir mnt files model
"$build/tests/tools/modeldisk" ssd 32 model &
head -c 200000 /dev/urandom | split -b 49999 - files/
step serve /dev/vda "$disk_a"
step start_load
step the_engine_dies
step a_new_disk_of_the_name_gets_nothing
step the_disk_leaves_the_config
step nothing_is_lost
step a_new_link_forgets_no_failed_flush
step a_power_cut_loses_nothing_that_was_flushed
step the_device_grows
step a_holder_is_cut_off
