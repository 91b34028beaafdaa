"""The mount follows the disks, outlives the engine while it is needed, and no longer."""

import errno
import mmap
import os
import signal
import stat
import subprocess
import time

import pytest

from files import disk_status, fio, front_end, open_file, run_fio, serve_files
from harness import MIB, fairdisk, fuse_mounts, need, need_fuse, need_root, run, wait_until

NOBODY = 65534


def manage(daemon, *words, **options):
    return fairdisk(*words, "--run-dir", daemon.run_dir, **options)


def test_files_appear_grow_and_vanish_with_their_disks(box):
    need("fio")
    daemon, files = serve_files(box)
    assert not (files / "new").exists()
    manage(daemon, "disk", "create", "new", "--size", "1MiB")
    assert sorted(os.listdir(files)) == ["a", "b", "new"]

    file = open_file(box, files / "new")
    file.write(b"old")
    manage(daemon, "disk", "resize", "new", "--size", "3MiB")
    # The size that the kernel holds, without asking, bounds asynchronous reads.
    assert int(run("stat", "--cached=always", "--format=%s", "-", stdin=file).stdout) == 3 * MIB
    assert os.pwrite(file.fileno(), b"grown", 2 * MIB) == 5
    os.pwrite(file.fileno(), b"!", 3 * MIB - 1)
    with mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE) as cached:
        assert cached[-1:] == b"!"
    assert run_fio(files / "new", rw="read", bs="64k")["read"]["io_bytes"] == 3 * MIB

    assert "in use" in manage(daemon, "disk", "remove", "new", "--yes", check=False).stderr
    file.close()
    manage(daemon, "disk", "remove", "new", "--yes")
    assert not (files / "new").exists()
    manage(daemon, "disk", "create", "new", "--size", "1MiB")
    assert (files / "new").read_bytes() == bytes(MIB)


def test_a_long_listing_is_whole(box):
    disks = {f"disk-with-quite-a-long-name-{index}": {"size": "512B"} for index in range(200)}
    _, files = serve_files(box, disks)
    assert sorted(os.listdir(files)) == sorted(disks)


def test_only_those_with_rights_open_a_file(box):
    need_root()
    box.dir.chmod(0o755)
    daemon, files = serve_files(box, {"private": {"size": "1MiB"},
                                      "owned": {"size": "1MiB", "owner": str(NOBODY)},
                                      "shown": {"size": "1MiB", "access_group": str(NOBODY), "mode": "0640"}})

    def may(direction, name):
        return run("dd", "if=/dev/zero", "of=/dev/null", f"{direction}={files / name}", "count=1",
                   check=False, user=NOBODY, group=NOBODY, extra_groups=[]).returncode == 0

    assert stat.S_IMODE((files / "private").stat().st_mode) == 0o600
    assert [(may("if", name), may("of", name)) for name in ["private", "owned", "shown"]] == [
        (False, False), (True, True), (True, False)]
    manage(daemon, "set", "shown", "mode=0600")
    assert not may("if", "shown")


def test_read_only_holds_for_root_and_for_files_that_are_open(box):
    daemon, files = serve_files(box)
    early = open_file(box, files / "a")
    manage(daemon, "set", "a", "read_only=true")
    with pytest.raises(PermissionError):
        early.write(b"x")
    with pytest.raises(OSError) as caught:
        open_file(box, files / "a")
    assert caught.value.errno == errno.EROFS
    assert open_file(box, files / "a", os.O_RDONLY).read(1) == b"\0"


def test_fio_verifies_across_restarts_and_kills(box):
    need("fio")
    daemon, files = serve_files(box)
    held = open_file(box, files / "b")
    job = box.spawn(*fio(files / "a", rw="randwrite", bsrange="512-16k", iodepth=300, verify="crc32c",
                         verify_backlog=512, verify_state_save=0, randrepeat=0, loops=1000),
                    stdout=subprocess.DEVNULL)
    for end in [daemon.kill, daemon.stop, daemon.kill]:
        wait_until(lambda: disk_status(daemon, "a")["total"]["requests"] > 2000 or job.poll(), "fio to work")
        end()
        daemon.start()
    wait_until(lambda: disk_status(daemon, "a")["total"]["requests"] > 5000 or job.poll(), "fio to go on")
    assert job.poll() is None
    assert held.read(1) == b"\0"
    assert fuse_mounts().count(files) == 1
    job.kill()  # while there is an engine to answer its last requests
    job.wait()


def test_an_idle_front_end_goes_with_the_engine(box):
    daemon, files = serve_files(box)
    (files / "a").write_bytes(b"kept")
    server = front_end(box, daemon)
    daemon.stop()
    assert files not in fuse_mounts() and server.ends()
    daemon.start()
    assert (files / "a").read_bytes()[:4] == b"kept"


def test_a_front_end_without_an_engine_goes_with_its_last_file(box):
    daemon, files = serve_files(box)
    file, server = open_file(box, files / "a"), front_end(box, daemon)
    daemon.stop()
    assert files in fuse_mounts()
    file.close()
    assert server.ends() and files not in fuse_mounts()


def test_waiting_for_an_engine_has_an_end(box):
    daemon, files = serve_files(box, nbd={"reconnect": "200ms"})
    file, server = open_file(box, files / "a"), front_end(box, daemon)
    daemon.kill()
    with pytest.raises(OSError):
        file.read(1)
    assert server.ends() and files not in fuse_mounts()


@pytest.mark.parametrize("waits_in", ["open", "read"])
def test_a_process_that_waits_for_an_engine_can_be_killed(box, waits_in):
    daemon, files = serve_files(box)
    file = open_file(box, files / "a")
    daemon.kill()
    reader = box.spawn("cat", files / "a" if waits_in == "open" else "-", stdin=file)
    time.sleep(0.2)
    assert reader.poll() is None
    reader.terminate()
    assert reader.wait(timeout=10) == -signal.SIGTERM


def test_a_dead_front_end_is_replaced(box):
    daemon, files = serve_files(box)
    open_file(box, files / "a").write(b"kept")
    server = front_end(box, daemon)
    server.signal(signal.SIGKILL)
    assert server.ends()
    wait_until(lambda: os.path.exists(files / "a"), "a new mount")
    assert (files / "a").read_bytes()[:4] == b"kept"
    assert fuse_mounts().count(files) == 1


def test_a_stale_mount_is_cleared_at_the_next_start(box):
    daemon, files = serve_files(box)
    open_file(box, files / "a")
    server = front_end(box, daemon)
    daemon.kill()
    server.signal(signal.SIGKILL)
    assert server.ends() and files in fuse_mounts()
    daemon.start()
    assert sorted(os.listdir(files)) == ["a", "b"]
    assert fuse_mounts().count(files) == 1


def test_a_mount_hides_nothing(box):
    need_fuse()
    (box.dir / "taken").mkdir()
    (box.dir / "taken" / "precious").touch()
    result = fairdisk("serve", box.config(fuse={"mount": "taken"}), check=False)
    assert result.returncode == 1 and "not empty" in result.stderr


def test_a_full_stop_ends_it_with_files_open(box):
    daemon, files = serve_files(box)
    open_file(box, files / "a")
    server = front_end(box, daemon)
    manage(daemon, "stop")
    assert server.ends() and files not in fuse_mounts()
