"""Both NBD servers tell holes from data, and never call data a hole."""

import json
from random import Random

import nbd
import pytest

from devices import blank_device, on_main_devices
from harness import GIB, KIB, MIB, need, on_both_servers, run

SIZE = 16 * MIB + 512


def data_in(uri):
    need("nbdinfo")
    extents = json.loads(run("nbdinfo", "--json", "--map", uri).stdout)
    return [(each["offset"], each["length"]) for each in extents if each["type"] == 0]


@on_both_servers
@pytest.mark.parametrize("thin", [False, True])
def test_only_what_was_written_is_data(box, thin):
    daemon = box.serve({"db": {"size": SIZE, "thin": thin}})
    handle = box.connect(daemon.uri("db"))
    handle.pwrite(b"a" * 8 * KIB, 3 * MIB)
    daemon.command("snapshot", "create", "db@s")
    handle.pwrite(b"b" * 512, 16 * MIB)
    handle.shutdown()
    assert data_in(daemon.uri("db@s")) == [(3 * MIB, 8 * KIB)]
    assert data_in(daemon.uri("db")) == [(3 * MIB, 8 * KIB), (16 * MIB, 512)]
    listed = json.loads(run("qemu-img", "map", "--output=json", "-f", "raw", daemon.uri("db@s")).stdout)
    assert [(each["start"], each["length"]) for each in listed if not each["zero"]] == [(3 * MIB, 8 * KIB)]


@on_both_servers
def test_a_vast_thin_disk_is_copied_without_its_holes(box):
    need("nbdcopy")
    daemon = box.serve({"db": {"size": 64 * GIB, "thin": True}})
    handle = box.connect(daemon.uri("db"))
    handle.pwrite(b"x" * MIB, 50 * GIB)
    handle.shutdown()
    run("nbdcopy", daemon.uri("db"), box.dir / "copy")
    assert daemon.disk("db")["total"]["read"]["bytes"] == MIB
    with open(box.dir / "copy", "rb") as copy:
        copy.seek(50 * GIB - 1)
        assert copy.read(MIB + 2) == b"\0" + b"x" * MIB + b"\0"


@on_both_servers
@on_main_devices
def test_a_hole_reads_as_zeros_whatever_has_happened(box, kind):
    daemon = box.serve({"plain": {"size": SIZE}, "mapped": {"size": SIZE},
                        "thin": {"size": SIZE, "thin": True}},
                       device={"path": str(blank_device(box, kind, 96 * MIB))})
    random, holes = Random(1), 0
    for disk in ["plain", "mapped", "thin"]:
        handle = nbd.NBD()
        handle.add_meta_context(nbd.CONTEXT_BASE_ALLOCATION)
        handle.connect_uri(daemon.uri(disk))
        for step in range(700):
            if step == 100 and disk != "plain":
                daemon.command("snapshot", "create", f"{disk}@s")
            offset = random.randrange(SIZE)
            length = min(random.choice([1, 4 * KIB, 12 * KIB]), SIZE - offset)
            handle.pwrite(b"x" * length, offset) if step % 4 else handle.zero(length, offset)
        for flags in [0, 0, 0, nbd.CMD_FLAG_REQ_ONE]:
            offset, found = random.randrange(SIZE // 2), []
            handle.block_status(SIZE - offset, offset, lambda _, at, each, error: found.extend(each), flags)
            assert len(found) == 2 if flags else found
            for length, state in zip(found[::2], found[1::2]):
                assert state == 0 or handle.pread(length, offset) == bytes(length)
                offset, holes = offset + length, holes + (state != 0)
        handle.shutdown()
    assert holes > 100
