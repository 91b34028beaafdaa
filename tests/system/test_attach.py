"""attach, detach and stop, on whichever kind of device this kernel has. tests/guest/attach.sh has nbd."""

import contextlib
import errno
import fcntl
import json
import os
import signal
import subprocess
from pathlib import Path

import nbd
import pytest

from harness import FAIRDISK, MIB, fairdisk, need, need_root, run, unix_uri, wait_until

DATA = b"fairdisk" * 512


def ask(daemon, *arguments, **options):
    return fairdisk(*arguments, "--run-dir", daemon.run_dir, **options)


def refusal(daemon, *arguments):
    result = ask(daemon, *arguments, check=False)
    assert result.returncode == 1, result
    return result.stderr


def sysfs(device, name):
    with contextlib.suppress(FileNotFoundError):
        return Path("/sys/block", device.name, name).read_text().strip()


def size_of(device):
    return int(sysfs(device, "size")) * 512


def binding_of(device):
    """What tells this use of a device from the next, or None if it is free."""
    with contextlib.suppress(OSError):  # ENODEV while it is being released
        return sysfs(device, "diskseq") if sysfs(device, "loop/dio") else sysfs(device, "backend")


@contextlib.contextmanager
def releasing(*devices):
    """The block must release these. An empty device is no sign of that: another test may take it at once."""
    before = {device: binding_of(device) for device in devices}
    assert all(before.values())
    yield
    assert [device for device in devices if binding_of(device) == before[device]] == []


def release_by_hand(device):
    before = binding_of(device)
    run(*(["nbd-client", "-d"] if device.name.startswith("nbd") else ["losetup", "--detach"]), device)
    wait_until(lambda: binding_of(device) != before, "the device to go")


def shown_device(daemon, name):
    return next(disk["device"] for disk in daemon.status()["disks"] if disk["name"] == name)


def can_write(box, daemon, name):
    handle = box.connect(daemon.uri(name))
    writable = not handle.is_read_only()
    handle.shutdown()
    return writable


def serve(box, disks=None, **tables):
    """A daemon whose devices and mounts are taken down when the test ends."""
    need_root()
    if not (Path("/dev/fuse").exists() and Path("/dev/loop-control").exists()):
        pytest.skip("needs FUSE and loop devices")
    daemon = box.serve(disks, **tables)

    def take_down():
        if daemon.process.poll() is not None:
            daemon.start()
        ask(daemon, "stop")

    box.callback(take_down)
    return daemon


def attach(daemon, name):
    return Path(ask(daemon, "attach", name).stdout.strip())


def mount_new(box, device, kind="ext4"):
    need(f"mkfs.{kind}")
    run(f"mkfs.{kind}", "-q", device)
    return box.mount(device)


def test_a_disk_has_one_device_until_it_is_detached(box):
    daemon = serve(box)
    device = attach(daemon, "a")
    assert device.is_block_device() and size_of(device) == 32 * MIB
    assert sysfs(device, "queue/logical_block_size") == "512"
    assert sysfs(device, "queue/write_cache") == "write back"
    assert int(sysfs(device, "queue/discard_max_bytes")) > 0
    assert sysfs(device, "loop/dio") in ("1", None)
    assert attach(daemon, "a") == device != attach(daemon, "b")
    assert shown_device(daemon, "a") == str(device)
    assert str(device) in ask(daemon, "disk", "list").stdout
    assert str(device) in ask(daemon, "status").stdout

    with releasing(device):
        ask(daemon, "detach", "a")
    assert shown_device(daemon, "a") is None
    ask(daemon, "detach", "a")


def test_detach_flushes(box):
    daemon = serve(box)
    attach(daemon, "a").write_bytes(DATA)

    def flushes():
        return daemon.status()["disks"][0]["total"]["flush"]["requests"]

    before = flushes()
    ask(daemon, "detach", "a")
    assert flushes() > before
    assert box.connect(daemon.uri("a")).pread(len(DATA), 0) == DATA


def test_a_device_in_use_is_not_detached(box):
    daemon = serve(box)
    device = attach(daemon, "a")
    target = mount_new(box, device)
    assert f"mounted at {target}" in refusal(daemon, "detach", "a")
    run("umount", target)
    with open(device, "rb"):
        assert f"process {os.getpid()}" in refusal(daemon, "detach", "a")
    with open(os.open(device, os.O_RDONLY | os.O_EXCL), "rb"):
        assert "held by" in refusal(daemon, "detach", "a")
    assert size_of(device) == 32 * MIB
    ask(daemon, "detach", "a")


def test_other_writers_are_refused_unless_the_disk_is_shared(box):
    files = box.dir / "files"
    disks = {"a": {"size": "8MiB"}, "b": {"size": "8MiB", "shared": True}}
    daemon = serve(box, disks, fuse={"mount": str(files)})
    writers = [box.connect(daemon.uri(name)) for name in disks]
    assert "open for writing" in refusal(daemon, "attach", "a")
    assert shown_device(daemon, "a") is None
    attach(daemon, "b")
    writers[0].shutdown()
    attach(daemon, "a")

    assert not can_write(box, daemon, "a") and can_write(box, daemon, "b")
    with pytest.raises(OSError) as refused:
        open(files / "a", "r+b")
    assert refused.value.errno == errno.EBUSY
    ask(daemon, "detach", "a")
    assert can_write(box, daemon, "a")


def test_a_device_is_found_again_if_the_daemon_dies_before_it_has_recorded_it(box):
    daemon = serve(box)
    (box.run_dir / "attached").mkdir(exist_ok=True)
    (box.run_dir / "attached" / "a").touch()
    with open(box.run_dir / "attached" / "a") as record:
        # A lease on a file holds up whoever opens it to write.
        fcntl.fcntl(record, fcntl.F_SETSIG, signal.SIGURG)  # which is ignored
        fcntl.fcntl(record, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        attaching = box.spawn(FAIRDISK, "attach", "a", "--run-dir", box.run_dir)
        wait_until(lambda: fcntl.fcntl(record, fcntl.F_GETLEASE) == fcntl.F_UNLCK, "the device to be made")
        daemon.kill()
    assert attaching.wait() == 1
    daemon.start()
    assert shown_device(daemon, "a")
    with releasing(Path(shown_device(daemon, "a"))):
        ask(daemon, "detach", "a")


def test_detach_outwaits_one_who_opens_a_loop_device_at_the_last_moment(box):
    sync = box.dir / "sync"
    sync.write_text('#!/bin/sh\n: >"$0.began"\nuntil [ -e "$0.end" ]; do sleep 0.05; done\n')
    sync.chmod(0o755)
    daemon = serve(box, prefix=["env", f"PATH={box.dir}:{os.environ['PATH']}"])
    box.callback(sync.with_suffix(".end").touch)
    device = attach(daemon, "a")
    with releasing(device):
        detaching = box.spawn(FAIRDISK, "detach", "a", "--run-dir", box.run_dir)
        wait_until(sync.with_suffix(".began").exists, "the flush")
        with open(device, "rb"):  # as udev does
            sync.with_suffix(".end").touch()
            with pytest.raises(subprocess.TimeoutExpired):
                detaching.wait(timeout=5)  # longer than two of the daemon's usual waits for the kernel
        assert detaching.wait() == 0


def test_a_read_only_disk_gives_a_read_only_device(box):
    daemon = serve(box, {"a": {"size": "8MiB", "read_only": True}})
    assert sysfs(attach(daemon, "a"), "ro") == "1"


def test_an_attached_disk_is_not_made_read_only(box):
    daemon = serve(box, {"a": {"size": "8MiB"}})
    attach(daemon, "a")
    assert "fairdisk detach a" in refusal(daemon, "set", "a", "read_only=true")
    ask(daemon, "detach", "a")
    ask(daemon, "set", "a", "read_only=true")


def test_an_attached_disk_is_not_removed(box):
    daemon = serve(box)
    ask(daemon, "disk", "create", "new", "--size", "8MiB")
    attach(daemon, "new")
    assert "fairdisk detach new" in refusal(daemon, "disk", "remove", "new", "--yes")
    ask(daemon, "detach", "new")
    ask(daemon, "disk", "remove", "new", "--yes")


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_mounted_device_outlives_the_engine(box, end):
    daemon = serve(box)
    device = attach(daemon, "a")
    target = mount_new(box, device)
    getattr(daemon, end)()
    (box.dir / "data").write_bytes(DATA)
    writer = box.spawn("dd", f"if={box.dir}/data", f"of={target}/file", "conv=fsync", "status=none")
    daemon.start()
    assert writer.wait(30) == 0
    assert not can_write(box, daemon, "a")
    assert attach(daemon, "a") == device
    run("umount", target)
    ask(daemon, "detach", "a")
    assert (box.mount(attach(daemon, "a")) / "file").read_bytes() == DATA


def test_a_device_released_by_hand_is_forgotten_and_its_next_user_left_alone(box):
    daemon = serve(box)
    release_by_hand(attach(daemon, "a"))
    stranger = box.loop_device(box.file("a", MIB))
    assert shown_device(daemon, "a") is None and can_write(box, daemon, "a")
    ask(daemon, "detach", "a")
    assert attach(daemon, "a") != stranger
    ask(daemon, "stop")
    assert size_of(stranger) == MIB


def test_growth_reaches_the_device_also_from_a_restart(box):
    daemon = serve(box)
    device = attach(daemon, "a")
    ask(daemon, "disk", "resize", "a", "--size", "48MiB")
    assert size_of(device) == 48 * MIB
    with open(device, "r+b") as file:
        os.pwrite(file.fileno(), DATA, 48 * MIB - len(DATA))
        os.fsync(file.fileno())

    box.config({"a": {"size": "64MiB"}})
    daemon.restart()
    wait_until(lambda: size_of(device) == 64 * MIB, "the device to grow")


def test_growth_reaches_a_mounted_xfs(box):
    daemon = serve(box, {"a": {"size": "320MiB"}}, device={"path": str(box.pool), "size": "512MiB"})
    target = mount_new(box, attach(daemon, "a"), "xfs")
    before = os.statvfs(target)
    ask(daemon, "disk", "resize", "a", "--size", "448MiB")
    assert (os.statvfs(target).f_blocks - before.f_blocks) * before.f_frsize == 128 * MIB


def test_a_file_system_that_failed_to_grow_is_tried_again(box):
    tool = box.dir / "bin" / "resize2fs"
    tool.parent.mkdir()
    tool.write_text("#!/bin/sh\nexit 1\n")
    tool.chmod(0o755)
    daemon = serve(box, prefix=["env", f"PATH={tool.parent}:{os.environ['PATH']}"])
    mount_new(box, attach(daemon, "a"))
    resize = ["disk", "resize", "a", "--size", "48MiB"]
    for _ in range(2):
        assert "resize2fs" in refusal(daemon, *resize)

    tool.write_text('#!/bin/sh\necho ran >>"$0.log"\n')
    ask(daemon, *resize)
    ask(daemon, "set", "a", "weight=5")
    assert tool.with_suffix(".log").read_text() == "ran\n"


def test_the_kernels_connection_reaches_new_space_and_nothing_beyond(box):
    daemon = box.serve()
    handle = box.connect(unix_uri(daemon.socket("a"), ":endless"))
    with pytest.raises(nbd.Error):
        handle.pwrite(DATA, 32 * MIB)
    ask(daemon, "disk", "resize", "a", "--size", "48MiB")
    handle.pwrite(DATA, 32 * MIB)
    assert handle.pread(len(DATA), 32 * MIB) == DATA


def test_a_disk_that_left_the_config_is_removed_only_once_it_is_detached(box):
    daemon = serve(box)
    device = attach(daemon, "a")
    box.config({"b": {"size": "32MiB"}})
    daemon.restart()
    assert "is attached" in refusal(daemon, "disk", "remove", "a", "--yes")
    with releasing(device):
        ask(daemon, "detach", "a")
    ask(daemon, "disk", "remove", "a", "--yes")


@pytest.mark.parametrize("disks", [{}, {"a": {"size": "32MiB", "read_only": True, "shared": True}}],
                         ids=["dropped", "read_only"])
def test_a_restart_holds_back_a_change_that_would_break_a_mount(box, disks):
    daemon = serve(box)
    target = mount_new(box, attach(daemon, "a"))
    box.config({"b": {"size": "32MiB"}, **disks})
    daemon.restart()
    assert "until `fairdisk detach a`" in daemon.log()
    ask(daemon, "set", "b", "weight=200")
    ask(daemon, "reload")
    (target / "file").write_bytes(DATA)
    run("sync", target / "file")
    assert not can_write(box, daemon, "a")

    run("umount", target)
    ask(daemon, "detach", "a")
    assert not can_write(box, daemon, "a") if disks else not daemon.socket("a").exists()


def test_a_device_never_writes_to_a_new_disk_of_its_name(box):
    daemon = serve(box, nbd={"reconnect": "1s"})
    device = attach(daemon, "a")
    daemon.kill()
    fairdisk("init", "--force", daemon.config)
    daemon.start()
    assert f"{device} belongs to a disk a that this pool does not have" in daemon.log()
    assert run("dd", "if=/dev/urandom", f"of={device}", "count=1", "oflag=direct", check=False).returncode
    assert box.connect(daemon.uri("a")).pread(512, 0) == bytes(512)
    with releasing(device):
        assert "may be lost" in refusal(daemon, "detach", "a")


@pytest.mark.parametrize("command", ["attach", "detach"])
@pytest.mark.parametrize("name", ["nobody", "../lock", "a b\n", "x" * 300, ""])
def test_an_unknown_disk_is_wrong_usage(box, command, name):
    assert ask(box.serve(), command, name, check=False).returncode == 2


def test_attach_without_root_says_so(box):
    need("unshare")
    prefix = ["unshare", "--user", "--map-user=1000", "--map-group=1000"] if os.geteuid() == 0 else []
    if run(*prefix, FAIRDISK, "--version", check=False).returncode != 0:
        pytest.skip("needs user namespaces")
    assert "only root" in refusal(box.serve(prefix=prefix), "attach", "a")


def test_stop_changes_nothing_while_a_device_is_mounted_and_then_leaves_nothing(box):
    daemon = serve(box)
    idle, busy = attach(daemon, "a"), attach(daemon, "b")
    target = mount_new(box, busy)
    assert f"mounted at {target}" in refusal(daemon, "stop")
    assert size_of(idle) == 32 * MIB

    run("umount", target)
    client = box.connect(daemon.uri("a"))
    with releasing(idle, busy):
        ask(daemon, "stop")
    with open(daemon.run_dir / "lock", "w") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert daemon.process.wait(5) == 0
    assert str(box.dir) not in Path("/proc/mounts").read_text()
    assert not list(daemon.run_dir.rglob("*.sock"))
    with pytest.raises(nbd.Error):
        client.pread(512, 0)


def test_stop_without_a_daemon_ends_the_front_ends_that_wait(box):
    daemon = box.serve()
    client = box.connect(daemon.uri("a"))
    daemon.stop(signal.SIGTERM)
    ask(daemon, "stop", "--force")
    with pytest.raises(nbd.Error):
        client.pread(512, 0)


def test_stop_without_a_daemon_leaves_devices_for_the_next(box):
    daemon = serve(box)
    device = attach(daemon, "a")
    daemon.stop()
    assert "fairdisk serve" in refusal(daemon, "stop")
    daemon.start()
    assert json.loads(ask(daemon, "status", "--json").stdout)["disks"][0]["device"] == str(device)
    device.write_bytes(DATA)
