"""A failing device: the right client gets the right error, the daemon stays in reach, and it all ends."""

import contextlib
import json
import os
from concurrent.futures import ThreadPoolExecutor
from errno import EDQUOT, EINTR, EINVAL, EIO, ENOSPC, EROFS
from random import Random

import pytest

from devices import ModelDisk, file_in, read_label, unscrubbed_granules
from files import disk_status
from harness import KIB, MIB, Sandbox, fairdisk, need, run, wait_until
from mirror import assert_same
from paths import PATHS, connect, error_of, on_every_path, settings_for

PAGE = b"x" * 4096
DISKS = {name: {"size": "4MiB"} for name in "ab"}


@pytest.fixture
def modeldisk(box):
    modeldisk = ModelDisk(box, 32 * MIB)
    modeldisk.command("slowdown 0.01")
    return modeldisk


def serve(box, modeldisk, path="nbdkit", disks=DISKS):
    """Disk a is on the first issue thread, which works as a single one does, and b on the second."""
    daemon = box.serve(disks, device={"path": str(modeldisk.path)}, engine={"threads": 2},
                       **settings_for(box, path))
    box.callback(modeldisk.command, "hold 0")  # or nothing could be killed
    return daemon


def manage(box, *command, **options):
    return fairdisk(*command, "--run-dir", box.run_dir, **options)


def listed(box):
    return json.loads(manage(box, "disk", "list", "--json").stdout)


def place_of(modeldisk, name):
    (first, count), = {disk["name"]: disk["extents"] for disk in read_label(modeldisk.path)["disks"]}[name]
    return f"from={first * MIB} to={(first + count) * MIB}"


def errors_of_all_kinds(client):
    return [error_of(client.read, 0, 4096), error_of(client.write, 0, PAGE),
            error_of(client.write, 7, b"odd"), error_of(client.write, 0, PAGE, fua=True),
            error_of(client.zero, 0, 8192), error_of(client.trim, 0, 8192)]


@on_every_path
@pytest.mark.parametrize("names", ["ab", "ba"])
def test_errors_reach_their_own_client_are_counted_and_end(box, modeldisk, path, names):
    daemon = serve(box, modeldisk, path)
    sick, sound = (connect(box, daemon, path, name) for name in names)
    assert "faults" not in manage(box, "status").stdout.split()
    lines = daemon.log().count("\n")
    for code, told in [(EIO, EIO), (EINVAL, EIO), (EROFS, EIO), (ENOSPC, ENOSPC), (EDQUOT, ENOSPC)]:
        modeldisk.command(f"fault {code} {place_of(modeldisk, names[0])}")
        assert errors_of_all_kinds(sick) == [told] * 6
        assert errors_of_all_kinds(sound) == [0] * 6
        sound.flush()
    modeldisk.command("fail 0")
    sick.write(0, PAGE)
    modeldisk.command("fail 1")
    assert error_of(sick.flush) == EIO

    modeldisk.command("fail 0")
    sick = connect(box, daemon, path, names[0])
    assert errors_of_all_kinds(sick) == [0] * 6
    sick.flush()
    assert [disk_status(daemon, name)["total"]["errors"] for name in names] == [31, 0]
    assert daemon.status()["faults"]["errors"] >= 31
    assert "\nfaults    errors " in manage(box, "status").stdout
    assert f"for disk {names[0]} at its offset 0: Input/output error" in daemon.log()
    assert daemon.log().count("\n") - lines <= 4


@on_every_path
def test_short_transfers_are_continued_and_an_error_in_the_rest_is_told(box, path):
    modeldisk = ModelDisk(box, 32 * MIB, sync=True)
    modeldisk.command("slowdown 0.01")
    daemon = serve(box, modeldisk, path)
    modeldisk.command("short 2048")  # half of a label's write or read
    manage(box, "set", "a", "weight=7")
    daemon.restart()
    assert disk_status(daemon, "a")["weight"] == 7 and "repaired" not in daemon.log()

    # io_uring may go on by itself, and on FUSE does so at the wrong offset. If interrupted, it tells us.
    def in_two_halves(request, *arguments):
        modeldisk.command(f"fault {EINTR} delay=1 times=1")
        return request(*arguments)

    client = connect(box, daemon, path, "b")
    data = Random(1).randbytes(16 * KIB)
    for at in range(0, len(data), 4096):
        in_two_halves(client.write, at, data[at:at + 4096])
        assert_same(in_two_halves(client.read, at + 7, 4000), data[at + 7:at + 4007])
    assert daemon.status()["faults"] == {"errors": 0, "failed_flushes": 0, "short_transfers": 8, "stalls": 0}
    assert daemon.log().count("fell short") == 1

    modeldisk.command(f"fault {EIO} delay=3")
    assert error_of(client.read, 0, len(data)) == EIO
    modeldisk.command(f"fault {ENOSPC} delay=1")
    assert error_of(client.write, 0, data) == ENOSPC
    modeldisk.command("fail 0", "short 0")
    assert_same(client.read(0, len(data)), data)


def fill(directory):
    with open(directory / "filler", "wb") as filler:
        for size in [MIB, 4 * KIB]:
            while error_of(os.posix_fallocate, filler.fileno(), filler.seek(0, os.SEEK_END), size) == 0:
                pass
    return directory / "filler"


@on_every_path
def test_a_full_host_file_system_fails_only_what_needs_space(box, path):
    need("mkfs.ext4")
    loop = box.loop_device(box.file("host.img", 24 * MIB))
    run("mkfs.ext4", "-q", "-b", "4096", "-m", "0", "-O", "^has_journal", loop)
    host = box.mount(loop)
    pool = file_in(host, 64 * MIB)
    daemon = box.serve({name: {"size": "1MiB"} for name in "ab"}, device={"path": str(pool)},
                       engine={"threads": 2}, **settings_for(box, path))
    sparse, reserved = (connect(box, daemon, path, name) for name in "ab")
    (first, _), = read_label(pool)["disks"][0]["extents"]
    run("fallocate", "--punch-hole", "--offset", first * MIB, "--length", MIB, pool)  # as a copy might have
    filler = fill(host)

    assert error_of(sparse.write, 0, PAGE * 64) == error_of(sparse.write, 0, PAGE * 64, fua=True) == ENOSPC
    assert errors_of_all_kinds(reserved) == [0] * 6
    reserved.flush()
    before = listed(box)
    assert "No space left" in manage(box, "disk", "create", "c", "--size", "1MiB", check=False).stderr
    assert listed(box) == before

    filler.unlink()
    sparse.write(0, PAGE * 64)
    sparse.flush()
    manage(box, "disk", "create", "c", "--size", "1MiB")


def test_a_stall_only_delays_and_leaves_the_daemon_in_reach(box):
    """All paths at once, as it has to last."""
    sites = []
    for path in PATHS:
        own = box.enter_context(Sandbox())
        modeldisk = ModelDisk(own, 32 * MIB)
        modeldisk.command("slowdown 0.01")
        sites.append((own, modeldisk, serve(own, modeldisk, path), path))

    waiting = []
    threads = ThreadPoolExecutor(20)
    for own, modeldisk, daemon, path in sites:
        reader, writer, flusher = (connect(own, daemon, path, name) for name in "aab")
        flusher.write(0, PAGE)
        modeldisk.command("hold 1")
        waiting += [threads.submit(reader.read, 0, 4096), threads.submit(writer.write, 0, PAGE),
                    threads.submit(flusher.flush), threads.submit(manage, own, "set", "a", "weight=7")]
    for own, modeldisk, daemon, path in sites:
        wait_until(lambda: daemon.status()["faults"]["stalls"] == 1, "the stall to be noticed")
        assert len(listed(own)["disks"]) == 2
        connect(own, daemon, path, "b")
    assert not any(request.done() for request in waiting)

    for _, modeldisk, _, _ in sites:
        modeldisk.command("hold 0")
    for request in waiting:
        request.result(30)
    for _, _, daemon, _ in sites:
        wait_until(lambda: "answers again" in daemon.log(), "the end of the stall to be logged")
        assert daemon.log().count("has answered nothing") == daemon.log().count("answers again") == 1
        assert disk_status(daemon, "a")["total"]["errors"] == 0


def test_a_write_behind_a_stalled_flush_does_not_block_the_issue_thread(box, modeldisk):
    """On FUSE a write waits for the inode's lock, which a flush holds."""
    daemon = serve(box, modeldisk)
    flusher, writer, reader = (connect(box, daemon, "nbdkit", "a") for _ in range(3))
    writer.write(0, PAGE)
    flushes = modeldisk.counter("flushes")
    modeldisk.command("hold 1")
    threads = ThreadPoolExecutor(3)
    flush = threads.submit(flusher.flush)
    wait_until(lambda: modeldisk.counter("flushes") > flushes, "the flush to reach the device")
    write, read = threads.submit(writer.write, 4096, PAGE), threads.submit(reader.read, 0, 4096)
    wait_until(lambda: disk_status(daemon, "a")["in_flight_requests"] == 3, "all three to be issued")

    modeldisk.command("hold 0")
    flush.result(30)
    write.result(30)
    assert read.result(30) == reader.read(4096, 4096) == PAGE


def test_sigterm_gives_up_on_a_stalled_device_and_the_next_engine_carries_on(box, modeldisk):
    daemon = serve(box, modeldisk)
    client = connect(box, daemon, "nbdkit", "a")
    modeldisk.command("hold 1")
    write = ThreadPoolExecutor().submit(client.write, 0, PAGE, fua=True)
    wait_until(lambda: disk_status(daemon, "a")["in_flight_requests"], "the write to be issued")
    daemon.process.terminate()
    wait_until(lambda: "stopping without a last flush" in daemon.log(), "the daemon to give up")
    modeldisk.command("hold 0")  # the kernel may keep a process until its IO has ended
    assert daemon.process.wait(5) == 1
    daemon.start()
    write.result(30)
    client.flush()
    assert client.read(0, 4096) == PAGE


@pytest.mark.parametrize("command", [
    "disk create c --size 2MiB", "disk resize a --size 6MiB", "set a weight=7", "disk remove a --yes"])
def test_a_change_that_fails_at_any_step_leaves_the_old_state_and_can_be_repeated(box, modeldisk, command):
    serve(box, modeldisk)
    before, stored = listed(box), read_label(modeldisk.path)["disks"]
    for step in range(20):
        modeldisk.command(f"fault {EIO} delay={step} times=1")
        result = manage(box, *command.split(), check=False)
        modeldisk.command("fail 0")
        if result.returncode == 0:
            break
        assert result.returncode == 1 and "Input/output error" in result.stderr
        assert listed(box) == before
        assert [read_label(modeldisk.path, copy)["disks"] for copy in (0, 1)] == [stored] * 2
    assert 4 <= step < 19 and listed(box) != before


@pytest.mark.parametrize("stop", [False, True])
def test_a_failed_removal_is_taken_back_once_the_device_is_well(box, modeldisk, stop):
    daemon = serve(box, modeldisk)

    def disks_in_labels():
        with contextlib.suppress(json.JSONDecodeError):  # a label that is being mended may read torn
            return [len(read_label(modeldisk.path, copy)["disks"]) for copy in (0, 1)]

    modeldisk.command(f"fault {EIO} ops=write,flush delay=2")  # one label is durable by then
    assert manage(box, "disk", "remove", "a", "--yes", check=False).returncode == 1
    assert sorted(disks_in_labels()) == [1, 2]
    modeldisk.command("fail 0")
    if stop:
        daemon.stop()
    else:
        connect(box, daemon, "nbdkit", "a").write(0, PAGE, fua=True)
        wait_until(lambda: disks_in_labels() == [2, 2], "the labels to be mended")
    assert disks_in_labels() == [2, 2]


def test_scrubbing_goes_round_a_bad_spot_and_ends_when_the_fault_does(box, modeldisk):
    modeldisk.command("fallocate 0")
    daemon = serve(box, modeldisk, disks={})
    bad = sum(read_label(modeldisk.path)["scratch"]) + 2  # the third granule of the first disk
    modeldisk.command(f"fault {EIO} ops=write from={bad * MIB} to={(bad + 1) * MIB}")
    manage(box, "disk", "create", "a", "--size", "6MiB")
    wait_until(lambda: disk_status(daemon, "a")["unscrubbed_bytes"] == MIB, "the rest to be scrubbed")
    assert daemon.status()["faults"]["errors"] > 0
    assert connect(box, daemon, "nbdkit", "a").read(0, 6 * MIB).count(0) == 6 * MIB

    modeldisk.command(f"fault {EIO} ops=flush times=1")  # and then the record of it fails
    wait_until(lambda: disk_status(daemon, "a")["unscrubbed_bytes"] == 0, "the scrub to end")
    assert unscrubbed_granules(modeldisk.path) == 0
