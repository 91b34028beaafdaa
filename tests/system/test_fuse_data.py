"""A disk's file holds what was written, as durably as was asked, and keeps its size."""

import ctypes
import errno
import fcntl
import json
import os
import signal
import time
from random import Random
from subprocess import DEVNULL, PIPE

import pytest

from devices import ModelDisk
from files import depth, fio, front_end, open_file, run_fio, serve_files
from harness import KIB, MIB, need, run, wait_until
from mirror import assert_same
from processes import context_switches, cpu_seconds, resident_bytes, sanitized

SIZE = 32 * MIB
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE = 1, 2, 8, 16


def fallocate(file, mode, offset, length):
    """0 or an errno."""
    libc = ctypes.CDLL(None, use_errno=True)
    failed = libc.fallocate64(file.fileno(), mode, ctypes.c_int64(offset), ctypes.c_int64(length))
    return ctypes.get_errno() if failed else 0


def error_of(call, *arguments):
    with pytest.raises(OSError) as caught:
        call(*arguments)
    return caught.value.errno


def test_random_operations_match_a_copy_in_memory_and_nbd(box):
    daemon, files = serve_files(box)
    file, copy, random = open_file(box, files / "a"), bytearray(SIZE), Random(1)
    for _ in range(250):
        unit = random.choice([1, 512, 4096])
        length = random.randint(1, random.choice([2, 5000, 128 * KIB, 3 * MIB]) // unit + 1) * unit
        offset = random.choice([0, SIZE - length, *[random.randrange(SIZE - length) // unit * unit] * 4])
        mode = random.choice([None, None, None, PUNCH_HOLE | KEEP_SIZE, ZERO_RANGE])
        if mode is None:
            copy[offset:offset + length] = data = random.randbytes(length)
            assert os.pwrite(file.fileno(), data, offset) == length
        else:
            copy[offset:offset + length] = bytes(length)
            assert fallocate(file, mode, offset, length) == 0
        start = max(0, offset - 5000)
        assert_same(os.pread(file.fileno(), length + 10000, start), copy[start:start + length + 10000], start)
    file.close()
    assert_same(box.connect(daemon.uri("a")).pread(SIZE, 0), copy)
    assert_same((files / "b").read_bytes(), bytes(SIZE))


@pytest.mark.parametrize("queue", [32, 600])
def test_fio_verifies_at_any_depth(box, queue):
    need("fio")
    _, files = serve_files(box)
    job = run_fio(files / "a", rw="randwrite", bsrange="512-64k", iodepth=queue, verify="crc32c",
                  verify_state_save=0)
    assert job["read"]["io_bytes"] == job["write"]["io_bytes"] > SIZE // 2


def test_the_end_is_that_of_a_block_device(box):
    _, files = serve_files(box, {"a": {"size": 512 * 2049}})
    file, size = open_file(box, files / "a"), 512 * 2049
    assert os.pwrite(file.fileno(), b"last", size - 2) == 2
    assert os.pread(file.fileno(), 100, size - 2) == b"la"
    assert os.pread(file.fileno(), 100, size) == b""
    assert error_of(os.pwrite, file.fileno(), b"x", size) == errno.ENOSPC
    assert error_of(os.ftruncate, file.fileno(), size + 1) == errno.EFBIG
    assert fallocate(file, 0, 0, size + 1) == fallocate(file, ZERO_RANGE, 0, size + 1) == errno.ENOSPC
    assert fallocate(file, COLLAPSE_RANGE, 0, 4096) == errno.EOPNOTSUPP
    assert os.pread(file.fileno(), 100, size - 2) == b"la"
    assert fallocate(file, PUNCH_HOLE | KEEP_SIZE, size - 1, MIB) == 0
    assert os.pread(file.fileno(), 100, size - 2) == b"l\0"
    assert os.fstat(file.fileno()).st_size == size


def test_laying_a_file_out_loses_nothing(box):
    need("fio")
    _, files = serve_files(box)
    file = open_file(box, files / "a")
    os.pwrite(file.fileno(), b"kept", MIB)
    assert fallocate(file, 0, 0, SIZE) == 0
    os.ftruncate(file.fileno(), 0)
    run("dd", f"of={files / 'a'}", input="new")
    run("dd", f"of={files / 'a'}", "bs=3", "seek=1", input="er")
    assert os.pread(file.fileno(), 5, 0) + os.pread(file.fileno(), 4, MIB) == b"newerkept"
    assert run_fio(files / "a", rw="read", bs="1m")["read"]["io_bytes"] == SIZE
    for change in [os.unlink, lambda path: os.chmod(path, 0o666), lambda path: os.rename(path, files / "c")]:
        assert error_of(change, files / "a") in (errno.EPERM, errno.EACCES)
    assert error_of(open, files / "c", "wb") in (errno.EPERM, errno.EACCES)


def test_mkfs_makes_a_sound_file_system(box):
    need("mkfs.ext4", "e2fsck")
    _, files = serve_files(box)
    run("mkfs.ext4", "-q", files / "a")
    run("e2fsck", "-fn", files / "a")


def serve_on_modeldisk(box, disks):
    modeldisk = ModelDisk(box, 64 * MIB)
    modeldisk.command("slowdown 0.01")
    return modeldisk, *serve_files(box, disks, device={"path": str(modeldisk.path)})


def test_fsync_and_synchronous_writes_survive_a_power_cut(box):
    modeldisk, daemon, files = serve_on_modeldisk(box, {"a": {"size": "16MiB"}})
    modeldisk.command("volatile 1")
    plain = open_file(box, files / "a").fileno()
    synchronous = open_file(box, files / "a", os.O_RDWR | os.O_DSYNC)
    ways = [(b"fsync", lambda *write: (os.pwrite(plain, *write), os.fsync(plain))),
            (b"fdatasync", lambda *write: (os.pwrite(plain, *write), os.fdatasync(plain))),
            (b"O_DSYNC", lambda *write: os.pwrite(synchronous.fileno(), *write)),
            (b"RWF_DSYNC", lambda data, at: os.pwritev(plain, [data], at, os.RWF_DSYNC))]
    for index, (name, write) in enumerate(ways):
        write(name * 4096, index * MIB)
        os.pwrite(plain, b"lost", 8 * MIB)
        daemon.kill()
        with open(modeldisk.path, "rb") as device:
            fcntl.flock(device, fcntl.LOCK_EX)  # held until the dead engine's last request has landed
            modeldisk.command("powercut 0")
        daemon.start()
        assert os.pread(plain, len(name) * 4096, index * MIB) == name * 4096
        assert os.pread(plain, 4, 8 * MIB) == bytes(4)


def test_a_failing_device_fails_the_call(box):
    modeldisk, _, files = serve_on_modeldisk(box, {"a": {"size": "16MiB"}})
    file = open_file(box, files / "a").fileno()
    os.pwrite(file, bytes(4096), 0)
    modeldisk.command("fail 1")
    assert error_of(os.pread, file, 4096, 0) == error_of(os.fsync, file) == errno.EIO


def parallel_direct_writes():
    return tuple(int(part) for part in os.uname().release.split(".")[:2]) >= (6, 2)


SLOW_WRITES = {"rbps": 2_000_000_000, "rseqiops": 100_000, "rrandiops": 100_000,
               "wbps": 2_000_000, "wseqiops": 20, "wrandiops": 20, "flushiops": 10_000}


def serve_with_slow_writes(box):
    return serve_files(box, model=SLOW_WRITES, qos={"min": 100, "max": 100})


@pytest.mark.parametrize("job, expected", [
    ({"iodepth": 128}, 128),
    pytest.param({"ioengine": "psync", "numjobs": 16}, 16,
                 marks=pytest.mark.skipif(not parallel_direct_writes(), reason="needs Linux 6.2"))])
def test_the_whole_queue_of_writes_reaches_the_engine(box, job, expected):
    need("fio")
    daemon, files = serve_with_slow_writes(box)
    box.spawn(*fio(files / "a", rw="randwrite", **job), stdout=DEVNULL)
    wait_until(lambda: depth(daemon, "a") == expected, "the queue to fill", timeout=10)
    front_end(box, daemon).signal(signal.SIGKILL)  # or fio would have to wait for its writes


def test_a_long_backlog_of_writes_delays_nobody_and_none_is_cut_short(box):
    need("fio")
    daemon, files = serve_files(box)
    daemon.command("set", "a", "limit_iops=1")
    writer = box.spawn(*fio(files / "a", rw="randwrite", bs="256k", iodepth=1600, norandommap=1,
                            io_size="400m"), stdout=PIPE)
    server = front_end(box, daemon)
    wait_until(lambda: resident_bytes(server.pid) > 360 * MIB or writer.poll() is not None,
               "the backlog to fill")
    assert run_fio(files / "b", rw="randread", iodepth=16, number_ios=200)["read"]["total_ios"] >= 200
    assert writer.poll() is None
    daemon.command("set", "a", "limit_iops=")
    output = writer.communicate()[0]
    assert json.loads(output[output.index(b"{"):])["jobs"][0]["write"]["short_ios"] == 0


def activity(pid):
    return context_switches(pid), cpu_seconds(pid)


def test_an_idle_front_end_sleeps(box):
    daemon, files = serve_files(box)
    server = front_end(box, daemon)
    open_file(box, files / "a").read(4096)
    time.sleep(0.2)
    before = activity(server.pid)
    time.sleep(0.3)
    assert activity(server.pid) == before or sanitized(server.pid)  # TSan has a thread that keeps waking
