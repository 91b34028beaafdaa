#!/bin/bash
# units_in_guest.sh PACKAGE STAGE: the guest's side of units.sh. It follows docs/install.md.
package=$1
# shellcheck source=tests/guest/common.sh
source "$(dirname "$(readlink -f "$0")")/common.sh" /usr/bin/fairdisk
trap 'echo "failed at line $LINENO: $BASH_COMMAND"; tail "$work"/*.log; journalctl -b -n 60 --no-pager' ERR

# The host's list of packages takes too long to read.
forget_packages() { mount -t tmpfs none /var/lib/dpkg && mkdir /var/lib/dpkg/{info,updates}; }
install_package() { dpkg --install --force-depends "${1:-$package}" &>dpkg.log; }

write_config() {
  mkdir -p /etc/fairdisk /srv/db
  with_model >/etc/fairdisk/fairdisk.toml <<'TOML'
run_dir = "/run/other disks"

[device]
path = "/dev/vda"

[disks.db-1]
size = "512MiB"

[disks.plain]
size = "16MiB"

[disks.swap]
size = "64MiB"
TOML
}
export FAIRDISK_RUN_DIR="/run/other disks"
units=(fairdisk fairdisk-attach@db-1 fairdisk-attach@swap)

write_fstab() {
  cat >/etc/fstab <<'FSTAB'
/dev/fairdisk/db-1  /srv/db  ext4  x-systemd.requires=fairdisk-attach@db-1.service  0 2
/dev/fairdisk/swap  none     swap  x-systemd.requires=fairdisk-attach@swap.service  0 0
FSTAB
}

engine() { systemctl show --property=MainPID --value fairdisk; }
is_in_use() { findmnt /srv/db >/dev/null && grep -q "^$(realpath /dev/fairdisk/swap) " /proc/swaps; }
pattern() { seq 4000000; }

set_up() {
  modprobe nbd # the release does not
  install_package "${package%/*}/release.deb"
  write_config
  systemctl daemon-reload
  systemctl enable --quiet --now "${units[@]}"
  mkfs.ext4 -q /dev/fairdisk/db-1
  mkswap -q /dev/fairdisk/swap
  write_fstab
  systemctl daemon-reload
  systemctl start local-fs.target swap.target
  is_in_use
}

a_broken_config_holds_the_upgrade_up() {
  local before
  before=$(engine)
  echo 'wieght = 1' >>/etc/fairdisk/fairdisk.toml
  install_package
  grep -q 'unknown key "wieght"' dpkg.log
  grep -q 'To finish the upgrade' dpkg.log
  [[ $(engine) == "$before" ]]
  write_config
}

reload_applies_the_file() {
  systemd-analyze verify --man=no "${units[@]/%/.service}"
  sed -i '/^\[disks.db-1\]/a weight = 321' /etc/fairdisk/fairdisk.toml
  systemctl reload fairdisk
  fairdisk status | grep -q 'db-1.* 321 '
}

# survives COMMAND...: which replaces the engine, while a writer checks all that it writes
survives() {
  local before writer
  before=$(engine)
  rm -f stop rounds
  while [[ ! -e stop ]]; do
    head -c 2M /dev/urandom >block
    dd if=block of=/srv/db/load bs=64k oflag=direct conv=fsync,notrunc status=none
    dd if=/srv/db/load bs=64k iflag=direct status=none | cmp - block
    touch rounds
  done &
  writer=$!
  eventually test -e rounds
  "$@"
  eventually has_new_engine "$before"
  rm rounds
  eventually test -e rounds
  touch stop
  wait "$writer"
  is_in_use
}
has_new_engine() { [[ $(engine) != "$1" ]] && systemctl --quiet is-active fairdisk; }

# The service stands for a container, which writes as it stops.
leave_dirty_data() {
  systemd-run --quiet --unit=tenant --remain-after-exit --property='ExecStop=/usr/bin/touch /srv/db/last' true
  sysctl -q vm.dirty_writeback_centisecs=0 vm.dirty_background_ratio=50 vm.dirty_ratio=60
  pattern >/srv/db/dirty
  (($(awk '$1 == "Dirty:" {print $2}' /proc/meminfo) > 20000))
}

leave_dirty_data_under_nbd_client() {
  nbd-client -unix "$FAIRDISK_RUN_DIR/disks/plain.sock" /dev/nbd9 -b 4096 -C 4 -t 86400 >/dev/null
  mkfs.ext4 -q /dev/nbd9
  mount --mkdir /dev/nbd9 /srv/plain
  seq 100000 >/srv/plain/dirty
}

first_boot() {
  step set_up
  step a_broken_config_holds_the_upgrade_up
  step survives install_package
  step reload_applies_the_file
  step survives systemctl kill --kill-whom=main --signal=KILL fairdisk
  step leave_dirty_data_under_nbd_client
  step leave_dirty_data
}

# The guest's root forgets everything.
restore_root() {
  forget_packages
  install_package
  write_config
  write_fstab
  systemctl enable --quiet "${units[@]}"
}

nothing_was_lost() {
  is_in_use
  pattern | cmp - /srv/db/dirty
  [[ -e /srv/db/last ]]
  mount --mkdir "$(fairdisk attach plain)" /srv/plain
  seq 100000 | cmp - /srv/plain/dirty
  umount /srv/plain
  fairdisk detach plain
  journalctl -b --no-pager >journal
  grep -q 'mounted filesystem' journal
  if grep -E 'recovering journal|recovery complete|ordering cycle' journal; then false; fi
}

another_daemon_cannot_take_a_disks_link() {
  printf '%s\n' 'run_dir = "second"' 'device.path = "/dev/vdb"' 'disks.db-1.size = "1MiB"' | with_model >second.toml
  fairdisk serve second.toml 2>second.log &
  eventually fairdisk status --run-dir second
  if fairdisk attach db-1 --run-dir second 2>refusal.log; then false; fi
  grep -q 'another daemon' refusal.log
  fairdisk stop --run-dir second
}

removal_keeps_the_pool() {
  if dpkg --purge fairdisk &>dpkg.log; then false; fi
  grep -q 'mounted at /srv/db' dpkg.log
  is_in_use
  umount /srv/db
  swapoff /dev/fairdisk/swap
  dpkg --purge fairdisk &>dpkg.log
  [[ ! -e /usr/bin/fairdisk && -e /etc/fairdisk/fairdisk.toml ]]
  if pgrep -a 'fairdisk|nbdkit'; then false; fi

  install_package
  systemctl start srv-db.mount
  pattern | cmp - /srv/db/dirty
}

second_boot() {
  step nothing_was_lost
  step another_daemon_cannot_take_a_disks_link
  step removal_keeps_the_pool
}

"$2"
