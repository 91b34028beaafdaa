"""After a failed flush, no later one reports success for data that may be gone."""

from concurrent.futures import ThreadPoolExecutor
from errno import EIO, ENOSPC

import pytest

from devices import OLD_DATA, ModelDisk, overwrite
from files import disk_status
from harness import MIB, fairdisk, wait_until
from paths import connect, error_of, on_every_path, settings_for

ONE_FLUSH_FAILS = f"fault {EIO} ops=flush times=1"

# A client of the direct server ends with its engine, unless it is an attached device.
on_lasting_paths = pytest.mark.parametrize("path", ["nbdkit", "fuse"])


class Scene:
    """Disk a has a write that is not flushed, and two clients. Disk b has nothing to lose.

    Issue threads take the disks in turn, in the order of `names`. The first thread flushes for all.
    """

    def __init__(self, box, path, threads=2, names="ab", block_device=False):
        self._box, self._path = box, path
        self.modeldisk = ModelDisk(box, 32 * MIB)
        self.modeldisk.command("slowdown 0.01", "volatile 1")
        device = self.modeldisk.as_block_device() if block_device else self.modeldisk.path
        self.daemon = box.serve({name: {"size": "4MiB"} for name in names}, engine={"threads": threads},
                                device={"path": str(device)}, **settings_for(box, path))
        self.writer, self.sibling, self.neighbour = map(self.connect, "aab")
        self.neighbour.write(0, b"kept")
        self.neighbour.flush()
        self.neighbour.write(4096, b"durable", fua=True)
        self.writer.write(0, b"lost")

    def connect(self, disk):
        return connect(self._box, self.daemon, self._path, disk)

    def restart(self):
        self.daemon.kill()
        self.daemon.start()

    def check_loss(self):
        assert self.writer.read(0, 4) == bytes(4)
        for client in [self.sibling, self.writer, self.writer]:
            assert error_of(client.flush) == EIO
            before = client.read(8192, 6)
            assert error_of(client.write, 8192, b"commit", fua=True) == EIO
            assert client.read(8192, 6) == before != b"commit"
            assert error_of(client.write, 8192, b"plain") == 0
        assert self.neighbour.read(0, 4) == b"kept"
        self.neighbour.flush()
        self.connect("a").flush()


@on_every_path
@pytest.mark.parametrize("threads, names, block_device", [
    (1, "ab", True), (2, "ab", False), (2, "ba", False)])
def test_those_who_had_writes_to_lose_keep_failing_and_nobody_else(box, path, threads, names, block_device):
    scene = Scene(box, path, threads, names, block_device)
    scene.modeldisk.command(ONE_FLUSH_FAILS)
    assert error_of(scene.neighbour.flush) == 0
    assert error_of(scene.connect("a").flush) == EIO
    scene.check_loss()
    assert scene.daemon.status()["faults"]["failed_flushes"] == 1
    assert scene.daemon.log().count("disk a may have lost writes") == 1


@on_lasting_paths
def test_restarts_forget_no_failure_and_blame_no_later_client(box, path):
    scene = Scene(box, path)
    scene.modeldisk.command(ONE_FLUSH_FAILS)
    assert error_of(scene.writer.flush) == EIO
    later = scene.connect("a")
    later.write(MIB, b"new")
    scene.restart()
    scene.daemon.restart()
    scene.check_loss()
    later.flush()


@on_lasting_paths
def test_a_dead_engines_writes_count_when_the_next_ones_first_flush_fails(box, path):
    scene = Scene(box, path)
    scene.daemon.kill()
    scene.modeldisk.command(ONE_FLUSH_FAILS)
    assert scene.daemon.start(wait=False).process.wait(30) == 1
    scene.daemon.start()
    scene.check_loss()


def test_they_also_count_when_another_command_opens_the_pool_first(box):
    scene = Scene(box, "nbdkit")
    scene.daemon.kill()
    scene.modeldisk.command(ONE_FLUSH_FAILS)
    assert "cannot flush" in fairdisk("profile", scene.daemon.config, check=False).stderr
    scene.daemon.start()
    scene.check_loss()


def test_a_dead_engines_writes_are_safe_once_the_next_one_serves(box):
    scene = Scene(box, "nbdkit")
    scene.restart()
    scene.neighbour.write(0, b"lost")
    scene.modeldisk.command(ONE_FLUSH_FAILS)
    assert error_of(scene.neighbour.flush) == EIO
    scene.writer.flush()
    assert scene.writer.read(0, 4) == b"lost"


@on_lasting_paths
def test_a_stopping_engines_last_flush_counts(box, path):
    scene = Scene(box, path)
    scene.modeldisk.command(ONE_FLUSH_FAILS)
    scene.daemon.process.terminate()
    assert scene.daemon.process.wait(5) == 1
    scene.daemon.start()
    scene.check_loss()


def test_a_failure_that_a_label_update_sees_counts(box):
    scene = Scene(box, "nbdkit")
    scene.modeldisk.command(ONE_FLUSH_FAILS)
    assert fairdisk("set", "b", "weight=7", "--run-dir", box.run_dir, check=False).returncode == 1
    scene.restart()
    scene.check_loss()


@on_every_path
def test_a_failure_that_a_fua_write_sees_counts(box, path):
    scene = Scene(box, path)
    scene.modeldisk.command(f"fault {EIO} ops=fua times=1")
    assert error_of(scene.neighbour.write, 0, bytes(4096), fua=True) == EIO
    scene.check_loss()


@pytest.mark.parametrize("flushed", [False, True])
def test_a_disk_that_is_served_again_has_writes_to_lose_only_until_a_flush(box, flushed):
    scene = Scene(box, "nbdkit")
    scene.writer.close()
    scene.sibling.close()
    wait_until(lambda: disk_status(scene.daemon, "a")["connections"] == 0, "the clients to go")
    whole = scene.daemon.config.read_text()
    for config in [whole.replace('"a"', '"other"'), whole]:
        scene.daemon.config.write_text(config)
        scene.daemon.command("reload", "--force")
    client = scene.connect("a")
    if flushed:
        client.flush()
    scene.modeldisk.command(ONE_FLUSH_FAILS)
    assert error_of(client.flush) == (0 if flushed else EIO)


def test_a_fua_write_without_space_loses_nothing(box):
    scene = Scene(box, "nbdkit")
    scene.modeldisk.command(f"fault {ENOSPC} ops=fua times=1")
    assert error_of(scene.writer.write, MIB, bytes(4096), fua=True) == ENOSPC
    scene.writer.flush()


def test_a_write_that_is_at_the_device_when_a_flush_fails_counts(box):
    scene = Scene(box, "nbdkit")
    scene.writer.flush()
    writes = scene.modeldisk.counter("writes")
    with ThreadPoolExecutor() as threads:
        scene.modeldisk.command("hold 1", f"fault {EIO} ops=fua times=1")
        write = threads.submit(scene.writer.write, 4096, b"x" * 4096)
        wait_until(lambda: scene.modeldisk.counter("writes") > writes, "the write to arrive")
        failure = error_of(scene.neighbour.write, 0, bytes(4096), fua=True)
        scene.modeldisk.command("hold 0")
        write.result()
    assert failure == error_of(scene.writer.flush) == EIO


def test_zeros_that_a_failed_flush_has_cost_the_scrubber_are_written_again(box):
    modeldisk = ModelDisk(box, 32 * MIB)
    modeldisk.command("slowdown 0.01", "fallocate 0")
    overwrite(modeldisk.path, 7 * MIB, OLD_DATA * 23 * MIB)
    device = {"path": str(modeldisk.path)}
    fairdisk("init", "--force", box.config({}, device=device))
    modeldisk.command("volatile 1", "slowdown 5")
    daemon = box.serve({"a": {"size": "18MiB"}}, device=device)
    client = connect(box, daemon, "nbdkit", "a")
    client.write(17 * MIB, b"something to flush")
    writes = modeldisk.counter("writes")
    wait_until(lambda: modeldisk.counter("writes") >= writes + 2, "the scrubber to get going")
    modeldisk.command(ONE_FLUSH_FAILS, "slowdown 0.2")
    assert error_of(client.flush) == EIO
    modeldisk.command("slowdown 0.01")
    wait_until(lambda: daemon.status()["disks"][0]["unscrubbed_bytes"] == 0, "the scrub to end")
    assert client.read(0, 18 * MIB).count(OLD_DATA) == 0
