"""Tenants and disks come and go, and the daemon and its FUSE front end stay the size that they were.

It takes seconds. For a soak, set FAIRDISK_SOAK_SECONDS=1200, and run pytest with -s for the figures. It then
rests between rounds, and takes about a tenth of a core.
"""

import itertools
import os
import random
import signal
import statistics
import subprocess
import time

import pytest

import nuisances
from files import front_end, serve_files
from harness import KIB, MIB, wait_until
from processes import children, descriptors, mappings, private_bytes, sanitized, threads
from test_clients import alarms, die_under_load
from test_live import ask
from test_metrics import scrape

SECONDS = float(os.environ.get("FAIRDISK_SOAK_SECONDS", 0))
LEAST_ROUNDS = 20

# How much the last quarter of the samples may lie above the second. In 20 minutes that is some 400 bytes a
# round. Allocators settle slowly, so a short run finds only large leaks of memory.
SLACK = {"descriptors": 0, "threads": 0, "children": 0, "files": 0, "mappings": 8, "memory": 512 * KIB}

# io_uring starts and ends workers as it sees fit.
KERNEL_THREADS = "iou-"


def sample(daemon, fuse):
    counts = {("daemon", "files"): sum(1 for _ in daemon.run_dir.rglob("*"))}
    for who, pid in (("daemon", daemon.pid), ("fuse", fuse.pid)):
        counts |= {(who, "descriptors"): descriptors(pid), (who, "children"): len(children(pid)),
                   (who, "threads"): sum(not name.startswith(KERNEL_THREADS) for name in threads(pid))}
        if not sanitized(pid):
            counts |= {(who, "mappings"): mappings(pid), (who, "memory"): private_bytes(pid)}
    return counts


def growth(samples, sample_again):
    """What has grown. The first quarter is for warming up, and what was just leaving gets time to go."""
    quarter = len(samples) // 4
    grown = {}
    for who, what in samples[0]:
        medians = [statistics.median_low(one[who, what] for one in samples[n * quarter:(n + 1) * quarter])
                   for n in range(4)]
        print(f"{who:7}{what:12}", *(f"{median:10}" for median in medians))
        if medians[3] > (limit := max(medians[:2]) + SLACK[what]):
            grown[who, what] = limit
    deadline = time.monotonic() + 5
    while grown and time.monotonic() < deadline:
        time.sleep(0.1)
        now = sample_again()
        grown = {key: limit for key, limit in grown.items() if now[key] > limit}
    return [" ".join(key) for key in grown]


class Tenants:
    def __init__(self, box, daemon, files):
        self.box, self.daemon, self.files = box, daemon, files
        self.generator = random.Random(1)
        self.resident = box.connect(daemon.uri("b"))  # stays throughout

    def round(self, number):
        name = f"v{number}"
        self.admin("POST", "/disks", {"name": name, "size": "2MiB", "group": "g"})
        for act in (self.use_nbd, self.use_file, self.die_on_nbd, self.die_on_file, self.misbehave):
            act(name)
        self.admin("PATCH", f"/disks/{name}", {"size": "4MiB", "limit_iops": 5000, "weight": 1 + number % 99})
        self.admin("GET", "/status")
        scrape(self.daemon)
        self.admin("POST", "/reload")
        wait_until(lambda: ask(self.daemon, "DELETE", f"/disks/{name}")[0] == 200, "the disk to be free")
        self.resident.pwrite(self.data, 0)
        assert self.resident.pread(len(self.data), 0) == self.data

    def admin(self, *request):
        status, answer = ask(self.daemon, *request)
        assert status < 300, answer

    def use_nbd(self, name):
        self.data = self.generator.randbytes(self.generator.randrange(1, 64 * KIB))
        client = self.box.connect(self.daemon.uri(name))
        client.pwrite(self.data, 100)
        client.flush()
        client.shutdown()

    def use_file(self, name):
        with open(self.files / name, "r+b", buffering=0) as file:
            assert file.read(100 + len(self.data)) == bytes(100) + self.data
            file.write(self.data)

    def die_on_nbd(self, _):
        die_under_load(self.daemon, self.generator)

    def die_on_file(self, name):
        path = self.files / name
        with subprocess.Popen(["cat", *[path] * 1000], stdout=subprocess.PIPE) as reader:
            reader.stdout.read(self.generator.randrange(1, MIB))
            reader.send_signal(signal.SIGKILL)

    def misbehave(self, name):
        for socket in (f"disks/{name}.sock", "admin.sock", "engine.sock"):
            nuisances.dial(self.box.run_dir / socket).close()


def soak(box, server, seconds, leak=lambda daemon: None):
    daemon, files = serve_files(box, nbd={"server": server}, groups={"g": {}})
    fuse = front_end(box, daemon)
    tenants = Tenants(box, daemon, files)
    samples = []
    end = time.monotonic() + seconds
    for number in itertools.count():
        started = time.monotonic()
        if number >= LEAST_ROUNDS and started >= end:
            break
        tenants.round(number)
        leak(daemon)
        wait_until(lambda: len(children(daemon.pid)) <= 2, "the front ends to go")
        wait_until(lambda: daemon.status()["pool"]["unerased_bytes"] == 0, "the erasing thread to end")
        if seconds:
            time.sleep(0.4)
        samples.append(sample(daemon, fuse))
    print(f"{server}: {len(samples)} rounds")
    assert not alarms(daemon)
    return growth(samples, lambda: sample(daemon, fuse))


@pytest.mark.parametrize("server", ["nbdkit", "direct"])
def test_nothing_grows_while_tenants_come_and_go(box, server):
    assert not soak(box, server, SECONDS)


def test_a_leak_is_noticed(box):
    kept, hidden = [], []

    def keep_a_channel(daemon):
        hidden.append(sanitized(daemon.pid))
        kept.append(nuisances.Channel(box.run_dir / "engine.sock", slots=1024))

    grown = soak(box, "direct", 0, keep_a_channel)
    assert "daemon descriptors" in grown
    assert {"daemon memory", "daemon mappings"} <= set(grown) or any(hidden)
