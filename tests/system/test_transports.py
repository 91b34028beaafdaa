"""What holds for an attached device on each transport that needs no module. The guests have nbd and ublk."""

import mmap
import os
import platform
import random
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from errno import EIO

import pytest

from devices import ModelDisk
from harness import KIB, MIB, run, wait_until
from paths import error_of
from processes import Descendant, context_switches, of_each_child, stat
from test_attach import ask, attach, refusal, release_by_hand, releasing, serve, size_of

SECTOR = 512
HAS_LOOP = [int(part) for part in re.findall(r"\d+", platform.release())[:2]] >= [6, 9]
needs_loop = pytest.mark.skipif(not HAS_LOOP, reason="the loop transport needs Linux 6.9")
on_both = pytest.mark.parametrize("transport", [pytest.param("loop", marks=needs_loop), "loop-file"])
ONE = {"a": {"size": "16MiB"}}


class Device:
    """Direct IO."""

    def __init__(self, box, path):
        self._file = box.enter_context(open(os.open(path, os.O_RDWR | os.O_DIRECT), "r+b", buffering=0))

    def write(self, offset, data):
        aligned = mmap.mmap(-1, len(data))
        aligned.write(data)
        assert os.pwrite(self._file.fileno(), aligned, offset) == len(data)

    def read(self, offset, length):
        aligned = mmap.mmap(-1, length)
        assert os.preadv(self._file.fileno(), [aligned], offset) == length
        return aligned[:]

    def flush(self):
        os.fsync(self._file.fileno())

    def close(self):
        self._file.close()


def keeper_of(box, daemon):
    def keepers():
        return [pid for pid, text in of_each_child(daemon.pid, stat).items() if "(fairdisk-keeper) S" in text]

    return Descendant(box, *wait_until(keepers, "a keeper"))


@on_both
def test_any_sectors_read_back_and_the_list_names_the_transport(box, transport):
    pool = box.loop_device(box.file("backing", 64 * MIB), 4096)
    daemon = serve(box, ONE, device={"path": str(pool)}, attach={"transport": transport})
    path = attach(daemon, "a")
    assert daemon.disk("a")["transport"] == transport
    assert f"{path}  {transport} " in ask(daemon, "disk", "list").stdout

    device, model, chance = Device(box, path), bytearray(16 * MIB), random.Random(1)
    for _ in range(150):
        length = SECTOR * chance.choice([1, 7, 8, 9, 255, 2048, 2049, 5000])
        offset = SECTOR * chance.randrange((len(model) - length) // SECTOR)
        if chance.random() < 0.1:
            run("blkdiscard", "-fz", "-o", str(offset), "-l", str(length), path)
            model[offset:offset + length] = bytes(length)
        elif chance.random() < 0.5:
            model[offset:offset + length] = chance.randbytes(length)
            device.write(offset, model[offset:offset + length])
        else:
            assert device.read(offset, length) == model[offset:offset + length]
    assert device.read(0, len(model)) == model


@on_both
def test_what_was_flushed_outlasts_kills_and_power_cuts_under_load(box, transport):
    modeldisk = ModelDisk(box, 64 * MIB)
    modeldisk.command("slowdown 0.05", "volatile 1")
    daemon = serve(box, ONE, device={"path": str(modeldisk.path)}, attach={"transport": transport})
    device, chance = Device(box, attach(daemon, "a")), random.Random(2)
    for cut in range(1, 7):
        flushed = chance.randbytes(256 * KIB)
        device.write(cut * MIB, flushed)
        device.flush()
        with ThreadPoolExecutor(8) as threads:
            modeldisk.command("hold 1")
            reads = [threads.submit(device.read, cut * MIB + part * 4096, 4096) for part in range(7)]
            write = threads.submit(device.write, 0, flushed)
            wait_until(lambda: daemon.disk("a")["in_flight_requests"] > 0, "requests to be at the device")
            daemon.process.kill()
            modeldisk.command("hold 0")
            daemon.process.wait()
            modeldisk.command(f"powercut {cut}")
            daemon.start()
            assert b"".join(read.result(30) for read in reads) == flushed[:7 * 4096]
            write.result(30)
        assert device.read(cut * MIB, len(flushed)) == flushed == device.read(0, len(flushed))


@on_both
def test_a_device_grows_under_writes(box, transport):
    daemon = serve(box, ONE, attach={"transport": transport})
    path = attach(daemon, "a")
    device, done = Device(box, path), []
    with ThreadPoolExecutor(1) as threads:
        until_done = iter(lambda: bool(done), True)
        writing = threads.submit(lambda: [device.write(0, b"x" * 4096) for _ in until_done])
        try:
            for size in range(17, 22):
                ask(daemon, "disk", "resize", "a", "--size", f"{size}MiB")
                assert size_of(path) == size * MIB and device.read(size * MIB - 4096, 4096) == bytes(4096)
        finally:
            done.append(True)
        assert writing.result()


@on_both
def test_release_fails_a_device_that_is_open(box, transport):
    daemon = serve(box, ONE, attach={"transport": transport})
    device = Device(box, attach(daemon, "a"))
    ask(daemon, "disk", "release", "a", "--force")
    assert error_of(device.write, 0, bytes(4096)) == EIO


@needs_loop
def test_a_loop_device_outlives_its_keeper_and_its_engine_in_turn_but_not_both_at_once(box):
    daemon = serve(box, ONE, attach={"transport": "loop"})
    path = attach(daemon, "a")
    device = Device(box, path)
    first = keeper_of(box, daemon)
    first.signal(signal.SIGKILL)
    assert first.ends()
    second = keeper_of(box, daemon)
    daemon.kill()
    daemon.start()
    device.write(0, b"x" * 4096)

    daemon.kill()
    second.signal(signal.SIGKILL)
    assert error_of(device.read, 0, 4096) == EIO
    daemon.start()
    assert daemon.disk("a")["device_dead"] and "dead" in refusal(daemon, "attach", "a")
    device.close()
    with releasing(path):
        ask(daemon, "detach", "a", check=False)
    assert Device(box, attach(daemon, "a")).read(0, 4096) == b"x" * 4096


@needs_loop
def test_a_loop_device_waits_out_a_start_on_the_wrong_pool(box):
    daemon = serve(box, ONE, attach={"transport": "loop"})
    device = Device(box, attach(daemon, "a"))
    right = daemon.config.read_text()
    daemon.kill()
    box.config(ONE, device={"path": str(box.dir / "other.img"), "size": "64MiB"})
    daemon.start()
    daemon.kill()
    daemon.config.write_text(right)
    daemon.start()
    device.write(0, b"x" * 4096)
    assert device.read(0, 4096) == b"x" * 4096


@needs_loop
def test_a_loop_device_fails_once_reconnect_has_passed(box):
    daemon = serve(box, ONE, reconnect="300ms", attach={"transport": "loop"})
    path = attach(daemon, "a")
    device = Device(box, path)
    daemon.kill()
    assert error_of(device.read, 0, 4096) == EIO
    device.close()
    release_by_hand(path)


@needs_loop
@pytest.mark.parametrize("end", ["detach", "stop"])
@pytest.mark.parametrize("by_hand", [False, True])
def test_no_keeper_is_left(box, end, by_hand):
    daemon = serve(box, ONE, attach={"transport": "loop"})
    path = attach(daemon, "a")
    keeper = keeper_of(box, daemon)
    if by_hand:
        release_by_hand(path)
    ask(daemon, *{"detach": ["detach", "a"], "stop": ["stop"]}[end])
    assert keeper.ends() and not list((box.run_dir / "keepers").iterdir())


@on_both
def test_an_idle_device_wakes_no_thread(box, transport):
    daemon = serve(box, ONE, attach={"transport": transport})
    device = Device(box, attach(daemon, "a"))
    for _ in range(100):
        device.write(0, bytes(MIB))
        device.flush()

    def switches():
        return context_switches(daemon.pid), of_each_child(daemon.pid, context_switches)

    def sleeps_for_two_seconds():
        before = switches()
        time.sleep(2)
        return switches() == before

    wait_until(sleeps_for_two_seconds, "all threads to sleep")


def test_a_transport_that_is_named_is_used_or_refused_with_the_reason(box):
    daemon = serve(box, ONE, attach={"transport": "ublk"})
    result = ask(daemon, "attach", "a", check=False)
    assert "/dev/ublkb" in result.stdout or "lacks the config's attach.transport; ublk: " in result.stderr
