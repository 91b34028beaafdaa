#!/bin/bash
# A Swarm service with one task on each node, whose volume comes from that node's own fairdisk. Run it on a
# manager, with a daemon running on every node (see containers.toml). To undo it:
#
#   docker service rm example-journal          # on a manager
#   docker volume rm example-journal           # on each node
set -euo pipefail

volume='type=volume,source=example-journal,target=/data'
options='volume-driver=fairdisk,volume-opt=size=64MiB,volume-opt=weight=200'

docker service create --quiet --name example-journal --mode global --stop-signal SIGKILL \
  --mount "$volume,$options" "${IMAGE:-busybox}" \
  sh -c 'while date >>/data/journal; do sync /data/journal; sleep 1; done'
docker service ps example-journal
