"""Volumes behave as local ones do, and touch nothing that is not theirs."""

import os
import shutil
import socket

import pytest

from devices import ModelDisk
from harness import MIB, fairdisk, need, run, wait_until
from test_volumes import Driver, start  # noqa: F401  (a fixture)


@pytest.fixture
def driver(start):  # noqa: F811
    return start()


def device_of(driver, name):
    return driver.command("attach", name).stdout.strip()


def copy_disk(driver, source, target):
    need("nbdcopy")
    run("nbdcopy", "--flush", driver.daemon.uri(source), driver.daemon.uri(target))


def test_files_that_were_put_there_by_hand_are_not_hidden(box, driver):
    device = device_of(driver, "listed")
    run("mkfs.ext4", "-q", device)
    by_hand = box.mount(device)
    (by_hand / "file").touch()
    run("umount", by_hand)
    driver.command("detach", "listed")
    assert "data" in driver.refusal("Mount", "listed", ID="c")


def test_a_blank_disk_that_is_meant_for_another_is_not_formatted(driver):
    driver.command("set", "listed", "owner=0")
    assert "owner" in driver.refusal("Mount", "listed", ID="c")


def test_a_failed_mkfs_is_seen_also_if_sigchld_was_ignored(box, start):  # noqa: F811
    mkfs = box.dir / "mkfs.ext4"
    mkfs.write_text("#!/bin/sh\nexit 1\n")
    mkfs.chmod(0o755)
    driver = start(["env", "--ignore-signal=CHLD", f"PATH={box.dir}:{os.environ['PATH']}"])
    assert "mkfs" in driver.refusal("Mount", "listed", ID="c")
    mkfs.unlink()
    (driver.mount("listed") / "file").touch()
    assert len(driver.mounts()) == 1
    driver.unmount("listed")


def test_the_drivers_own_work_is_not_under_the_tenants_cap(driver):
    driver.create("slow", limit_read_bps="1k")
    driver.mount("slow")
    assert driver.daemon.disk("slow")["limit_read_bps"] == 1024
    driver.command("set", "slow", "limit_read_bps=max")
    driver.unmount("slow")


def test_a_mount_whose_caller_has_hung_up_is_undone(box, start):  # noqa: F811
    mkfs = box.dir / "mkfs.ext4"
    mkfs.write_text(f'#!/bin/sh\n: >"$0.began"\nuntil [ -e "$0.end" ]; do sleep 0.05; done\n'
                    f'exec {shutil.which(mkfs.name)} "$@"\n')
    mkfs.chmod(0o755)
    driver = start(["env", f"PATH={box.dir}:{os.environ['PATH']}"])
    body = b'{"Name": "listed", "ID": "c"}'
    with socket.socket(socket.AF_UNIX) as caller:
        caller.connect(str(driver.socket))
        caller.sendall(b"POST /VolumeDriver.Mount HTTP/1.1\r\nContent-Length: %d\r\n\r\n%s" % (len(body),
                                                                                               body))
        wait_until((box.dir / "mkfs.ext4.began").exists, "the formatting")
    (box.dir / "mkfs.ext4.end").touch()
    wait_until(lambda: "is detached" in driver.daemon.log(), "the driver to undo its work")
    assert not driver.mounts()


def test_a_slow_unmount_is_answered_and_finished_afterwards(driver):
    (driver.mount("listed") / "dirty").write_bytes(b"x" * 4 * MIB)
    driver.command("set", "listed", "limit_write_bps=1k")
    driver.unmount("listed")
    driver.command("set", "listed", "limit_write_bps=max")
    assert (driver.mount("listed", "next") / "dirty").stat().st_size == 4 * MIB
    driver.unmount("listed", "next")


def test_a_volume_has_the_owner_that_was_asked_for_trims_and_shows_how_full_it_is(driver):
    driver.create("v", uid="1000", gid="1001")
    data = driver.mount("v")
    assert (data.stat().st_uid, data.stat().st_gid) == (1000, 1001)
    assert "discard" in driver.mounts()[0]
    (data / "file").write_bytes(b"x" * 8 * MIB)
    shown = driver.daemon.disk("v")["file_system"]
    assert shown["used_bytes"] == shutil.disk_usage(data).used > 8 * MIB
    assert "% full" in driver.command("status").stdout
    assert "FULL" in driver.command("top", "--count", "1").stdout
    assert "used" in str(driver.call("Get", "v")["Volume"]["Status"])
    metrics = run("curl", "-s", "--unix-socket", driver.daemon.run_dir / "admin.sock",
                  "http://localhost/metrics")
    assert 'fairdisk_disk_fs_used_bytes{disk="v"}' in metrics.stdout
    driver.unmount("v")


def test_a_read_only_copy_of_a_volume_in_use_mounts(driver):
    (driver.mount("listed") / "file").write_text("kept")
    run("sync", "-f", driver.directory / "listed" / "fs")
    driver.command("set", "listed", "shared=read")
    driver.create("fixed")
    copy_disk(driver, "listed", "fixed")
    driver.command("set", "fixed", "read_only=true")
    assert (driver.mount("fixed") / "file").read_text() == "kept"
    for name in "listed", "fixed":
        driver.unmount(name)


def test_a_copy_of_an_xfs_volume_mounts_beside_it_and_fills_its_disk(box, start):  # noqa: F811
    need("mkfs.xfs")
    driver = Driver(box, {}, pool=box.file("large.img", 800 * MIB))
    driver.create("first", size="300MiB", fs="xfs")
    size = shutil.disk_usage(driver.mount("first")).total
    driver.unmount("first")
    driver.create("copy", size="400MiB")
    copy_disk(driver, "first", "copy")
    driver.mount("first")
    assert shutil.disk_usage(driver.mount("copy")).total > size + 90 * MIB
    for name in "first", "copy":
        driver.unmount(name)


def test_a_failed_resize_names_fsck_and_fails_nothing_else(box, start):  # noqa: F811
    driver = start(["env", f"PATH={box.dir}:{os.environ['PATH']}"])
    driver.mount("listed")
    (box.dir / "resize2fs").write_text("#!/bin/sh\nexit 1\n")
    (box.dir / "resize2fs").chmod(0o755)
    assert "fsck" in driver.daemon.refusal("disk", "resize", "listed", "--size", "32MiB")
    driver.command("set", "listed", "weight=5")
    driver.unmount("listed")


def test_a_volume_that_may_have_lost_writes_is_checked_also_after_a_reboot(box, start):  # noqa: F811
    model = ModelDisk(box, 64 * MIB)
    driver = Driver(box, {"listed": {"size": "16MiB"}}, pool=model.path)
    file = driver.mount("listed") / "file"
    file.write_text("lost")
    model.command("fault 5 ops=flush times=1")
    assert run("sync", file, check=False).returncode != 0
    wait_until(lambda: "due" in fairdisk("inspect", "--json", model.path).stdout, "the pool's note")
    driver.ask("/VolumeDriver.Unmount", {"Name": "listed", "ID": "container"})
    driver.command("stop")
    shutil.rmtree(box.run_dir)
    driver.daemon.start()
    driver.mount("listed")
    assert "has passed its check" in driver.daemon.log()
    driver.unmount("listed")
