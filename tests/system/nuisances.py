"""Clients and front ends that misbehave. Each runs in a process of its own: see start()."""

import collections
import contextlib
import itertools
import mmap
import os
import random
import resource
import signal
import socket
import struct
import subprocess
import sys
import threading
import time

MIB = 1 << 20


def start(box, nuisance, path, warm_up):
    """Runs nuisance(path) until the test ends, and returns its process after `warm_up` rounds."""
    process = box.spawn(sys.executable, "-B", __file__, nuisance.__name__, path, warm_up,
                        stdout=subprocess.PIPE)
    with process.stdout:
        assert process.stdout.readline(), "the nuisance has failed"
    return process


def allow_many_descriptors():
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


def dial(address):
    """A socket's path, or a port of loopback."""
    address = str(address)
    if address.isdigit():
        connection = socket.create_connection(("127.0.0.1", int(address)), timeout=1)  # on a full backlog
        connection.settimeout(30)
        return connection
    kind = socket.SOCK_SEQPACKET if address.endswith("engine.sock") else socket.SOCK_STREAM
    connection = socket.socket(socket.AF_UNIX, kind)
    connection.connect(address)  # waits for room in the backlog
    connection.settimeout(30)
    return connection


class Channel:
    """A front end's side of a channel to disk a, by the layout in core/channel."""

    RING, SLOTS = 64, 64 + 2 * 8 * 1024

    def __init__(self, engine_socket, slots=8, client=None, wait=True):
        self.socket = dial(engine_socket)
        version, open_by_name, write = 2, 1, 1
        hello = struct.pack("=4sIHHII16x", b"fdsk", version, open_by_name, write, slots, slots) + b"a"
        socket.send_fds(self.socket, [hello], [client(self.socket)] if client else [])
        if not wait:
            return
        answer, passed, _, _ = socket.recv_fds(self.socket, 8192, 1)
        if not passed:
            self.socket.close()
            raise ConnectionRefusedError(answer[40:].decode())
        self.memory = mmap.mmap(passed[0], 0)
        os.close(passed[0])

    def ring(self):
        self.socket.send(b"\0")


def rounds(act):
    """Makes a nuisance that does act(path, generator) over and over, whatever the other side thinks of it."""
    def nuisance(path):
        generator = random.Random(1)
        kept = collections.deque(maxlen=3000)  # what act() returns stays open
        while True:
            with contextlib.suppress(OSError):
                kept.append(act(path, generator))
            yield
    nuisance.__name__ = act.__name__
    return nuisance


# On any socket.

@rounds
def hoards_silent_connections(path, _):
    return dial(path)


@rounds
def connects_and_leaves(path, _):
    dial(path).close()


@rounds
def talks_nonsense(path, generator):
    with dial(path) as connection:
        connection.sendall(generator.randbytes(generator.randrange(20, 200)))
        while connection.recv(MIB):
            pass


# On an NBD socket.

def open_disk(path):
    connection = dial(path)
    connection.sendall(struct.pack(">I8sII", 3, b"IHAVEOPT", 1, 0))
    with connection.makefile("rb") as stream:
        stream.read(28)
    return connection


def read_request(offset, length):
    return struct.pack(">IHHQQI", 0x25609513, 0, 0, 0, offset, length)


@rounds
def connects_in_a_loop(path, _):
    open_disk(path).close()


def never_ends_its_handshake(path):
    while True:
        with contextlib.suppress(OSError), dial(path) as connection:
            connection.sendall(struct.pack(">I", 3))
            while connection.recv(MIB):
                connection.sendall(struct.pack(">8sII", b"IHAVEOPT", 3, 0))  # lists the exports
                yield


def never_ends_a_write(path):
    with open_disk(path) as connection:
        connection.sendall(struct.pack(">IHHQQI", 0x25609513, 0, 1, 0, 0, 32 * MIB) + b"\xff" * 512)
        while True:
            yield
            time.sleep(1)


def reads_no_reply(path):
    with open_disk(path) as connection:
        connection.settimeout(0.01)
        while True:
            with contextlib.suppress(TimeoutError):
                connection.sendall(read_request(0, 256 << 10) * 64)
            yield


def asks_past_the_end(path):
    with open_disk(path) as connection, connection.makefile("rb") as stream:
        while True:
            connection.sendall(read_request(1 << 50, 512) * 64)
            stream.read(16 * 64)
            yield


# On an HTTP socket.

def question(path):
    return b"GET /status" if path.endswith("admin.sock") else b"POST /VolumeDriver.List"


@rounds
def reads_no_answer(path, _):
    connection = dial(path)
    connection.sendall((question(path) + b" HTTP/1.1\r\n\r\n") * 200)
    return connection


@rounds
def never_ends_a_body(path, _):
    connection = dial(path)
    connection.sendall(b"POST / HTTP/1.1\r\nContent-Length: 1000000\r\n\r\n" + bytes(999_000))
    return connection


@rounds
def orders_changes_and_leaves(path, generator):
    target = b"/disks" if path.endswith("admin.sock") else b"/VolumeDriver.Remove"
    body = b'{"Name": "v%08d"}' % generator.randrange(10 ** 8)
    with dial(path) as connection:
        connection.sendall(b"POST %s HTTP/1.1\r\nContent-Length: %d\r\n\r\n%s" % (target, len(body), body))


# On the engine's socket.

@rounds
def floods_hellos(path, _):
    Channel(path, slots=1024, wait=False).socket.close()


@rounds
def hoards_channels(path, _):
    return Channel(path).socket


@rounds
def scribbles(path, generator):
    """Random requests, most of which are well-formed, and then random bytes."""
    channel = Channel(path)
    for slot in range(8):
        offset, length = (generator.getrandbits(generator.choice([10, 10, 20, 24, 64])) for _ in range(2))
        struct.pack_into("=IiIIQQ", channel.memory, Channel.SLOTS + 64 * slot, generator.randrange(4), 0,
                         generator.randrange(5), generator.getrandbits(32), offset, length)
        struct.pack_into("=II", channel.memory, Channel.RING + 8 * slot, slot + 1, slot)
    channel.ring()
    for _ in range(8):
        channel.memory[:Channel.SLOTS + 512] = generator.randbytes(Channel.SLOTS + 512)
        channel.ring()


@rounds
def rings_without_end(path, _):
    channel = Channel(path)
    while True:
        channel.ring()


# On a disk's file.

@rounds
def hoards_open_files(path, _):
    return open(path, "rb", buffering=0)


@rounds
def opens_and_closes(path, _):
    open(path, "rb", buffering=0).close()


def stops_with_reads_under_way(path):
    """Its threads stop too, so nobody takes their answers."""
    def read():
        with open(path, "rb", buffering=0) as file:
            while True:
                os.pread(file.fileno(), MIB, 0)

    for _ in range(16):
        threading.Thread(target=read, daemon=True).start()
    time.sleep(0.1)
    yield
    os.kill(os.getpid(), signal.SIGSTOP)


if __name__ == "__main__":
    allow_many_descriptors()
    running = globals()[sys.argv[1]](sys.argv[2])
    collections.deque(itertools.islice(running, int(sys.argv[3])), maxlen=0)
    print("warm", flush=True)
    collections.deque(running, maxlen=0)
