# A database beside a noisy batch job. With a daemon running (see containers.toml):
#
#   DB_PASSWORD=secret docker compose -f examples/compose.yaml up -d     # or docker-compose
#   fairdisk status
#   DB_PASSWORD=secret docker compose -f examples/compose.yaml down --volumes
services:
  db:
    image: ${DB_IMAGE:-postgres:15}
    environment:
      POSTGRES_PASSWORD: ${DB_PASSWORD:?choose a password for the database}
    volumes:
      - db:/var/lib/postgresql/data

  batch:
    image: ${IMAGE:-busybox}
    command: sh -c 'while dd if=/dev/zero of=/scratch/file bs=1M count=128 conv=fsync; do :; done'
    stop_signal: SIGKILL
    volumes:
      - scratch:/scratch

# While both are busy, the database gets 80% of the device's time. What it leaves goes to the batch job.
volumes:
  db:
    driver: fairdisk
    driver_opts: {size: 1GiB, weight: "400"}
  scratch:
    driver: fairdisk
    driver_opts: {size: 256MiB, weight: "100"}
