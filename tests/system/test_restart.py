"""The engine is killed or upgraded under fio, which verifies what it writes.

FAIRDISK_KILLS=100 gives the long form, which holds the pause to the promised 2 s and so needs a quiet
machine. Add `-s` to see the figures. FAIRDISK_OLD_BUILD_DIR names an earlier release's build to upgrade from.
"""

import contextlib
import json
import os
import random
import shutil
import signal
import time
from pathlib import Path
from subprocess import PIPE, STDOUT

import pytest

import harness
from files import disk_status, fio, serve_files
from harness import BUILD_DIR, FAIRDISK, MIB, PLUGIN, need, wait_until

KILLS = int(os.environ.get("FAIRDISK_KILLS", 4))
LONGEST_PAUSE = 2 if "FAIRDISK_KILLS" in os.environ else 20
OLD_BUILD_DIR = Path(os.environ.get("FAIRDISK_OLD_BUILD_DIR", BUILD_DIR))
SPAN = 4 * MIB

on_both_front_ends = pytest.mark.parametrize("front_end", ["nbd", "fuse"])


class Load:
    """Whole pages on disk a, and larger writes that share sectors on disk b."""

    def __init__(self, box, daemon, files, front_end):
        need("fio")
        self._daemon = daemon
        self._jobs = {}
        for disk, block in {"a": 4096, "b": 40_000}.items():
            way = {"ioengine": "nbd", "uri": daemon.uri(disk)} if front_end == "nbd" else {}
            # fio tells an old block from a new one only if their size is fixed and the job is not timed.
            command = fio(files / disk, rw="randwrite", bs=block, size=SPAN, iodepth=32, loops=1_000_000,
                          verify="crc32c", verify_backlog=64, verify_fatal=1, verify_state_save=0,
                          randrepeat=0, **way)
            self._jobs[disk] = box.spawn(*command, stdout=PIPE, stderr=STDOUT, text=True)
        self.await_progress()

    def complaint(self, disk):
        """What fio said, once it has given up."""
        job = self._jobs[disk]
        return job.poll() is not None and job.stdout.read()

    def await_progress(self):
        def works(disk):
            assert self._jobs[disk].poll() is None, self.complaint(disk)
            return disk_status(self._daemon, disk)["total"]["read"]["requests"] >= 64

        wait_until(lambda: all(map(works, self._jobs)), "fio to verify")

    def end(self):
        """Returns the number of requests, and the seconds that the slowest took."""
        figures = []
        for job in self._jobs.values():
            job.send_signal(signal.SIGINT)
            output = job.communicate(timeout=30)[0]
            (result,) = json.loads(output[output.index("{"):])["jobs"]
            assert result["error"] == 0
            figures += [result["read"], result["write"]]
        slowest = max(each["lat_ns"]["max"] for each in figures)
        return sum(each["total_ios"] for each in figures), slowest / 1e9


@contextlib.contextmanager
def load_on(box, daemon, files, front_end):
    load = Load(box, daemon, files, front_end)
    yield load
    requests, pause = load.end()
    print(f"{front_end}: {requests} requests, longest pause {pause:.3f} s")
    assert pause < LONGEST_PAUSE


def test_the_load_notices_a_block_that_was_right_before(box):
    daemon = box.serve()
    load = Load(box, daemon, box.dir, "nbd")
    wait_until(lambda: disk_status(daemon, "a")["total"]["write"]["bytes"] > SPAN, "a whole pass")
    meddler = box.connect(daemon.uri("a"))
    stale = meddler.pread(SPAN, 0)
    assert "verify:" in wait_until(lambda: meddler.pwrite(stale, 0) or load.complaint("a"), "fio to complain")


@on_both_front_ends
def test_kills_of_the_engine_cost_a_short_pause_and_nothing_else(box, front_end):
    daemon, files = serve_files(box)
    generator = random.Random(1)
    with load_on(box, daemon, files, front_end) as load:
        for kill in range(KILLS):
            time.sleep(generator.uniform(0, 0.1))
            daemon.kill()
            if kill % 4 == 3:  # once more, while it starts or greets its front ends
                daemon.start(wait=False)
                time.sleep(generator.uniform(0, 0.08))
                daemon.kill()
            daemon.start()
            load.await_progress()


@on_both_front_ends
def test_front_ends_work_on_through_an_upgrade(box, monkeypatch, front_end):
    installed = box.dir / "installed"
    installed.mkdir()
    for name in (FAIRDISK.name, PLUGIN.name, "fairdisk-fuse"):
        shutil.copy(OLD_BUILD_DIR / name, installed)
    monkeypatch.setattr(harness, "FAIRDISK", installed / FAIRDISK.name)
    daemon, files = serve_files(box)
    with load_on(box, daemon, files, front_end) as load:
        monkeypatch.undo()
        shutil.rmtree(installed)
        for end in (daemon.stop, daemon.kill):
            end()
            daemon.start()
            load.await_progress()
