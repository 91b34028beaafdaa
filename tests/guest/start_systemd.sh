#!/bin/bash
# start_systemd.sh SCRIPT: as the guest's first process, run SCRIPT and become systemd, with the job as its
# one service. Nothing that the host has enabled starts.
set -euo pipefail

rm -rf /.dockerenv /usr/sbin/policy-rc.d /etc/systemd/system /etc/fstab /var/log/journal
mkdir /etc/systemd/system
touch /etc/fstab

# These would empty /tmp, where a checkout may lie, or only take time under emulation.
find /lib/systemd/system-generators -type f ! -name systemd-fstab-generator -delete
find /lib/systemd/system/sysinit.target.wants -type l ! -name 'systemd-journald*' ! -name 'systemd-udev*' -delete
rm /lib/udev/rules.d/80-drivers.rules

cat >/etc/systemd/system/guest.service <<'UNIT'
[Unit]
SuccessAction=poweroff
FailureAction=poweroff

[Service]
Environment=HOME=/root
ExecStart=/bin/bash -c 'bash /.job >/dev/console 2>&1; echo $$? >/dev/ttyS1'
UNIT

"$1"
exec /lib/systemd/systemd --unit=guest.service --show-status=false
