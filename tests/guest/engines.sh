# shellcheck shell=bash
# What the guest's container tests share. Source it with the path of fairdisk as $1.
here=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
export examples=$here/../../examples
# shellcheck source=tests/guest/common.sh
source "$here/common.sh"

# Asking it would cost a second each time.
start_dockerd() {
  : >dockerd.log
  dockerd --bridge=none --iptables=false --ip6tables=false --ip-forward=false &>>dockerd.log &
  export dockerd=$!
  eventually grep 'API listen on' dockerd.log
}

# There is no registry. The engines' overlays cannot lie on the guest's own.
mount --make-rshared /
for directory in /var/lib/{docker,containers}; do mount --mkdir -t tmpfs none "$directory"; done
mkdir -p rootfs/bin
cp "$(command -v busybox)" rootfs/bin/
chroot rootfs /bin/busybox --install -s /bin
tar -C rootfs -cf rootfs.tar .
