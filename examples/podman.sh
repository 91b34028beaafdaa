#!/bin/bash
# A volume outlives its Podman container. As root, with a daemon running (see containers.toml), and with
# these lines in /etc/containers/containers.conf:
#
#   [engine.volume_plugins]
#   fairdisk = "/run/docker/plugins/fairdisk.sock"
set -euo pipefail

image=${IMAGE:-busybox}

podman volume create --driver fairdisk --opt size=64MiB --opt weight=200 example-podman
trap 'podman volume rm example-podman' EXIT
podman run --rm --network none -v example-podman:/data "$image" sh -c 'echo hello from Podman >/data/greeting'
podman run --rm --network none -v example-podman:/data "$image" cat /data/greeting
