"""Clients on every path race with attach, stop, set, reload, kills and restarts.

Each writer counts up: it reads the disk's count, and writes and flushes the next. A number comes twice
if two writers overlap, or if a flushed write is lost.
"""

import os
import random
import subprocess
import sys
import time

import pytest

from files import serve_files
from harness import FAIRDISK, free_ports, need_root, on_both_servers, wait_until

SEEDS = range(int(os.environ.get("FAIRDISK_RACE_SEEDS", 1)))
STEPS = int(os.environ.get("FAIRDISK_RACE_STEPS", 30))

# It writes elsewhere first, since reading takes no lease.
WRITER = """
import mmap, os, random, subprocess, sys, time, nbd
way, place, stop, seed, *command = sys.argv[1:]
chance = random.Random(seed)

def count(read, write, flush):
    write(bytes(4096), 8192)
    for _ in range(chance.randint(1, 5)):
        number = int.from_bytes(read(4096, 0)[:8], "little") + 1
        time.sleep(chance.random() / 200)
        write(number.to_bytes(4096, "little"), 0)
        flush()
        print(number, flush=True)

def through_nbd(uri):
    disk = nbd.NBD()
    disk.connect_uri(uri)
    count(disk.pread, disk.pwrite, disk.flush)

def through_file(path):
    fd, block = os.open(path, os.O_RDWR | os.O_DIRECT), mmap.mmap(-1, 4096)
    def read(size, offset):
        os.preadv(fd, [block], offset)
        return block
    def write(data, offset):
        block[:] = data
        os.pwrite(fd, block, offset)
    try:
        count(read, write, lambda: os.fsync(fd))
    finally:
        os.close(fd)

while not os.path.exists(stop):
    try:
        if way == "nbd":
            through_nbd(place)
        elif way == "file":
            through_file(place)
        else:
            ask = lambda verb: subprocess.run([*command, verb, "a"], capture_output=True, text=True)
            if (attached := ask("attach")).returncode == 0:
                through_file(attached.stdout.strip())
            ask("detach")
    except (OSError, nbd.Error):
        pass
    time.sleep(chance.random() / 10)
"""


@on_both_servers
@pytest.mark.parametrize("seed", SEEDS)
def test_writers_never_overlap_and_nothing_flushed_is_lost(box, seed):
    need_root()
    address = f"127.0.0.1:{free_ports(1)[0]}"
    daemon, files = serve_files(box, {"a": {"size": "1MiB", "tcp": address, "insecure_tcp": True}})
    ways = [("nbd", daemon.uri("a"))] * 2 + [("nbd", f"nbd://{address}"), ("file", files / "a"),
                                             ("device", "")]
    logs = [box.dir / f"counts-{index}" for index in range(len(ways))]
    writers = [box.spawn(sys.executable, "-c", WRITER, *way, box.dir / "stop", f"{seed}{log.name}", FAIRDISK,
                         stdout=box.enter_context(open(log, "w")),
                         env={**os.environ, "FAIRDISK_RUN_DIR": box.run_dir})
               for way, log in zip(ways, logs)]

    def ask(*words):
        return subprocess.run([FAIRDISK, *words, "--run-dir", box.run_dir],
                              capture_output=True).returncode == 0

    def stop():
        if ask("stop"):
            daemon.process.wait()
            daemon.start()

    def kill():
        daemon.kill()
        daemon.start()

    def toggle():
        ask("set", "a", "read_only=true")
        assert ask("set", "a", "read_only=false")

    box.callback(ask, "stop", "--force")
    chance = random.Random(seed)
    for _ in range(STEPS):
        chance.choice([stop, kill, daemon.restart, toggle, lambda: ask("reload")])()
        time.sleep(chance.random() / 4)
    wait_until(lambda: all(log.stat().st_size or writer.poll() for log, writer in zip(logs, writers)),
               "a turn for every writer")
    (box.dir / "stop").touch()
    assert [writer.wait() for writer in writers] == [0] * len(writers)
    daemon.command("detach", "a")

    counts = [int(line) for log in logs for line in log.read_text().split()]
    assert len(counts) == len(set(counts))
    assert int.from_bytes(box.connect(daemon.uri("a")).pread(8, 0), "little") >= max(counts)
    daemon.command("stop")
