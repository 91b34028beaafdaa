"""A write from a dead engine, front end or client never lands after a newer one, nor on another disk."""

import contextlib
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import nbd
import pytest

from devices import ModelDisk
from files import depth, front_end, open_file, serve_files
from harness import MIB, fairdisk, wait_until
from processes import Descendant, children
from test_nbdkit import Nbdkit

OLD, NEW = b"o" * 4096, b"n" * 4096
STALL = 0.8


class Stalling(ModelDisk):
    """It takes requests in while it stalls, so what it has been sent can be seen."""

    def __init__(self, box):
        super().__init__(box, 64 * MIB)
        self.tables = {"device": {"path": str(self.path)}, "control": {"policy": "none"}}
        self._until = 0

    def stall(self):
        self._until = time.monotonic() + STALL
        self.command(f"stall_ms {STALL * 1000}")

    def requests(self):
        counters = dict(line.split() for line in self.path.with_name("ctl").read_text().splitlines())
        return int(counters["reads"]) + int(counters["writes"])

    @contextlib.contextmanager
    def holding_a_write(self):
        """The block sends that write."""
        before = self.requests()
        self.stall()
        yield
        wait_until(lambda: self.requests() > before, "the write to reach the device")
        self._held = self.requests()

    def check_nothing_follows(self):
        """On a machine so slow that the stall is over, this proves nothing, and passes."""
        while (requests := self.requests()) and time.monotonic() < self._until:
            assert requests == self._held
            time.sleep(0.01)


def send_write(handle, data, offset=0):
    return handle.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(data)), offset)


def await_reply(handle, cookie):
    while not handle.aio_command_completed(cookie):
        assert handle.poll(30_000), "no reply"


def hang_up(handle, how=socket.SHUT_RDWR):
    with socket.socket(fileno=os.dup(handle.aio_get_fd())) as connection:
        connection.shutdown(how)


def connect(box, daemon, disk="a"):
    """Returns a client and its nbdkit."""
    before = children(daemon.pid)
    handle = box.connect(daemon.uri(disk))
    (pid,) = children(daemon.pid) - before
    return handle, Descendant(box, pid)


def test_the_next_engine_waits_for_a_dead_ones_writes(box):
    device = Stalling(box)
    daemon = box.serve({"a": {"size": "8MiB"}}, **device.tables)
    old = box.connect(daemon.uri("a"))
    with device.holding_a_write():
        send_write(old, OLD)
    daemon.process.kill()
    hang_up(old)
    daemon.start(wait=False)
    device.check_nothing_follows()
    wait_until(lambda: fairdisk("status", "--run-dir", box.run_dir, check=False).returncode == 0, "the engine")


@pytest.mark.parametrize("dies", ["client", "nbdkit", "fuse"])
def test_a_new_clients_write_waits_for_a_dead_ones(box, dies):
    device = Stalling(box)
    daemon, files = serve_files(box, {"a": {"size": "8MiB"}}, **device.tables)
    fuse = front_end(box, daemon)
    old, nbdkit = connect(box, daemon)
    with device.holding_a_write():
        if dies == "fuse":
            box.spawn("dd", "if=/dev/urandom", f"of={files}/a", "bs=4096", "count=1", "status=none")
        else:
            send_write(old, OLD)
    if dies == "client":
        nbdkit.signal(signal.SIGSTOP)  # so the engine must notice by itself
        hang_up(old)
    else:
        victim = fuse if dies == "fuse" else nbdkit
        victim.signal(signal.SIGKILL)
        assert victim.ends()

    new = box.connect(daemon.uri("a"))
    write = send_write(new, NEW)
    device.check_nothing_follows()
    await_reply(new, write)
    assert new.pread(len(NEW), 0) == NEW


@pytest.mark.parametrize("restart", [False, True], ids=["same-engine", "next-engine"])
def test_a_front_end_that_wakes_late_drops_its_dead_clients_writes(box, restart):
    daemon = box.serve()
    old, nbdkit = connect(box, daemon)
    nbdkit.signal(signal.SIGSTOP)
    for _ in range(16):
        send_write(old, OLD)
    hang_up(old)
    if restart:
        daemon.kill()
        daemon.start()
    new = box.connect(daemon.uri("a"))
    new.pwrite(NEW, 0)
    nbdkit.signal(signal.SIGCONT)
    assert nbdkit.ends()
    wait_until(lambda: depth(daemon, "a") == 0, "the engine to finish")
    assert new.pread(len(NEW), 0) == NEW


def test_a_front_end_that_wakes_late_never_writes_to_a_new_disk_in_the_old_ones_place(box):
    daemon = box.serve({})

    def disk(*arguments):
        fairdisk("disk", *arguments, "--run-dir", box.run_dir)

    disk("create", "a", "--size", "8MiB")
    old, nbdkit = connect(box, daemon)
    daemon.kill()
    write = send_write(old, OLD)
    nbdkit.signal(signal.SIGSTOP)
    daemon.start()
    disk("remove", "a", "--yes")
    disk("create", "a", "--size", "8MiB")
    nbdkit.signal(signal.SIGCONT)
    with pytest.raises(nbd.Error):
        await_reply(old, write)
    assert box.connect(daemon.uri("a")).pread(len(OLD), 0) == bytes(len(OLD))


def test_an_open_file_never_reaches_a_new_disk_of_its_name(box):
    daemon, files = serve_files(box)
    file = open_file(box, files / "a")
    daemon.kill()
    with ThreadPoolExecutor() as pool:
        write = pool.submit(file.write, OLD)
        box.pool.unlink()
        daemon.start()
        assert isinstance(write.exception(timeout=30), OSError)
    assert box.connect(daemon.uri("a")).pread(len(OLD), 0) == bytes(len(OLD))


def test_by_hand_a_new_client_neither_overtakes_a_dead_one_nor_is_overtaken(box):
    device = Stalling(box)
    daemon = box.serve({"a": {"size": "8MiB"}}, **device.tables)
    nbdkit = Nbdkit(box, daemon.config, listen=("-U", box.dir / "nbdkit.sock", "--threads=1"))
    old = box.connect(nbdkit.uri("a"))
    with device.holding_a_write():
        writes = [send_write(old, OLD) for _ in range(8)]  # all but one stay in the socket
    hang_up(old, socket.SHUT_WR)  # as a dead client over TCP; nbdkit 1.32 may abort if it cannot reply

    new = box.connect(nbdkit.uri("a"))
    write = send_write(new, NEW)
    device.check_nothing_follows()
    await_reply(new, write)
    with contextlib.suppress(nbd.Error):
        await_reply(old, writes[-1])
    assert new.pread(len(NEW), 0) == NEW


def test_by_hand_a_client_that_only_stops_sending_is_served(box):
    nbdkit = Nbdkit(box, box.serve().config, listen=("-U", box.dir / "nbdkit.sock", "--threads=1"))
    client = box.connect(nbdkit.uri("a"))
    writes = [send_write(client, NEW, index * len(NEW)) for index in range(16)]
    hang_up(client, socket.SHUT_WR)
    for write in writes:
        await_reply(client, write)
