"""A write from a dead engine, front end or client never lands after a newer one, nor on another disk."""

import contextlib
import fcntl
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

# For something that must not happen. It would take a millisecond, and the test cannot fail for being slow.
GRACE = 0.2


class Holding(ModelDisk):
    """It can take requests in and answer none, so what it has been sent can be seen."""

    def __init__(self, box):
        super().__init__(box, 32 * MIB)
        self.command("slowdown 0.01")
        self.tables = {"device": {"path": str(self.path)}, "control": {"policy": "none"}}
        self._box = box
        self._writes = 0

    def hold(self):
        self._writes = self.counter("writes")
        self.command("hold 1")

    def release(self):
        self.command("hold 0")

    def await_write(self):
        self._box.callback(self.release)  # first of all, as a process that waits for it cannot be killed
        self._writes += 1
        wait_until(lambda: self.counter("writes") >= self._writes, "a write to reach the device")

    def check_no_write_follows(self):
        time.sleep(GRACE)
        assert self.counter("writes") == self._writes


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


def test_a_dead_engines_writes_keep_the_pool_locked(box):
    device = Holding(box)
    daemon = box.serve({"a": {"size": "8MiB"}}, **device.tables)
    old = box.connect(daemon.uri("a"))
    device.hold()
    send_write(old, OLD)
    device.await_write()
    daemon.process.kill()
    time.sleep(GRACE)
    with open(device.path, "rb") as pool, pytest.raises(BlockingIOError):
        fcntl.flock(pool, fcntl.LOCK_EX | fcntl.LOCK_NB)
    device.release()
    daemon.start()


def test_the_next_engine_waits_for_that_lock(box):
    daemon = box.serve()
    client = box.connect(daemon.uri("a"))
    daemon.kill()
    with open(box.pool, "rb") as pool:
        fcntl.flock(pool, fcntl.LOCK_EX)
        write = send_write(client, NEW)
        daemon.start(wait=False)
        assert client.poll(int(2 * GRACE * 1000)) == 0
    await_reply(client, write)


@pytest.mark.parametrize("dies", ["client", "direct-client", "nbdkit", "fuse"])
def test_a_new_clients_write_waits_for_a_dead_ones(box, dies):
    device = Holding(box)
    server = "direct" if dies == "direct-client" else "nbdkit"
    daemon, files = serve_files(box, {"a": {"size": "8MiB"}}, nbd={"server": server}, **device.tables)
    victim = front_end(box, daemon)
    device.hold()
    if dies == "fuse":
        box.spawn("dd", "if=/dev/urandom", f"of={files}/a", "bs=4096", "count=1", "status=none")
    else:
        old, victim = connect(box, daemon) if server == "nbdkit" else (box.connect(daemon.uri("a")), None)
        send_write(old, OLD)
    device.await_write()
    if dies == "client":
        victim.signal(signal.SIGSTOP)  # so the engine must notice by itself
    if dies.endswith("client"):
        hang_up(old)
    else:
        victim.signal(signal.SIGKILL)
        assert victim.ends()

    new = box.connect(daemon.uri("a"))
    write = send_write(new, NEW)
    send_write(new, NEW, offset=MIB)  # which has nothing to wait for
    device.await_write()
    device.check_no_write_follows()
    device.release()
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
    create = ["disk", "create", "a", "--size", "8MiB"]
    daemon.command(*create)
    old, nbdkit = connect(box, daemon)
    daemon.kill()
    write = send_write(old, OLD)
    nbdkit.signal(signal.SIGSTOP)
    daemon.start()
    daemon.command("disk", "remove", "a", "--yes")
    daemon.command(*create)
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
        fairdisk("init", "--force", daemon.config)
        daemon.start()
        assert isinstance(write.exception(timeout=30), OSError)
    assert box.connect(daemon.uri("a")).pread(len(OLD), 0) == bytes(len(OLD))


def test_by_hand_a_new_client_neither_overtakes_a_dead_one_nor_is_overtaken(box):
    device = Holding(box)
    daemon = box.serve({"a": {"size": "8MiB"}}, **device.tables)
    nbdkit = Nbdkit(box, daemon.config, listen=("-U", box.dir / "nbdkit.sock", "--threads=1"))
    old = box.connect(nbdkit.uri("a"))
    device.hold()
    writes = [send_write(old, OLD) for _ in range(8)]  # all but one stay in the socket
    device.await_write()
    hang_up(old, socket.SHUT_WR)  # as a dead client over TCP; nbdkit 1.32 may abort if it cannot reply

    new = box.connect(nbdkit.uri("a"))
    write = send_write(new, NEW)
    device.check_no_write_follows()
    device.release()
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
