"""The pool on real devices: what is created, what is refused, and the scrub of old data."""

import os
import struct
from random import Random

import pytest

from devices import (OLD_DATA, blank_device, format_version, granules_of, overwrite, ramfs, read_device,
                     read_label, unscrubbed_granules)
from harness import MIB, MODEL, PLUGIN, fairdisk, need, run, wait_until
from mirror import Mirror, assert_same

DISKS = {"a": {"size": "2MiB"}}


def refusal_to_serve(box, path):
    """The message of a `serve` that fails and leaves the device as it was."""
    before = read_device(path, 0, 32 * MIB)
    result = fairdisk("serve", box.config(DISKS, device={"path": str(path)}), check=False, timeout=30)
    assert result.returncode == 1
    assert_same(read_device(path, 0, 32 * MIB), before)
    return result.stderr


def test_a_file_is_created_whole_without_fallocate_and_the_lack_of_direct_io_is_told(box):
    path = ramfs(box) / "pool"
    daemon = box.serve(DISKS, device={"path": str(path), "size": "32MiB"})
    assert path.stat().st_blocks * 512 >= 32 * MIB
    assert "O_DIRECT" in daemon.log()


@pytest.mark.parametrize("kind", ["file", "tmpfs"])
def test_trimmed_and_zeroed_space_stays_reserved(box, kind):
    path = blank_device(box, kind, 32 * MIB)
    handle = box.connect(box.serve(DISKS, device={"path": str(path)}).uri("a"))
    reserved = path.stat().st_blocks
    handle.pwrite(b"x" * 2 * MIB, 0)
    handle.trim(MIB, 0)
    handle.zero(MIB, MIB)
    assert path.stat().st_blocks >= reserved


@pytest.mark.parametrize("kind", ["file", "loop-4k"])
def test_a_file_system_is_refused_by_name_and_force_leaves_no_signature(box, kind):
    need("mkfs.ext4", "blkid")
    path = blank_device(box, kind, 32 * MIB)
    run("mkfs.ext4", "-q", "-L", "photos", path)
    assert 'ext4 ("photos")' in refusal_to_serve(box, path)
    fairdisk("init", "--force", box.config(DISKS, device={"path": str(path)}))
    assert run("blkid", "--probe", path, check=False).stdout == ""


def test_a_block_device_in_use_is_not_erased_even_by_force(box):
    path = blank_device(box, "loop-512", 32 * MIB)
    box.callback(os.close, os.open(path, os.O_RDONLY | os.O_EXCL))  # as a mount holds it
    result = fairdisk("init", "--force", box.config(DISKS, device={"path": str(path)}), check=False)
    assert result.returncode == 1 and "in use" in result.stderr
    assert read_device(path, 0, 8) == bytes(8)


def test_one_damaged_label_is_repaired_and_two_are_refused(box):
    daemon = box.serve(DISKS, device={"path": str(box.pool), "size": "32MiB"})
    disk = Mirror(box, daemon.uri("a"))
    disk.write(0, b"precious")
    for slot in [0, 2 * MIB]:
        disk.disconnect()
        daemon.stop()
        overwrite(box.pool, slot, bytes(4096))
        daemon.start()
        disk.connect()
        disk.check()
    disk.disconnect()
    daemon.stop()
    for slot in [0, 2 * MIB]:
        overwrite(box.pool, slot + 70, b"damage")
    assert "both labels" in refusal_to_serve(box, box.pool)


def make_newer(path, slot):
    """Gives one label the next format version, with an empty body and a good CRC-32C."""
    covered = struct.pack("<I", format_version(path) + 1) + bytes(48)
    crc = 0xFFFFFFFF
    for byte in covered:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    overwrite(path, slot + 8, struct.pack("<I", crc ^ 0xFFFFFFFF) + covered)


HARMS = {
    "both labels": lambda path: [overwrite(path, slot + 70, b"damage") for slot in [0, 2 * MIB]],
    "upgrade fairdisk": lambda path: make_newer(path, 2 * MIB),
    "has shrunk": lambda path: os.truncate(path, 32 * MIB - 512),
    "is not blank": lambda path: overwrite(path, 0, bytes(6 * MIB)),
}


@pytest.mark.parametrize("complaint", HARMS)
def test_every_command_refuses_a_pool_that_cannot_be_trusted_and_changes_no_byte(box, complaint):
    need("nbdkit")
    daemon = box.serve(DISKS, device={"path": str(box.pool), "size": "32MiB"})
    box.connect(daemon.uri("a")).pwrite(b"superblock", 1024)
    daemon.stop()
    HARMS[complaint](box.pool)
    before = box.pool.read_bytes()

    commands = [["serve"], ["check"], ["init"], ["profile"], ["profile", "--stored"], ["tune"]]
    for command in commands:
        result = fairdisk(*command, daemon.config, check=False, cwd=box.dir)
        assert result.returncode == 1 and complaint in result.stderr, command
    assert fairdisk("inspect", daemon.config, check=False).returncode == 1
    by_hand = run("nbdkit", "-U", "-", PLUGIN, f"config={daemon.config}", "--run", "true", check=False)
    assert by_hand.returncode != 0 and complaint in by_hand.stderr
    assert_same(box.pool.read_bytes(), before)


def test_init_says_once_what_it_has_made(box):
    result = fairdisk("init", box.config(DISKS, device={"path": str(box.pool), "size": "32MiB"}))
    assert result.stdout.startswith("made pool ") and result.stderr == ""


def test_a_pool_follows_its_device_up_but_not_down_and_data_lies_where_the_label_says(box):
    device = {"path": str(box.pool), "size": "16MiB"}
    box.serve({**DISKS, "b": {"size": "1MiB"}}, device=device).stop()
    os.truncate(box.pool, 32 * MIB)
    daemon = box.serve({"a": {"size": "18MiB"}}, device=device)
    data = Random(1).randbytes(18 * MIB)
    box.connect(daemon.uri("a")).pwrite(data, 0)
    daemon.stop()

    disks = {disk["name"]: disk for disk in read_label(box.pool)["disks"]}
    assert "b" in disks
    assert_same(b"".join(read_device(box.pool, at * MIB, MIB) for at in granules_of(disks["a"])), data)
    os.truncate(box.pool, 31 * MIB)
    assert "has shrunk" in refusal_to_serve(box, box.pool)


def test_a_scrub_goes_on_after_restarts_and_spares_what_was_written(box):
    path = blank_device(box, "ramfs", 80 * MIB)
    overwrite(path, 0, OLD_DATA * 80 * MIB)
    device, disks = {"path": str(path)}, {"a": {"size": "64MiB"}}
    fairdisk("init", "--force", box.config(disks, device=device))

    # Control holds the scrub to this speed, so that it is still going on at each restart.
    daemon = box.serve(disks, device=device, model={**MODEL, "wbps": 4 * MIB}, qos={"min": 100, "max": 100})
    disk = Mirror(box, daemon.uri("a"))
    for offset, end_engine in [(60 * MIB - 3, daemon.kill), (50 * MIB + 5, daemon.stop)]:
        disk.write(offset, b"written")
        disk.disconnect()
        end_engine()
        assert 0 < unscrubbed_granules(path) < 64
        daemon.start()
        disk.connect()
        disk.check()
    disk.disconnect()
    daemon.stop()

    daemon = box.serve(disks, device=device)
    disk.connect()
    disk.churn(Random(1), 50)
    wait_until(lambda: unscrubbed_granules(path) == 0, "the scrub to end")
    disk.disconnect()
    daemon.stop()
    (stored,) = read_label(path)["disks"]
    assert not stored["unscrubbed"]
    assert_same(read_device(path, granules_of(stored)[0] * MIB, 64 * MIB), disk.bytes)
