"""Measures pgbench while its own disk is exported."""

import contextlib
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .applications import APPLICATIONS, Trial
from .block_devices import make_ext4
from .daemon import Daemon
from .processes import run, succeeds
from .snapshots import DISK_BYTES, Server

DATABASE_BYTES = 3 * DISK_BYTES
DUE_SHARE = 5 / (5 + 100)  # of the snapshots' default weight, beside a disk's
PGBENCH = APPLICATIONS["pgbench"]


class Database:
    def __init__(self, server: Server, directory: Path) -> None:
        self.server, self.directory = server, directory
        self._export_rate = 0.0

    def measure(self, warm_up: float, seconds: float) -> dict[str, float]:
        with self._reading():
            self._export()
        idle_rate = self._export_rate
        self.server.settle()
        alone = PGBENCH.run(Trial(self.directory, None, warm_up, seconds))
        beside = PGBENCH.run(Trial(self.directory, None, warm_up, seconds, self._exporting))
        self.server.settle()
        return {"pgbench while its disk is exported, against alone": beside.iops / alone.iops,
                "That export's R": self._export_rate / idle_rate / DUE_SHARE}

    def _export(self) -> None:
        self.server.command("export", "db", "/dev/null")

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """The tables are in memory, so whatever the daemon reads is the export's."""
        began, before = time.monotonic(), self.server.io_bytes("read")
        yield
        self._export_rate = (self.server.io_bytes("read") - before) / (time.monotonic() - began)

    @contextlib.contextmanager
    def _exporting(self) -> Iterator[None]:
        """One export after another, since a fast device finishes the first too soon."""
        done = threading.Event()

        def repeat() -> None:
            while not done.is_set():
                self._export()

        with ThreadPoolExecutor(1) as threads:
            exports = threads.submit(repeat)
            try:
                with self._reading():
                    yield
            finally:
                done.set()
            exports.result()


@contextlib.contextmanager
def database(server: Server) -> Iterator[Database]:
    """On ext4, on a disk that has no holes for an export to skip."""
    directory = server.daemon.directory
    target = directory / "volume"
    target.mkdir()
    for each in (directory.parent, directory):
        each.chmod(0o755)  # for PostgreSQL
    server.command("disk", "create", "db", f"--size={DATABASE_BYTES}")
    server.fill(Daemon.socket("db"), DATABASE_BYTES)
    device = server.command("attach", "db").decode().strip()
    make_ext4(device, directory)
    run(["mount", device, target], directory)
    try:
        PGBENCH.prepare(target)
        yield Database(server, target)
    finally:
        succeeds(["umount", target])
