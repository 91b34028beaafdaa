"""Front ends outlive an upgrade, so each release's channel is spelled out here, and must not be edited."""

import mmap
import socket
import struct
from errno import EIO

import nbd
import pytest

from devices import ModelDisk
from files import front_end, open_file, serve_files
from harness import MIB, wait_until

MAGIC = 0x6b736466
HELLO = struct.Struct("<IIHHII16s")  # magic, version, kind, intent, slots, window, UUID; then a name
ANSWER = struct.Struct("<IIQ16sII")  # magic, kind, size, UUID, sector size, writing; then a reason
OPEN, JOIN = 1, 2
RESUME, WRITE = 0, 1
REFUSAL, GRANT = 0, 2


def say_hello(box, hello):
    link = box.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
    link.settimeout(30)
    link.connect(str(box.run_dir / "engine.sock"))
    link.send(hello)
    answer, passed, _, _ = socket.recv_fds(link, 8192, 1)
    return link, answer, passed


class Version2:
    """A front end with one slot."""

    RING, ANSWERS, SLOT, BUFFER = 64, 8256, 16448, 86016
    READ, WRITE, FLUSH = 0, 1, 2
    ANSWERED = 2

    def __init__(self, box, kind, intent, uuid=b"", name=b""):
        self._link, answer, (memory,) = say_hello(box, HELLO.pack(MAGIC, 2, kind, intent, 1, 1, uuid) + name)
        magic, kind, self.size, self.uuid, _, writing = ANSWER.unpack_from(answer)
        assert (magic, kind, writing) == (MAGIC, GRANT, 0)
        with open(memory, "r+b") as file:
            self._memory = mmap.mmap(file.fileno(), self.BUFFER + MIB + 4096)
        self._sent = 0

    def call(self, op, offset=0, data=b"", error=0):
        start = self.BUFFER + offset % 4096
        self._memory[start:start + len(data)] = data
        struct.pack_into("<IiIIQQ", self._memory, self.SLOT, 0, 0, op, 0, offset, len(data))
        cell = 8 * self._sent
        self._sent += 1
        struct.pack_into("<I", self._memory, self.RING + cell, self._sent)
        self._link.send(b"\0")
        wait_until(lambda: struct.unpack_from("<II", self._memory, self.ANSWERS + cell) == (self._sent, 0),
                   "an answer")
        assert struct.unpack_from("<Ii", self._memory, self.SLOT) == (self.ANSWERED, error)
        return self._memory[start:start + len(data)]


def test_a_front_end_of_version_2_is_served(box):
    daemon = box.serve()
    first = Version2(box, OPEN, WRITE, name=b"a")
    assert first.size == 32 * MIB
    first.call(Version2.WRITE, 5000, b"old front end")
    daemon.restart()
    again = Version2(box, JOIN, RESUME, uuid=first.uuid)
    again.call(Version2.WRITE, 5000, b"its")
    again.call(Version2.FLUSH)
    assert again.call(Version2.READ, 5000, bytes(13)) == b"its front end"


def test_a_front_end_of_version_2_that_resumes_is_held_to_every_loss_of_its_disk(box):
    device = ModelDisk(box, 32 * MIB)
    device.command("slowdown 0.01")
    daemon = box.serve({"a": {"size": "4MiB"}}, device={"path": str(device.path)})
    loser = Version2(box, OPEN, WRITE, name=b"a")
    loser.call(Version2.WRITE, 0, b"lost")
    device.command(f"fault {EIO} ops=flush times=1")
    loser.call(Version2.FLUSH, error=EIO)
    later = Version2(box, OPEN, WRITE, name=b"a")
    later.call(Version2.FLUSH)
    daemon.restart()
    Version2(box, JOIN, RESUME, uuid=later.uuid).call(Version2.FLUSH, error=EIO)  # it could be either of them
    Version2(box, OPEN, WRITE, name=b"a").call(Version2.FLUSH)


@pytest.mark.parametrize("version", [1, 1000])
def test_a_front_end_of_an_unknown_version_is_told_so(box, version):
    box.serve()
    _, answer, _ = say_hello(box, struct.pack("<II", MAGIC, version))
    assert ANSWER.unpack_from(answer)[:2] == (MAGIC, REFUSAL)
    assert f"channel version {version} ".encode() in answer[ANSWER.size:]


def refuse_next_front_end(box, reason):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as engine:
        engine.settimeout(30)
        (box.run_dir / "engine.sock").unlink()
        engine.bind(str(box.run_dir / "engine.sock"))
        engine.listen()
        with engine.accept()[0] as link:
            link.recv(8192)
            link.send(ANSWER.pack(MAGIC, REFUSAL, 0, b"", 0, 0) + reason.encode())


@pytest.mark.parametrize("way", ["nbd", "fuse"])
def test_a_front_end_that_a_later_engine_refuses_says_why(box, way):
    daemon, files = serve_files(box)
    front_end(box, daemon)
    client = box.connect(daemon.uri("a")) if way == "nbd" else open_file(box, files / "a")
    daemon.kill()
    refuse_next_front_end(box, "your version is too old")
    with pytest.raises((nbd.Error, OSError)):
        client.pread(1, 0) if way == "nbd" else client.read(1)
    wait_until(lambda: "your version is too old" in daemon.log(), "the reason")
