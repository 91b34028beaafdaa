"""Profiling: when it happens, what is kept, and that it harms no data. Accuracy is tested in virtual time."""

import hashlib
import os
import shutil
import signal
import tomllib

import pytest

from devices import ModelDisk, read_device, read_label
from harness import MIB, MODEL, fairdisk, wait_until

RATES = ["rbps", "rseqiops", "rrandiops", "wbps", "wseqiops", "wrandiops"]


def checksum(box, daemon, name):
    disk = box.connect(daemon.uri(name))
    digest = hashlib.sha256()
    for offset in range(0, disk.get_size(), MIB):
        digest.update(disk.pread(MIB, offset))
    disk.shutdown()
    return digest.hexdigest()


def fill(box, daemon, name):
    disk = box.connect(daemon.uri(name))
    for offset in range(0, disk.get_size(), MIB):
        disk.pwrite(os.urandom(MIB), offset)
    disk.shutdown()


def test_a_full_pool_is_profiled_once_and_keeps_its_data(box):
    device = {"path": str(box.pool), "size": "32MiB"}
    disks = {"a": {"size": "10MiB"}, "b": {"size": "9MiB"}}
    daemon = box.serve(disks, device=device)
    assert daemon.status()["pool"]["free_bytes"] == 0
    assert "measuring" not in daemon.log()
    for name in disks:
        fill(box, daemon, name)
    before = {name: checksum(box, daemon, name) for name in disks}
    daemon.stop()

    # Disk b is unserved for now, which does not make its space spare.
    config = box.config({"a": disks["a"]}, device=device, model=None)
    assert "will measure" in fairdisk("check", config).stderr
    daemon.start(wait=False)
    wait_until(lambda: "small random writes" in daemon.log(), "the profile to be under way")
    assert not daemon.socket("a").exists()
    daemon.kill()

    model = daemon.start().status()["model"]
    assert all(model[key] > 0 and model["sources"][key] == "profile" for key in [*RATES, "rlat_us"])
    assert f"rbps={model['rbps']:.0f}" in fairdisk("check", config).stderr
    stored = tomllib.loads(fairdisk("profile", "--stored", config).stdout)["model"]
    assert stored == {key: model[key] for key in stored}
    daemon.stop()

    box.config(disks, device=device, model={"wbps": 123 * MIB}, qos={"rlat": "77ms"})
    sources = {**model["sources"], "wbps": "config", "rlat_us": "config"}
    overridden = {**model, "wbps": 123 * MIB, "rlat_us": 77000, "sources": sources}
    assert daemon.start().status()["model"] == overridden
    assert daemon.log().count("measuring") == 2
    assert {name: checksum(box, daemon, name) for name in disks} == before

    daemon.stop()
    shutil.copy(box.pool, box.dir / "copy")
    (box.dir / "copy").rename(box.pool)
    assert "will measure" in fairdisk("check", config).stderr


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGKILL])
def test_what_an_interrupted_profile_wrote_reaches_no_disk(box, signal_number):
    disks = {"a": {"size": "19MiB"}}
    device = {"path": str(box.pool), "size": "32MiB"}
    daemon = box.serve(disks, device=device, model=None, wait=False)
    wait_until(lambda: "large writes" in daemon.log(), "spare space to be filled")
    daemon.stop() if signal_number == signal.SIGTERM else daemon.kill()
    assert read_label(box.pool)["profile"] == {}
    assert any(read_device(box.pool, 11 * MIB, 19 * MIB))

    box.config(disks, device=device)
    assert checksum(box, daemon.start(), "a") == hashlib.sha256(bytes(19 * MIB)).hexdigest()


def test_the_command_prints_what_a_config_takes_and_leaves_zeros(box):
    config = box.config({}, device={"path": str(box.pool), "size": "32MiB"})
    assert "not been measured" in fairdisk("profile", "--stored", config, check=False).stderr
    printed = fairdisk("profile", config).stdout
    assert read_device(box.pool, 7 * MIB, 25 * MIB) == bytes(25 * MIB)

    model = tomllib.loads(printed)["model"]
    assert model["rbps"] != MODEL["rbps"]
    config = box.config({}, model=None)
    config.write_text(config.read_text() + printed)
    assert fairdisk("check", config).returncode == 0

    lines = fairdisk("profile", "--stored", "--format", "linux", config).stdout.splitlines()
    assert [word.split("=")[0] for word in lines[0].split()[1:]] == ["ctrl", "model", *RATES]
    assert f"rbps={model['rbps']} " in lines[0] and " rlat=" in lines[1]
    assert "IOCOST_MODEL_NAIVE=" in fairdisk("profile", "--stored", "--format", "hwdb", config).stdout


def test_a_served_pool_is_not_profiled(box):
    daemon = box.serve()
    result = fairdisk("profile", daemon.config, check=False)
    assert result.returncode == 1
    assert f"in use by process {daemon.pid}" in result.stderr


def test_a_failing_device_stores_no_profile(box):
    modeldisk = ModelDisk(box, 32 * MIB)
    daemon = box.serve({}, device={"path": str(modeldisk.path)}, model=None, wait=False)
    wait_until(lambda: "large writes" in daemon.log(), "the profile to be under way")
    modeldisk.command("fail 1")
    assert daemon.process.wait(timeout=10) == 1
    assert f"cannot measure {modeldisk.path}: Input/output error" in daemon.log()
    modeldisk.command("fail 0")
    assert read_label(modeldisk.path)["profile"] == {}
