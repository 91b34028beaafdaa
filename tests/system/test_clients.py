"""Clients come, go and die, and so does the engine."""

import contextlib
import os
import random
import resource
import signal
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import nbd
import pytest

from harness import KIB, MIB, fairdisk, on_both_servers, unix_uri, wait_until
from processes import Descendant, channels, children, cpu_seconds, descriptors, resident_bytes, sanitized

READ, WRITE = 0, 1
BLOCK = 16 * KIB


class RawClient:
    """Sends requests and reads no reply, which no NBD library will do."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(str(path))
        self.socket.settimeout(30)
        with self.socket.makefile("rb") as stream:
            assert stream.read(18).startswith(b"NBDMAGIC")
            fixed_newstyle_no_zeroes, export_name = 3, 1
            self.socket.sendall(struct.pack(">I8sII", fixed_newstyle_no_zeroes, b"IHAVEOPT", export_name, 0))
            assert len(stream.read(10)) == 10

    def send(self, command, offset, length, flags=0):
        header = struct.pack(">IHHQQI", 0x25609513, flags, command, 0, offset, length)
        self.socket.sendall(header + (b"\xdd" * length if command == WRITE else b""))


@contextlib.contextmanager
def verifying(box, uri):
    """Writes to the first MiB and reads back, 16 at a time, from before the block until after it."""
    handle = box.connect(uri)
    stop = threading.Event()

    def work():
        generator = random.Random(1)
        last_round = False
        while not last_round:
            last_round = stop.is_set()
            blocks = {index * BLOCK: generator.randbytes(BLOCK) for index in generator.sample(range(64), 16)}
            cookies = [handle.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(data)), offset)
                       for offset, data in blocks.items()]
            for cookie in cookies:
                while not handle.aio_command_completed(cookie):
                    assert handle.poll(30_000), "no reply"
            assert all(handle.pread(BLOCK, offset) == data for offset, data in blocks.items())
        handle.shutdown()

    with ThreadPoolExecutor() as pool:
        worker = pool.submit(work)
        try:
            yield
        finally:
            stop.set()
        worker.result()


def only_front_end(box, daemon):
    (pid,) = children(daemon.pid)
    return Descendant(box, pid)


def alarms(daemon):
    return [line for line in daemon.log().splitlines() if " info: " not in line and "O_DIRECT" not in line]


def die_under_load(daemon, generator):
    """To the server, a killed client is a socket that closes with requests and replies unread."""
    client = RawClient(daemon.socket("a"))
    for _ in range(64):
        command, length = generator.choice([(READ, 4 * KIB), (WRITE, KIB)])
        client.send(command, generator.randrange(MIB, 16 * MIB), length)
    for _ in range(generator.randrange(64)):
        client.send(READ, MIB, 256 * KIB)
    time.sleep(generator.random() / 100)
    client.socket.close()


@on_both_servers
def test_fifty_dying_clients_disturb_nobody_and_leak_nothing(box):
    daemon = box.serve(prefix=("env", "--chdir", box.dir), nbd={"reconnect": "1s"})
    resource.prlimit(daemon.pid, resource.RLIMIT_CORE, (resource.getrlimit(resource.RLIMIT_CORE)[1],) * 2)

    def kill_clients(count):
        generator = random.Random(count)
        with verifying(box, daemon.uri("a")), verifying(box, daemon.uri("b")):
            for _ in range(count):
                die_under_load(daemon, generator)
        wait_until(lambda: not children(daemon.pid) and not channels(daemon.pid), "the front ends to go")

    kill_clients(5)
    open_before, memory_before = descriptors(daemon.pid), resident_bytes(daemon.pid)
    kill_clients(50)
    wait_until(lambda: descriptors(daemon.pid) <= open_before, "descriptors to be closed")
    assert resident_bytes(daemon.pid) < memory_before + 2 * MIB or sanitized(daemon.pid)
    assert not alarms(daemon)
    assert not list(box.dir.glob("core*"))


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_a_client_lives_through_the_end_of_the_engine(box, how):
    daemon = box.serve()
    with verifying(box, daemon.uri("a")):
        only_front_end(box, daemon)
        for _ in range(3):
            time.sleep(0.1)
            os.killpg(daemon.pid, how)  # the whole group, as a terminal does
            daemon.process.wait(timeout=5)
            daemon.start()
    assert not alarms(daemon)


def test_the_writes_of_a_client_that_died_waiting_never_land(box):
    daemon = box.serve()
    client = RawClient(daemon.socket("a"))
    front_end = only_front_end(box, daemon)
    daemon.kill()
    for index in range(64):  # more than nbdkit has workers
        client.send(WRITE, index * 512, 512)
    assert not front_end.ends(timeout=0.2)
    client.socket.close()
    assert front_end.ends()

    daemon.start()
    assert box.connect(daemon.uri("a")).pread(64 * 512, 0) == bytes(64 * 512)
    assert not alarms(daemon)


def test_a_client_is_cut_off_when_no_engine_comes(box):
    daemon = box.serve(nbd={"reconnect": "200ms"})
    handle = box.connect(daemon.uri("a"))
    front_end = only_front_end(box, daemon)
    daemon.stop()
    with pytest.raises(nbd.Error):
        handle.pread(512, 0)
    assert front_end.ends()
    assert "disk a: closing a connection: no engine answered" in daemon.log()


def test_a_client_never_reaches_a_new_disk_of_the_same_name(box):
    daemon = box.serve()
    handle = box.connect(daemon.uri("a"))
    only_front_end(box, daemon)
    daemon.stop()
    fairdisk("init", "--force", daemon.config)
    daemon.start()
    with pytest.raises(nbd.Error):
        handle.pwrite(b"old", 0)
    assert box.connect(daemon.uri("a")).pread(3, 0) == bytes(3)


@on_both_servers
def test_a_socket_leads_to_its_own_disk_only(box):
    daemon = box.serve()
    box.connect(daemon.uri("a")).pwrite(b"mine", 0)
    assert box.connect(unix_uri(daemon.socket("a"), "a")).pread(4, 0) == b"mine"
    with pytest.raises(nbd.Error):
        box.connect(unix_uri(daemon.socket("a"), "b"))
    assert "no other export" in daemon.log()


@on_both_servers
def test_a_client_that_breaks_the_protocol_is_dropped_without_an_abort(box):
    daemon = box.serve()
    client = RawClient(daemon.socket("a"))
    for _ in range(16):
        client.send(READ, 0, MIB)
    client.socket.sendall(bytes(28))
    with contextlib.suppress(ConnectionResetError):
        while client.socket.recv(MIB):
            pass
    wait_until(lambda: not children(daemon.pid), "the front end to go")
    assert "magic" in daemon.log()
    assert "Assertion" not in daemon.log() and "SIGABRT" not in daemon.log()


@on_both_servers
def test_a_daemon_out_of_descriptors_waits_without_spinning(box):
    daemon = box.serve()
    limits = resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    with ThreadPoolExecutor() as pool:
        connecting = pool.submit(box.connect, daemon.uri("a"))
        try:
            wait_until(lambda: "new connections wait" in daemon.log(), "a complaint")
            before = cpu_seconds(daemon.pid)
            time.sleep(0.5)
            assert cpu_seconds(daemon.pid) - before < 0.1
        finally:
            resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, limits)
        assert connecting.result().pread(1, 0) == b"\0"
    assert len(alarms(daemon)) == 1


@on_both_servers
def test_one_disk_cannot_have_every_process(box):
    daemon = box.serve()
    assert not children(daemon.pid)

    def greeted():
        connection = box.enter_context(socket.socket(socket.AF_UNIX))
        connection.connect(str(daemon.socket("a")))
        return bool(connection.recv(1))

    assert sum(greeted() for _ in range(130)) == 128
    assert box.connect(daemon.uri("b")).pread(1, 0) == b"\0"
    assert len(alarms(daemon)) == 1
