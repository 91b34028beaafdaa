"""Devices to put a pool on, and a reader of the pool's format that shares no code with fairdisk."""

import errno
import fcntl
import json
import os
import struct
from pathlib import Path

import pytest

from harness import BUILD_DIR, MIB, need, need_fuse, run, wait_until

MODELDISK = BUILD_DIR / "tests" / "tools" / "modeldisk"
OLD_DATA = b"\xdd"


def file_in(directory, size):
    path = directory / "device.img"
    with open(path, "wb") as file:
        file.truncate(size)
    return path


def ramfs(box):
    """Has neither O_DIRECT nor fallocate."""
    return box.mount("none", "-t", "ramfs")


def ext4_with_4k_sectors(box, size):
    need("mkfs.ext4")
    loop = box.loop_device(box.file("ext4.img", size + 32 * MIB), 4096)
    run("mkfs.ext4", "-q", "-b", "4096", loop)
    return box.mount(loop)


DEVICES = {
    "file": lambda box, size: file_in(box.dir, size),
    "tmpfs": lambda box, size: file_in(box.mount("none", "-t", "tmpfs"), size),
    "ramfs": lambda box, size: file_in(ramfs(box), size),
    "file-4k": lambda box, size: file_in(ext4_with_4k_sectors(box, size), size),
    "loop-512": lambda box, size: box.loop_device(file_in(box.dir, size)),
    "loop-4k": lambda box, size: box.loop_device(file_in(box.dir, size), 4096),
    "loop-4k-no-zeroing": lambda box, size: box.loop_device(file_in(ramfs(box), size), 4096),
}

# Between them, these take every path through the engine.
on_main_devices = pytest.mark.parametrize("kind", ["file", "loop-4k", "ramfs"])
on_all_devices = pytest.mark.parametrize("kind", DEVICES)


def blank_device(box, kind, size):
    return DEVICES[kind](box, size)


def overwrite(path, offset, data):
    with open(path, "r+b") as device:
        device.seek(offset)
        device.write(data)
        device.flush()
        os.fsync(device.fileno())


def read_device(path, offset, length):
    with open(path, "rb") as device:
        os.posix_fadvise(device.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return os.pread(device.fileno(), length, offset)


def format_version(path):
    return int.from_bytes(read_device(path, 12, 4), "little")


def wait_until_unlocked(path):
    """The pool's lock is held until a dead engine's last request has landed."""
    if Path(path).is_block_device():
        return wait_until(lambda: opens_exclusively(path), "the device to be free")
    with open(path, "rb") as device:
        fcntl.flock(device, fcntl.LOCK_EX)


def opens_exclusively(path):
    try:
        os.close(os.open(path, os.O_RDONLY | os.O_EXCL))
    except OSError as error:
        assert error.errno == errno.EBUSY
        return False
    return True


def read_label(path, copy=0):
    """The body of a label, which no daemon may be changing."""
    magic, _, version, length = struct.unpack("<8sIIQ", read_device(path, copy * 2 * MIB, 24))
    assert (magic, version) == (b"FAIRDISK", format_version(path))
    return json.loads(read_device(path, copy * 2 * MIB + 64, length))


def granules_of(disk):
    return [granule for first, count in disk["extents"] for granule in range(first, first + count)]


def unscrubbed_granules(path):
    """Those that are set in the zero map. Also right while a daemon is scrubbing."""
    bits = int.from_bytes(read_device(path, 6 * MIB, 508), "little")
    return bits.bit_count()


class ModelDisk:
    """A slow device in memory, which can fail and lose power: see tests/tools/modeldisk.cc."""

    def __init__(self, box, size, kind="ssd", sync=False):
        need_fuse()
        self._box = box
        self._dir = box.dir / "modeldisk"
        self._dir.mkdir()
        self.path = self._dir / "disk"
        process = box.spawn(MODELDISK, kind, size // MIB, self._dir, *["sync"] * sync)
        box.callback(run, "fusermount3", "-uz", self._dir, check=False)
        wait_until(lambda: self.path.exists() or process.poll() is not None, "modeldisk to mount")
        if process.poll() is not None:
            pytest.skip("cannot mount with FUSE")

    def as_block_device(self):
        device = self._box.loop_device(self.path, 4096)
        run("losetup", "--direct-io=on", device)
        return device

    def command(self, *lines):
        for line in lines:
            (self._dir / "ctl").write_text(line)

    def counter(self, name):
        return int(dict(map(str.split, (self._dir / "ctl").read_text().splitlines()))[name])
