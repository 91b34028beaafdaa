"""Snapshots and clones of volumes that are mounted."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import run, wait_until
from test_volumes import driver, start  # noqa: F401


def is_frozen(path):
    """It thaws it too."""
    return run("fsfreeze", "--unfreeze", path, check=False).returncode == 0


@pytest.mark.parametrize("fs, size", [("ext4", "16MiB"), ("xfs", "300MiB")])
def test_a_snapshot_has_cached_writes_and_its_clone_mounts_beside_it(driver, fs, size):  # noqa: F811
    driver.create("db", size, fs=fs, thin="true")
    data = driver.mount("db")
    (data / "file").write_text("before")
    driver.command("snapshot", "create", "db@s")
    assert not is_frozen(data.parent)
    (data / "file").write_text("after")

    for _ in range(2):
        driver.call("Create", "copy", Opts={"from": "db@s", "thin": "true"})
    assert "not with from" in driver.refusal("Create", "copy", Opts={"from": "db@other"})
    assert (driver.mount("copy") / "file").read_text() == "before"
    assert (data / "file").read_text() == "after"


def test_a_freeze_of_somebody_elses_is_left_alone(driver):  # noqa: F811
    mount = driver.mount("listed").parent
    run("fsfreeze", "--freeze", mount)
    try:
        driver.command("snapshot", "create", "listed@s")
    finally:
        assert is_frozen(mount)


@pytest.mark.parametrize("helper_too", [False, True])
def test_a_crash_during_a_freeze_leaves_nothing_frozen(box, driver, helper_too):  # noqa: F811
    mount = driver.mount("listed").parent
    record = box.run_dir / "frozen-mounts" / "listed"
    record.parent.mkdir()
    read_end, write_end = os.pipe()
    said_read, said_write = os.pipe()
    helper = box.spawn(driver.daemon.process.args[0], "volume-helper", "freeze", mount, record,
                       stdin=read_end, stdout=said_write)
    assert os.read(said_read, 100) == b"frozen"
    driver.daemon.kill()
    if helper_too:
        helper.send_signal(signal.SIGKILL)
    for end in (read_end, write_end, said_read, said_write):
        os.close(end)
    driver.daemon.start()
    wait_until(lambda: not record.is_symlink(), "the thaw")
    assert not is_frozen(mount)


def test_volumes_unmount_and_stay_thawed_among_snapshots(box, driver):  # noqa: F811
    driver.create("db", "16MiB", thin="true")
    driver.create("wal", "16MiB", thin="true")
    other = driver.mount("wal").parent

    def take(*disks):
        for index in range(12):
            driver.command("snapshot", "create", *(f"{disk}@{len(disks)}-{index}" for disk in disks))

    with ThreadPoolExecutor() as pool:
        takers = [pool.submit(take, "db", "wal"), pool.submit(take, "wal")]
        while not takers[0].done():
            driver.mount("db")
            driver.unmount("db")
    for taker in takers:
        taker.result()
    assert not is_frozen(other)


def test_a_volume_that_is_reverted_to_blank_is_formatted_again(driver):  # noqa: F811
    driver.create("db", "16MiB", thin="true")
    driver.command("snapshot", "create", "db@blank")
    (driver.mount("db") / "file").write_text("gone")
    driver.unmount("db")
    driver.command("snapshot", "revert", "db@blank", "--yes")
    assert list(driver.mount("db").iterdir()) == []
