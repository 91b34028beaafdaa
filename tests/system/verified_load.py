"""fio jobs that verify what they write, while a test takes their engine away."""

import contextlib
import json
import os
import signal
from subprocess import PIPE, STDOUT

from files import disk_status, fio
from harness import MIB, need, wait_until

LONGEST_PAUSE = 2 if "FAIRDISK_KILLS" in os.environ else 20
SPAN = 4 * MIB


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
