#!/bin/bash
# packages.sh SET...: install the packages of these sets that are missing.
# This is the one place that names packages. With nothing missing, it needs neither root nor a network.
set -euo pipefail

# Of A|B, either will do, and the first that apt has is installed. Debian 12's own Boost is too old to have
# these libraries. Clang has a version because formatting and findings differ between versions.
declare -A sets=(
  [build]="g++ cmake ninja-build pkgconf doctest-dev libblkid-dev libboost-json-dev|libboost-json1.81-dev
           libboost-url-dev|libboost-url1.81-dev libcli11-dev libfmt-dev libtomlplusplus-dev liburing-dev
           nbdkit-plugin-dev libfuse3-dev libmount-dev libncurses-dev libnl-genl-3-dev libbenchmark-dev
           libsystemd-dev libxxhash-dev lowdown dpkg-dev file"
  [csi]="libgrpc++-dev libprotobuf-dev protobuf-compiler protobuf-compiler-grpc"
  [run]="nbdkit fuse3 e2fsprogs xfsprogs"
  [examples]="fio"
  [test]="python3 python3-pytest python3-libnbd openssl fio libnbd-bin qemu-utils iproute2 mount procps git
          prometheus promtool|prometheus python3-yaml tmux curl lintian man-db systemd postgresql
          restic zstd python3-grpcio python3-protobuf"
  [bench]="python3 fio nbdkit fuse3 qemu-utils qemu-system-common util-linux"
  [guest]="procps qemu-system-x86 busybox-static cpio kmod nbd-client e2fsprogs xz-utils iptables"
  [sanitize]="clang-19 libclang-rt-19-dev llvm-19"
  [lint]="clang-format-19 clang-tidy-19 shellcheck flake8 mypy"
)

fail() {
  echo "$0: $2" >&2
  exit "$1"
}

usage() { fail 2 "usage: packages.sh SET...; the sets are: ${!sets[*]}"; }

# These two take the choices for one package.
installed() { grep -qx installed <(dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>/dev/null); }

first_available() {
  local package
  for package in "$@"; do
    grep -q 'Candidate: [^(]' <(LC_ALL=C apt-cache policy "$package") && break
  done
  echo "$package"
}

as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

apt_get() { as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@"; }

(($# > 0)) || usage
names=
for set in "$@"; do
  [[ $set && ${sets[$set]-} ]] || usage
  names+=" ${sets[$set]}"
done
mapfile -t wanted < <(xargs -n 1 <<<"$names" | sort -u)

if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
  echo "There is no apt, so nothing is installed, and CMake will name each library that is missing." >&2
  echo "On Debian, all that is needed comes from: ${wanted[*]%|*}" >&2
  exit
fi

missing=()
for package in "${wanted[@]}"; do
  IFS='|' read -ra choices <<<"$package"
  installed "${choices[@]}" || missing+=("$package")
done
((${#missing[@]} > 0)) || exit 0

can_install() { ((EUID == 0)) || command -v sudo >/dev/null; }
! can_install || apt_get update || echo "apt-get update failed; trying with the package lists that are here" >&2
for index in "${!missing[@]}"; do
  IFS='|' read -ra choices <<<"${missing[index]}"
  ((${#choices[@]} == 1)) || missing[index]=$(first_available "${choices[@]}")
done
can_install || fail 1 "there is no sudo; as root, run: apt-get install ${missing[*]}"
echo "Installing ${missing[*]}" >&2

# One Boost's headers displace another's, which is the user's decision. busybox-static does all that busybox
# does.
displaced=$(apt_get install --simulate --no-install-recommends "${missing[@]}" |
  awk '$1 == "Remv" && $2 != "busybox" { printf " %s", $2 }')
[[ -z $displaced ]] || fail 1 "that would remove$displaced; to allow it, run: apt-get install ${missing[*]}"

# The tests want Prometheus's programs, and not the service that its package would start on every interface.
if [[ " ${missing[*]} " == *" prometheus "* ]] && command -v systemctl >/dev/null &&
  [[ ! -e /etc/systemd/system/prometheus.service ]]; then
  as_root systemctl --quiet mask prometheus.service
  trap 'as_root systemctl --quiet unmask prometheus.service; as_root systemctl --quiet disable prometheus.service' EXIT
fi
apt_get install -y --no-install-recommends "${missing[@]}" >&2
