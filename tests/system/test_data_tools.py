"""Data passes unharmed through the clients that people use."""

import json
from random import Random

import pytest

from devices import blank_device, on_main_devices
from harness import MIB, need, on_both_servers, run
from mirror import assert_same

pytestmark = [on_both_servers, on_main_devices]

SIZE = 8 * MIB


@pytest.fixture
def daemon(box, kind):
    disks = {"a": {"size": SIZE}, "b": {"size": SIZE}}
    return box.serve(disks, device={"path": str(blank_device(box, kind, 32 * MIB))})


def test_fio_verifies_two_tenants_at_once(box, daemon):
    need("fio")
    run("fio", "--ioengine=nbd", "--rw=randwrite", "--iodepth=32", "--verify=crc32c", "--verify_fatal=1",
        "--name=a", f"--uri={daemon.uri('a')}", "--bs=4k", "--fsync=500",
        "--name=b", f"--uri={daemon.uri('b')}", "--bsrange=512-64k", cwd=box.dir)


def test_an_image_is_copied_in_by_one_tool_and_out_by_another(box, daemon):
    need("nbdcopy", "nbdinfo", "qemu-img")
    info = json.loads(run("nbdinfo", "--json", daemon.uri("a")).stdout)["exports"][0]
    assert info["export-size"] == SIZE

    # The second image has holes where the first has data, which the tools send as zeroing.
    random = Random(1)
    image, copy = box.dir / "image", box.dir / "copy"
    for data in [random.randbytes(SIZE), (random.randbytes(MIB // 2 + 1) + bytes(3 * MIB // 2 - 1)) * 4]:
        image.write_bytes(data)
        run("nbdcopy", "--flush", image, daemon.uri("a"))
        run("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", daemon.uri("a"), daemon.uri("b"))
        run("nbdcopy", daemon.uri("b"), copy)
        assert_same(copy.read_bytes(), data)
