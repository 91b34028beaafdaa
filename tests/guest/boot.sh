#!/bin/bash
# boot.sh [-c CPUS] [-d FILE] [-m SIZE] [-n] [-p PACKAGE]... [-s SCRIPT] COMMAND...:
# run a command as root under Debian's own kernel in QEMU, and exit with its status.
#
# The guest starts in the current directory. It sees this machine's files under a throw-away overlay, and
# has no network. It has two blank devices: /dev/vda with 512-byte sectors and /dev/vdb with 4 KiB ones.
#   -c CPUS     gives it that many processors, in place of 2. One costs less, and far less on a busy host.
#   -d FILE     makes FILE /dev/vda, with direct IO, so that its speed shows
#   -m SIZE     gives the guest that much memory, in place of 2G
#   -n          takes the kernel of Debian 13, which has ublk, also where this machine is older
#   -p PACKAGE  gives the guest a Debian package, which is unpacked but never installed on this machine
#   -s SCRIPT   runs SCRIPT, boots systemd, runs the command as a service, and shuts down in order
# The kernel and packages are downloaded once, to $XDG_CACHE_HOME/fairdisk. Status 77 means that no guest can
# run here; in CI that is a failure.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

here=$(dirname "$(readlink -f "$0")")
modules=(virtio_pci virtio_blk 9pnet_virtio 9p overlay crc32c_generic ext4 loop fuse)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/fairdisk
apt_options=()

skip() {
  echo "cannot run a guest: $1" >&2
  [[ -z ${CI-} ]] || exit 1
  exit 77
}

check_host() {
  local program
  for program in qemu-system-x86_64 busybox cpio depmod modprobe apt-get; do
    command -v "$program" >/dev/null || skip "$program is not installed"
  done
  [[ $(dpkg --print-architecture) == amd64 ]] || skip "it runs this machine's programs, which must be for amd64"
  if ldd "$(command -v busybox)" &>/dev/null; then skip "busybox-static is not installed"; fi
}

# unpack DIRECTORY PACKAGE...
unpack() {
  local directory=$1 package
  shift
  mkdir -p "$directory" "$scratch/debs"
  for package in "$@"; do
    (cd "$scratch/debs" && apt-get "${apt_options[@]}" download -qq -o APT::Sandbox::User="$(id -un)" "$package") ||
      skip "cannot download $package; try apt-get update"
    dpkg-deb --fsys-tarfile "$scratch"/debs/*.deb | tar -x --keep-directory-symlink -C "$directory"
    rm "$scratch"/debs/*.deb
  done
}

# Emulated, a kernel takes as long to undo its xz as to boot. Its header says where the payload lies, and QEMU can
# start that directly. One that is packed in another way is left as it is.
decompress_kernel() {
  local sectors offset length
  sectors=$(od -An -tu1 -j 497 -N 1 "$1")
  read -r offset length < <(od -An -tu4 -j 584 -N 8 "$1")
  dd if="$1" of="$scratch/payload" bs=1M iflag=skip_bytes,count_bytes status=none \
    skip=$(((sectors + 1) * 512 + offset)) count=$((length - 4))
  xz -dc "$scratch/payload" >"$2" 2>/dev/null || cp "$1" "$2"
}

# Has apt take its packages from Debian 13, at this machine's mirror, without changing the machine's own lists.
use_newer_packages() {
  mkdir -p "$scratch/lists/partial"
  # shellcheck disable=SC2016  # apt expands that
  echo "deb $(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1) trixie main" \
    >"$scratch/newer.list"
  apt_options=(-o "Dir::Etc::SourceList=$scratch/newer.list" -o Dir::Etc::SourceParts=- -o Dir::Cache::pkgcache=
    -o Dir::Cache::srcpkgcache= -o "Dir::State::Lists=$scratch/lists" -o APT::Sandbox::User="$(id -un)")
  apt-get "${apt_options[@]}" update -qq || skip "cannot list the packages of Debian 13"
}

# Keeps the kernel, its modules, and those needed at boot again, numbered in the order in which to load them.
fetch_kernel() {
  local package version order module unpacked=$scratch/unpacked
  if [[ $newer ]]; then use_newer_packages; fi
  package=$(apt-cache "${apt_options[@]}" depends linux-image-amd64 | awk '/Depends: linux-image/ {print $2}') ||
    skip "apt knows no linux-image-amd64; try apt-get update"
  mkdir -p "$unpacked/usr/lib"
  ln -s usr/lib "$unpacked/lib" # Debian 12 has its modules under the one, and 13 under the other
  unpack "$unpacked" "$package"
  apt_options=()
  version=$(ls "$unpacked/lib/modules")
  depmod -b "$unpacked" "$version"

  rm -rf "$kernel.partial"
  mkdir -p "$kernel.partial/modules"
  decompress_kernel "$unpacked/boot/vmlinuz-$version" "$kernel.partial/vmlinux"
  modprobe -C /dev/null -d "$unpacked" -S "$version" --show-depends -a "${modules[@]}" |
    sed -n 's/^insmod \(.*\.ko\(\.xz\)\?\) *$/\1/p' | awk '!seen[$0]++' | nl -nrz -w2 |
    while read -r order module; do xz -dcf "$module" >"$kernel.partial/modules/$order.ko"; done
  mv "$unpacked/lib/modules" "$kernel.partial/all-modules"
  mv "$kernel.partial" "$kernel"
}

# Sets `layer` to a directory that holds whatever this machine lacks of the packages and their dependencies.
fetch_packages() {
  local plan missing
  # From Debian 13 on, the command has a package of its own.
  if [[ " ${packages[*]} " == *" docker.io "* ]] && apt-cache show docker-cli &>/dev/null; then packages+=(docker-cli); fi
  plan=$(apt-get install --simulate --no-install-recommends "${packages[@]}") ||
    skip "apt cannot provide ${packages[*]}; try apt-get update"
  mapfile -t missing < <(awk '$1 == "Inst" && $3 !~ /^\[/ {print $2}' <<<"$plan" | sort)
  layer=$cache/guest-packages-$(cksum <<<"${missing[*]}" | cut -d' ' -f1)
  [[ ! -d $layer ]] || return 0
  rm -rf "$layer.partial"
  mkdir -p "$layer.partial"/usr/{bin,lib,sbin}
  ln -s usr/{bin,lib,sbin} "$layer.partial"  # as on this machine, whose links would hide directories
  unpack "$layer.partial" "${missing[@]}"
  # The guest would compile these at every start, and slowly.
  /usr/bin/python3 -m compileall -qq -s "$layer.partial" -p / "$layer.partial/usr/lib/python3" >/dev/null || true
  mv "$layer.partial" "$layer"
}

make_initrd() {
  local root=$scratch/initrd
  mkdir -p "$root/bin"
  cp "$(command -v busybox)" "$root/bin/busybox"
  cp -r "$kernel/modules" "$root/modules"
  install -m 755 "$here/init.sh" "$root/init"
  printf 'cd %q && %s\n' "$PWD" "${*@Q}" >"$root/job"
  if [[ $before_systemd ]]; then
    printf 'exec %q %q\n' "$here/start_systemd.sh" "$before_systemd" >"$root/boot"
  fi
  (cd "$root" && find . | cpio -o -H newc --quiet) >"$scratch/initrd.cpio"
}

# QEMU runs in the scratch directory because its options cannot take every path.
run_guest() {
  local caching=cache=unsafe share=security_model=none,readonly=on,multidevs=remap
  # Emulated, these features are slower than doing without.
  local processor=max,-erms,-la57,-avx,-avx2
  # At fixed addresses, a program that runs again need not be translated again.
  local shortcuts='norandmaps mitigations=off init_on_alloc=0 cryptomgr.notests'
  cd "$scratch"
  ln -s "$kernel/all-modules" modules
  if [[ $layer ]]; then ln -s "$layer" packages; else mkdir packages; fi
  truncate -s 2G vda vdb
  if [[ $device ]]; then
    ln -sf "$device" vda
    caching=cache=none,aio=native,file.locking=off
  fi
  timeout --foreground "${GUEST_SECONDS:-600}" qemu-system-x86_64 -accel tcg,thread=multi \
    -cpu "$processor" -smp "$cpus" -m "$memory" \
    -nodefaults -display none -serial stdio -serial file:status -no-reboot -nic none \
    -drive file=vda,format=raw,if=none,id=a,"$caching" -device virtio-blk-pci,drive=a \
    -drive file=vdb,format=raw,if=none,id=b,cache=unsafe \
    -device virtio-blk-pci,drive=b,logical_block_size=4096,physical_block_size=4096 \
    -virtfs local,path=/,mount_tag=host,"$share" -virtfs local,path=packages/,mount_tag=packages,"$share" \
    -virtfs local,path=modules/,mount_tag=all-modules,"$share" \
    -kernel "$kernel/vmlinux" -initrd initrd.cpio \
    -append "console=ttyS0 loglevel=3 panic=-1 $shortcuts" </dev/null | stdbuf -oL tr -d '\r'
}

usage() {
  echo "usage: $0 [-c CPUS] [-d FILE] [-m SIZE] [-n] [-p PACKAGE]... [-s SCRIPT] COMMAND..." >&2
  exit 2
}

cpus=2 device='' memory=2G newer='' layer='' before_systemd='' packages=()
while getopts c:d:m:np:s: option; do
  case $option in
    c) cpus=$OPTARG ;;
    d) device=$(realpath -e -- "$OPTARG") ;;
    m) memory=$OPTARG ;;
    n) newer=-newer ;;
    p) packages+=("$OPTARG") ;;
    s) before_systemd=$(realpath -e -- "$OPTARG") packages+=(systemd udev dbus) ;;
    *) usage ;;
  esac
done
shift $((OPTIND - 1))
(($# > 0)) || usage
check_host
kernel=$cache/guest-vmlinux-$(cksum <<<"${modules[*]}" | cut -d' ' -f1)$newer
scratch=$(mktemp -d --tmpdir fairdisk-guest.XXXXXX)
trap 'rm -rf "$scratch"' EXIT

mkdir -p "$cache"
{
  flock 9
  [[ -d $kernel ]] || fetch_kernel
  ((${#packages[@]} == 0)) || fetch_packages
} 9>"$kernel.lock"
make_initrd "$@"

if ! (run_guest) || [[ ! -s $scratch/status ]]; then
  echo "the guest crashed or ran out of time" >&2
  exit 1
fi
exit "$(tr -dc 0-9 <"$scratch/status")"
