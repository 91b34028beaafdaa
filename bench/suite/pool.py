"""The file that every server works on: a pool, of whose disks the peers get the same bytes."""

import json
import os
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .daemon import Daemon, Settings
from .loads import MIB, Load
from .processes import Failure, run

# See docs/pool-format.md.
LABEL_OFFSETS = (0, 2 * MIB)
LABEL_HEADER = struct.Struct("<16xQQ32x")  # the body's length, and the generation

# Beside the disks: the labels, the scratch area, and room for the profiler to write.
SPARE_BYTES = 256 * MIB

LONE_DISK = "alone"
CROWD_DISK_PART = 32  # each of many tenants has this part of what the lone one has


@dataclass(frozen=True)
class Region:
    """Where a disk lies in the file."""
    disk: str
    offset: int
    size: int


class Pool:
    LINK = "pool"  # in the daemon's directory, so that no tool has to quote the user's path

    def __init__(self, daemon: Daemon, path: Path, disk_bytes: int, tenants: int) -> None:
        """Makes the pool, lets the daemon profile it, and writes all of its disks."""
        self.daemon = daemon
        self._path = path
        sizes = {LONE_DISK: disk_bytes}
        if tenants > 1:
            sizes |= {f"tenant{index}": disk_bytes // CROWD_DISK_PART for index in range(tenants)}
        self.settings: Settings = {
            "device.path": str(path), "device.size": sum(sizes.values()) + SPARE_BYTES,
            **{f"disks.{name}.size": size for name, size in sizes.items()}}
        with daemon.serving(self.settings):
            (daemon.directory / self.LINK).symlink_to(path)
            self._fill(sizes)
        regions = self._read_regions()
        self._regions = [regions[name] for name in sizes]

    @property
    def lone_region(self) -> Region:
        return self._regions[0]

    def regions(self, load: Load) -> Sequence[Region]:
        return self._regions[:1] if load.tenants == 1 else self._regions[1:1 + load.tenants]

    def cache(self, regions: Sequence[Region]) -> None:
        """Reads them into the page cache."""
        with open(self._path, "rb", buffering=0) as file:
            for region in regions:
                for offset in range(region.offset, region.offset + region.size, MIB):
                    os.pread(file.fileno(), MIB, offset)

    def uncache(self) -> None:
        """Writes back and drops the file's pages, so that the next server does not pay for that."""
        with open(self._path, "rb") as file:
            os.fdatasync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def _fill(self, sizes: dict[str, int]) -> None:
        """Through the daemon, which answers reads of unwritten space without asking the device."""
        command = ["fio", "--thread", "--ioengine=nbd", "--rw=write", "--bs=1m", "--iodepth=4",
                   "--refill_buffers", "--end_fsync=1"]
        for name, size in sizes.items():
            command += [f"--name={name}", f"--uri=nbd+unix:///?socket={Daemon.socket(name)}",
                        f"--size={size}"]
        run(command, self.daemon.directory)

    def _read_regions(self) -> dict[str, Region]:
        copies = []
        with open(self._path, "rb") as file:
            for offset in LABEL_OFFSETS:
                file.seek(offset)
                length, generation = LABEL_HEADER.unpack(file.read(LABEL_HEADER.size))
                copies.append((generation, file.read(length)))
        self.uncache()
        regions = {}
        for disk in json.loads(max(copies)[1])["disks"]:
            if len(disk["extents"]) != 1:
                raise Failure(f"disk {disk['name']} is not in one piece, so the peers cannot be given it")
            regions[disk["name"]] = Region(disk["name"], disk["extents"][0][0] * MIB, disk["size"])
        return regions
