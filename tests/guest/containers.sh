#!/bin/bash
# containers.sh FAIRDISK, in the guest: volumes on the kernel's nbd driver under Docker, Compose, Swarm and
# Podman, and the examples that need a guest.
# shellcheck source=tests/guest/engines.sh
source "$(dirname "$0")/engines.sh"

mounted() { grep -q "^/dev/nbd[0-9]* /run/fairdisk/volumes/$1/" /proc/mounts; }
released() { [[ ! -e /run/fairdisk/volumes/$1 ]]; }
refused() { ! "$@" 2>refusal; }
in_volume() { docker run --rm --network none --mount "src=$1,dst=/data,volume-driver=fairdisk" "$IMAGE" "${@:2}"; }
keep_running() { docker run -d --network none --name "$1" -v "$2:/data" "$IMAGE" sleep 9999 >/dev/null; }

create_and_run() {
  docker volume create -d fairdisk -o size=64MiB -o weight=200 db
  refused docker volume create -d fairdisk -o colour=red other
  grep -q 'the options are .*weight' refusal
  [[ -z $(in_volume db sh -c 'ls -A /data; echo first >/data/file') ]]
  eventually released db
}

share_and_copy() {
  keep_running one db
  mounted db
  [[ $(in_volume db cat /data/file) == first ]]
  echo copied >copied
  docker cp copied one:/data/
  docker cp one:/data/file back
  [[ $(<back) == first ]]
  mounted db
  refused docker volume rm db
  refused fairdisk stop
}

has_logged() { (($(wc -l <"$log") >= $1)); }
log_grows() { eventually has_logged $(($(wc -l <"$log") + 3)); }

# The writer ends at its first error, and what it wrote is read back past the page cache.
kill_under_container() {
  local signal log=/run/fairdisk/volumes/db/fs/data/log
  # shellcheck disable=SC2016
  docker exec one sh -ec '
    until [ -e /data/enough ]; do echo $((n += 1)) >>/data/log; sync /data/log; sleep 0.1; done' &
  local writer=$!
  eventually has_logged 3
  for signal in KILL TERM; do
    kill -"$signal" "$server"
    wait "$server" 2>/dev/null || true
    [[ $signal == KILL ]] || sleep "${FAIRDISK_OUTAGE_SECONDS:-0}"
    start_fairdisk fairdisk.toml
    log_grows
  done
  touch "${log%/*}/enough"
  wait "$writer"
  dd if="$log" iflag=direct bs=1M status=none | cmp - <(seq "$(wc -l <"$log")")
}

restart_fairdisk() {
  kill "$server"
  wait "$server"
  start_fairdisk fairdisk.toml
  docker exec one sh -c 'echo second >/data/file && sync /data/file'
  docker rm -f one
  eventually released db
}

restart_dockerd() {
  docker run -d --network none --name two --restart always --stop-signal SIGKILL -v db:/data "$IMAGE" sleep 9999
  kill "$dockerd"
  wait "$dockerd"
  released db
  start_dockerd
  eventually docker exec two grep -q copied /data/copied
}

kill_dockerd() {
  kill -KILL "$dockerd"
  wait "$dockerd" || true
  mounted db
  start_dockerd
  eventually docker exec two grep -q second /data/file
  docker rm -f two
  docker volume rm db
  released db
  refused test -S /run/fairdisk/disks/db.sock
}

keep_listed_disk() {
  in_volume listed touch /data/file
  refused docker volume rm listed
  grep -q 'fairdisk disk remove' refusal
  in_volume listed test -e /data/file
}

use_xfs() {
  docker volume create -d fairdisk -o size=300MiB -o fs=xfs wide
  in_volume wide grep -q ' /data xfs ' /proc/mounts
  docker volume rm wide
}

# The database is a stand-in, which leaves a file.
compose_example() {
  DB_IMAGE=$(docker import -c 'CMD ["touch", "/var/lib/postgresql/data/ready"]' rootfs.tar)
  export DB_IMAGE DB_PASSWORD=unused COMPOSE_HTTP_TIMEOUT=300 COMPOSE_COMPATIBILITY=true COMPOSE_FILE=$examples/compose.yaml
  docker-compose up --no-start
  docker start examples_db_1 examples_batch_1 # Compose would share the emulator with the batch job
  eventually test -s /run/fairdisk/volumes/examples_scratch/fs/data/file
  docker kill examples_batch_1 # it would take the whole emulator
  in_volume examples_db test -e /data/ready
  docker-compose down --volumes
}

swarm_example() {
  docker swarm init --advertise-addr 127.0.0.1 --listen-addr 127.0.0.1 >/dev/null
  timeout 200 "$examples/swarm.sh"
  mounted example-journal
  eventually test -s /run/fairdisk/volumes/example-journal/fs/data/journal
  docker service rm example-journal
  eventually docker volume rm example-journal
}

podman_example() {
  mkdir -p /etc/containers
  cat >/etc/containers/containers.conf <<CONFIG
[engine]
cgroup_manager = "cgroupfs"
events_logger = "none"
[engine.volume_plugins]
fairdisk = "/run/docker/plugins/fairdisk.sock"
CONFIG
  podman import --quiet rootfs.tar example
  IMAGE=localhost/example "$examples/podman.sh" | tee podman.out
  grep -q 'hello from Podman' podman.out
}

nbd_client_example() {
  RUNTIME=2 "$examples/nbd-client.sh" | tee fio.out
  [[ $(grep -c IOPS fio.out) == 2 ]]
}

leave_nothing() {
  [[ $(docker volume ls -q) == listed ]]
  stop_fairdisk
  refused grep /run/fairdisk /proc/mounts
  refused ls /sys/block/nbd*/pid
}

with_model >fairdisk.toml <<CONFIG
device.path = "/dev/vda"
docker.enable = true
disks.listed.size = "16MiB"
CONFIG
modprobe -a bridge br_netfilter vxlan veth
start_fairdisk fairdisk.toml
[[ ! -e /sys/module/nbd ]]
step podman_example
step nbd_client_example
step start_dockerd
IMAGE=$(docker import rootfs.tar)
export IMAGE
for name in create_and_run share_and_copy kill_under_container restart_fairdisk restart_dockerd kill_dockerd \
  keep_listed_disk use_xfs compose_example swarm_example leave_nothing; do
  step "$name"
done
