# shellcheck shell=bash
# What the guest's container tests share. Source it with the path of fairdisk as $1.
set -eEuo pipefail

root=$(dirname "$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")")
export examples=$root/examples
PATH=$(dirname "$1"):$PATH
work=$(mktemp -d)
cd "$work"
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2; tail -n 20 "$work"/*.log >&2' ERR

passed() { echo "ok after $SECONDS s: $*"; }

# eventually COMMAND...
eventually() {
  local deadline=$((SECONDS + 120))
  until "$@" &>/dev/null; do
    ((SECONDS < deadline)) || return 1
    sleep 0.3
  done
}

start_fairdisk() {
  fairdisk serve "$1" 2>>fairdisk.log &
  export server=$!
  eventually fairdisk status
}

start_dockerd() {
  dockerd --bridge=none --iptables=false --ip6tables=false --ip-forward=false &>>dockerd.log &
  export dockerd=$!
  eventually docker version
}

# There is no registry. The engines' overlays cannot lie on the guest's own.
mount --make-rshared /
for directory in /var/lib/{docker,containers}; do mount --mkdir -t tmpfs none "$directory"; done
mkdir -p rootfs/bin
cp "$(command -v busybox)" rootfs/bin/
chroot rootfs /bin/busybox --install -s /bin
tar -C rootfs -cf rootfs.tar .
