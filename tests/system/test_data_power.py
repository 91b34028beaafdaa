"""What a flush or FUA has acknowledged survives a loss of power."""

from random import Random

import nbd
import pytest

from devices import OLD_DATA, ModelDisk, overwrite, wait_until_unlocked
from harness import MIB, fairdisk
from mirror import Mirror


def serve_over_old_data(box, modeldisk):
    modeldisk.command("slowdown 0.01")
    overwrite(modeldisk.path, 8 * MIB, OLD_DATA * 22 * MIB)
    device, disks = {"path": str(modeldisk.path)}, {"a": {"size": "16MiB"}}
    modeldisk.command("volatile 1")
    fairdisk("init", "--force", box.config(disks, device=device))
    modeldisk.command("slowdown 0.5")
    return box.serve(disks, device=device)


def cut_power(daemon, modeldisk, disk, seed):
    daemon.kill()
    disk.disconnect()
    wait_until_unlocked(modeldisk.path)
    modeldisk.command(f"powercut {seed}")
    daemon.start()
    disk.connect()


@pytest.fixture
def modeldisk(box):
    return ModelDisk(box, 32 * MIB)


def test_a_flush_covers_every_connection_and_nothing_later(box, modeldisk):
    daemon = serve_over_old_data(box, modeldisk)
    disk = Mirror(box, daemon.uri("a"))
    disk.write(100, b"flushed" * 5000)
    disk.zero(5000, 20000)
    box.connect(daemon.uri("a")).flush()
    disk.handle.pwrite(b"lost, which shows that the power was cut", MIB)
    cut_power(daemon, modeldisk, disk, seed=0)
    disk.check(0, 2 * MIB)


@pytest.mark.parametrize("offset, length", [(8192, 8192), (8191, 7), (100, 2 * MIB)])
def test_fua_needs_no_flush(box, modeldisk, offset, length):
    daemon = serve_over_old_data(box, modeldisk)
    disk = Mirror(box, daemon.uri("a"))
    disk.write(offset, b"x" * length, nbd.CMD_FLAG_FUA)
    cut_power(daemon, modeldisk, disk, seed=0)
    disk.check(0, 3 * MIB)
    disk.zero(offset, length, nbd.CMD_FLAG_FUA)
    cut_power(daemon, modeldisk, disk, seed=0)
    disk.check(0, 3 * MIB)


def test_cuts_during_a_scrub_lose_no_write_and_show_no_old_data(box, modeldisk):
    modeldisk.command("fallocate 0")
    daemon = serve_over_old_data(box, modeldisk)
    disk = Mirror(box, daemon.uri("a"))
    random = Random(1)
    for seed in range(4):
        disk.write(random.randrange(15 * MIB), random.randbytes(5000))
        disk.handle.flush()
        disk.write(random.randrange(15 * MIB), random.randbytes(5000), nbd.CMD_FLAG_FUA)
        cut_power(daemon, modeldisk, disk, seed)
    modeldisk.command("slowdown 0.01")
    disk.check()
