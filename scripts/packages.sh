#!/bin/bash
# packages.sh [--list] SET...: install the Debian 12 packages of these sets that are missing, or list them all.
# This is the one place that names packages. With nothing missing, it needs neither root nor a network.
set -euo pipefail

declare -A sets=(
  [build]="g++ cmake ninja-build pkgconf doctest-dev libblkid-dev libboost1.81-dev libboost-json1.81-dev
           libcli11-dev libfmt-dev libtomlplusplus-dev liburing-dev nbdkit-plugin-dev
           libfuse3-dev libmount-dev libncurses-dev libnl-genl-3-dev libbenchmark-dev libsystemd-dev
           lowdown dpkg-dev file"
  [run]="nbdkit fuse3 e2fsprogs xfsprogs"
  [examples]="fio"
  [test]="python3 python3-pytest python3-libnbd openssl fio libnbd-bin qemu-utils iproute2 mount procps e2fsprogs xfsprogs
          prometheus python3-yaml tmux curl lintian man-db systemd"
  [bench]="python3 fio nbdkit fuse3 qemu-utils qemu-system-common util-linux"
  [guest]="procps qemu-system-x86 busybox-static cpio kmod nbd-client e2fsprogs xz-utils iptables"
  [sanitize]="clang-16 libclang-rt-16-dev llvm-16"
  [lint]="clang-format-16 clang-tidy-16 shellcheck flake8 mypy"
)

fail() {
  echo "$0: $2" >&2
  exit "$1"
}

usage() { fail 2 "usage: packages.sh [--list] SET...; the sets are: ${!sets[*]}"; }

installed() { dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed; }

as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

apt_get() { as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@"; }

list=false
if [[ ${1-} == --list ]]; then
  list=true
  shift
fi
(($# > 0)) || usage
names=
for set in "$@"; do
  [[ $set && ${sets[$set]-} ]] || usage
  names+=" ${sets[$set]}"
done
mapfile -t wanted < <(xargs -n 1 <<<"$names" | sort -u)

if $list; then
  printf '%s\n' "${wanted[@]}"
  exit
fi
if ! command -v dpkg-query >/dev/null; then
  echo "This is not Debian, so nothing is installed. The equivalents of these are needed: ${wanted[*]}" >&2
  exit
fi

missing=()
for package in "${wanted[@]}"; do
  installed "$package" || missing+=("$package")
done
((${#missing[@]} > 0)) || exit 0

if ((EUID != 0)) && ! command -v sudo >/dev/null; then
  fail 1 "there is no sudo; as root, run: apt-get install ${missing[*]}"
fi
echo "Installing ${missing[*]}" >&2
apt_get update || echo "apt-get update failed; trying with the package lists that are here" >&2

# Boost 1.81's headers displace those of 1.74, which is the user's decision. busybox-static does all that
# busybox does.
displaced=$(apt_get install --simulate --no-install-recommends "${missing[@]}" |
  awk '$1 == "Remv" && $2 != "busybox" { printf " %s", $2 }')
[[ -z $displaced ]] || fail 1 "that would remove$displaced; to allow it, run: apt-get install ${missing[*]}"

# The tests want Prometheus's programs, and not the service that its package would start on every interface.
if [[ " ${missing[*]} " == *" prometheus "* ]] && command -v systemctl >/dev/null; then
  as_root systemctl --quiet mask prometheus.service
  trap 'as_root systemctl --quiet unmask prometheus.service; as_root systemctl --quiet disable prometheus.service' EXIT
fi
apt_get install -y --no-install-recommends "${missing[@]}" >&2
