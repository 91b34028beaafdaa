"""`fairdisk tune` on a real file. What it chooses is tested in virtual time, in tests/core/tune."""

import hashlib
import random
import re
import subprocess
import tomllib
from xml.etree import ElementTree

import pytest

from harness import FAIRDISK, MIB, fairdisk

QUICKLY = ("--step", "150ms")


def checksum(box, daemon):
    disk = box.connect(daemon.uri("all"))
    digest = hashlib.sha256()
    for offset in range(0, disk.get_size(), MIB):
        digest.update(disk.pread(MIB, offset))
    disk.shutdown()
    return digest.hexdigest()


def pool_with_data(box, free):
    """A stopped daemon whose one disk leaves `free` bytes of the pool, and that disk's checksum."""
    device = {"path": str(box.pool), "size": "128MiB"}
    empty = box.serve(disks={}, device=device)
    size = empty.status()["pool"]["free_bytes"] - free
    empty.stop()
    daemon = box.serve(disks={"all": {"size": size}}, device=device)
    disk = box.connect(daemon.uri("all"))
    for offset in range(0, size, MIB):
        disk.pwrite(random.Random(offset).randbytes(MIB), offset)
    disk.shutdown()
    before = checksum(box, daemon)
    daemon.stop()
    return daemon, before


def test_it_prints_choices_that_a_config_takes_and_draws_them(box):
    config = box.config(device={"path": "a <pool> & more.img", "size": "256MiB"})
    printed = fairdisk("tune", config, *QUICKLY, cwd=box.dir).stdout

    assert re.findall(r"^# (\w+): .* beside the hog", printed, re.MULTILINE) == [
        "isolation", "balanced", "throughput"]
    config.write_text(config.read_text() + printed)
    assert tomllib.loads(fairdisk("check", config).stdout)["qos"]["max"] >= 1
    plot = ElementTree.parse(box.dir / "fairdisk-tune.svg").getroot()
    assert "a <pool> & more.img" in "".join(plot.itertext())


def test_a_full_pool_keeps_its_data(box):
    daemon, before = pool_with_data(box, free=0)
    fairdisk("tune", daemon.config, *QUICKLY, cwd=box.dir)
    assert checksum(box, daemon.start()) == before


@pytest.mark.parametrize("free", [0, 8 * MIB])
def test_a_kill_halfway_loses_nothing_and_leaves_nothing_for_a_new_disk(box, free):
    daemon, before = pool_with_data(box, free)
    tuning = box.spawn(FAIRDISK, "tune", daemon.config, "--step", "300ms",
                       cwd=box.dir, stderr=subprocess.PIPE, text=True)
    assert any("step 3/" in line for line in tuning.stderr)
    tuning.kill()
    tuning.wait()

    if free:
        daemon.config.write_text(daemon.config.read_text() + f"[disks.new]\nsize = {free}\n")
    assert checksum(box, daemon.start()) == before
    if free:
        assert box.connect(daemon.uri("new")).pread(free, 0) == bytes(free)


def test_it_refuses_a_pool_that_is_being_served(box):
    daemon = box.serve()
    result = fairdisk("tune", daemon.config, cwd=box.dir, check=False)
    assert result.returncode == 1 and "is in use" in result.stderr
    assert not result.stdout and not (box.dir / "fairdisk-tune.svg").exists()


@pytest.mark.parametrize("option, value", [
    ("--plot", "fairdisk.toml"), ("--plot", "missing/a.svg"), ("--plot", "."), ("--plot", ""),
    ("--step", "5"), ("--step", "1ms")])
def test_a_bad_option_is_refused_before_anything_changes(box, option, value):
    config = box.config()
    text = config.read_text()
    result = fairdisk("tune", config, option, value, cwd=box.dir, check=False)
    assert result.returncode == 2 and option in result.stderr
    assert config.read_text() == text and not box.pool.exists()
