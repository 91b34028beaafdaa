"""What is written is what is read, on every kind of device."""

import errno
from random import Random

import nbd
import pytest

from devices import OLD_DATA, blank_device, on_all_devices, on_main_devices, overwrite, read_label
from harness import MIB, fairdisk, on_both_servers
from mirror import LARGEST_REQUEST, Mirror, assert_same, complete

pytestmark = on_both_servers


def sized(**sizes):
    return {name: {"size": size} for name, size in sizes.items()}


def serve_on(box, kind, size, **sizes):
    return box.serve(sized(**sizes), device={"path": str(blank_device(box, kind, size))})


@on_all_devices
def test_disks_grown_over_old_data_hold_only_their_own_across_restarts(box, kind):
    path = blank_device(box, kind, 32 * MIB)
    overwrite(path, 0, OLD_DATA * 32 * MIB)
    device = {"path": str(path)}
    fairdisk("init", "--force", box.config(sized(a=MIB), device=device))

    # Growing in turns leaves both disks in pieces that lie side by side.
    random, disks = Random(kind), {}
    for size in [MIB + 512, 4 * MIB, 7 * MIB - 1536]:
        daemon = box.serve(sized(a=size, b=size), device=device)
        for name in "ab":
            if name in disks:
                disks[name].connect()
            else:
                disks[name] = Mirror(box, daemon.uri(name))
            assert disks[name].handle.get_size() == size
            disks[name].check()
            disks[name].churn(random, 60)
        for disk in disks.values():
            disk.check()
            disk.disconnect()
        daemon.stop()
    assert all(len(disk["extents"]) > 1 for disk in read_label(path)["disks"])


@on_main_devices
def test_the_largest_requests_work_unaligned(box, kind):
    disk = Mirror(box, serve_on(box, kind, 80 * MIB, a=66 * MIB).uri("a"))
    disk.write(4095, (Random(1).randbytes(MIB + 1) * 64)[:LARGEST_REQUEST])
    disk.check(1, 66 * MIB - 1)
    disk.zero(5001, 65 * MIB)
    disk.check()


@on_main_devices
def test_concurrent_writes_within_sectors_lose_nothing(box, kind):
    daemon = serve_on(box, kind, 32 * MIB, a=2 * MIB)
    handles = [box.connect(daemon.uri("a")) for _ in range(3)]
    random = Random(2)
    start, length = MIB - 8192, 16384
    for _ in range(5):
        # The pieces share sectors but no bytes, so their order does not matter. One covers whole sectors.
        cuts = sorted({0, length, *random.sample(range(3000), 60), *random.sample(range(12500, length), 60)})
        pieces = list(zip(cuts, cuts[1:]))
        random.shuffle(pieces)
        expected = bytearray(random.randbytes(length))
        cookies = {handle: [] for handle in handles}
        for first, end in pieces:
            handle = random.choice(handles)
            if random.random() < 0.2:
                expected[first:end] = bytes(end - first)
                cookies[handle].append(handle.aio_zero(end - first, start + first))
            else:
                cookies[handle].append(handle.aio_pwrite(bytes(expected[first:end]), start + first))
        for handle in handles:
            complete(handle, cookies[handle])
        assert_same(handles[0].pread(length, start), expected, start)


@on_main_devices
def test_a_partial_write_does_not_undo_a_concurrent_whole_one(box, kind):
    handle = box.connect(serve_on(box, kind, 32 * MIB, a=MIB).uri("a"))
    for turn in range(1, 200):
        whole = bytes([turn]) * 4096
        complete(handle, [handle.aio_pwrite(whole[:1], 7), handle.aio_pwrite(whole, 0),
                          handle.aio_pwrite(whole[:1], 4000)])
        assert_same(handle.pread(4096, 0), whole)


@on_main_devices
def test_requests_past_the_end_are_refused_and_change_nothing(box, kind):
    size = MIB + 512
    daemon = serve_on(box, kind, 32 * MIB, a=size, b=MIB)
    disks = [Mirror(box, daemon.uri(name)) for name in "ab"]
    for disk in disks:
        disk.write(0, Random(3).randbytes(len(disk.bytes)))

    handle = disks[0].handle
    for offset in [size - 511, size, 2 * MIB, 2**63 - 512, 2**64 - 256]:
        for request, argument in [(handle.pread, 512), (handle.pwrite, b"x" * 512),
                                  (handle.zero, 512), (handle.trim, 512)]:
            with pytest.raises(nbd.Error) as refusal:
                request(argument, offset)
            assert refusal.value.errnum in (errno.EINVAL, errno.ENOSPC)
    for disk in disks:
        disk.check()
