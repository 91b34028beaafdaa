"""Helpers for tests of the FUSE front end."""

import contextlib
import json
import os

from harness import need_fuse, run
from processes import Descendant, of_each_child, stat


def serve_files(box, disks=None, **tables):
    """Returns the daemon and the directory of its files."""
    need_fuse()
    files = box.dir / "the files"
    return box.serve(disks, fuse={"mount": str(files)}, **tables), files


def open_file(box, path, flags=os.O_RDWR):
    """A raw file object, which is closed when the test ends."""
    mode = "rb" if flags & os.O_ACCMODE == os.O_RDONLY else "r+b"
    file = os.fdopen(os.open(path, flags), mode, buffering=0)
    box.callback(_close, file)
    return file


def front_end(box, daemon):
    """The one that this daemon has started."""
    pids = [pid for pid, text in of_each_child(daemon.pid, stat).items() if "(fairdisk-fuse)" in text]
    assert len(pids) == 1
    return Descendant(box, pids[0])


def disk_status(daemon, name):
    return next(disk for disk in daemon.status()["disks"] if disk["name"] == name)


def depth(daemon, name):
    """How many of the disk's requests the engine has."""
    disk = disk_status(daemon, name)
    return disk["queued_requests"] + disk["in_flight_requests"]


def fio(path, **options):
    """The command for one job."""
    options = {"name": "job", "filename": path, "ioengine": "libaio", "direct": 1, "thread": 1, **options}
    return ["fio", "--output-format=json", *(f"--{key}={value}" for key, value in options.items())]


def run_fio(path, **options):
    output = run(*fio(path, **options)).stdout
    return json.loads(output[output.index("{"):])["jobs"][0]


def _close(file):
    with contextlib.suppress(OSError):  # its front end may be dead
        file.close()
