"""Export and import, when all goes well and when it does not."""

import contextlib
import json
import os
import pty
import shutil
import signal
import subprocess
import time
from random import Random

import pytest

from devices import blank_device, on_main_devices, overwrite
from harness import FAIRDISK, KIB, MIB, MODEL, fairdisk, wait_until
from mirror import assert_same
from test_snapshots import fill_pool, free_bytes, read_all, snapshots

SIZE = 12 * MIB + 512
KILLS = int(os.environ.get("FAIRDISK_BACKUP_KILLS", 12))

# About a fifth of a second for a disk.
SLOW = {"model": {**MODEL, "rbps": 60 * MIB, "wbps": 60 * MIB}, "qos": {"min": 100, "max": 100}}


class Pool:
    """With a disk "db" that is in use."""

    def __init__(self, box, thin=False, **tables):
        self.box, self.random = box, Random(1)
        self.daemon = box.serve({"db": {"size": SIZE, "thin": thin}}, **tables)
        self.handle = box.connect(self.daemon.uri("db"))
        self.handle.pwrite(self.random.randbytes(9 * MIB), MIB)
        self.handle.pwrite(b"end", SIZE - 3)
        self.folder = box.dir / "backup"
        self.folder.mkdir()
        self.image = self.folder / "db.img"
        self.command, self.refusal = self.daemon.command, self.daemon.refusal

    def contents(self):
        return self.handle.pread(SIZE, 0)

    def change(self, times, length=4 * KIB):
        for _ in range(times):
            offset = self.random.randrange((SIZE - length) // (4 * KIB)) * 4 * KIB
            self.random.choice([lambda: self.handle.pwrite(self.random.randbytes(length), offset),
                                lambda: self.handle.pwrite(bytes(length), offset),
                                lambda: self.handle.zero(length, offset)])()

    def stream(self, *flags):
        return self.command("export", "db", "-", *flags, text=False).stdout

    def restore(self, source, *words, **options):
        self.command("import", "copy", source, *words, **options)
        data = read_all(self.box, self.daemon, "copy")
        wait_until(lambda: self.command("disk", "remove", "copy", "--yes", check=False).returncode == 0,
                   "its end")
        return data

    def refused_import(self, source, *words, data=None):
        result = self.command("import", "copy", source, *words, input=data, text=False, check=False)
        assert result.returncode in (1, 2) and self.disks() == ["db"]
        return result.stderr.decode()

    def start(self, *words, **options):
        return self.box.spawn(FAIRDISK, *words, "--run-dir", self.daemon.run_dir, **options)

    def disks(self):
        return [disk["name"] for disk in json.loads(self.command("disk", "list", "--json").stdout)["disks"]]

    def files(self):
        return sorted(path.name for path in self.folder.iterdir())


@on_main_devices
@pytest.mark.parametrize("thin", [False, True])
def test_images_updates_and_streams_restore_the_disk(box, kind, thin):
    pool = Pool(box, thin, device={"path": str(blank_device(box, kind, 96 * MIB))})
    pool.command("export", "db", pool.image, "--keep", "base")
    assert pool.files() == ["db.img", "db.img.sums"] and pool.image.stat().st_blocks * 512 < 10 * MIB
    assert {path.stat().st_mode & 0o777 for path in pool.folder.iterdir()} == {0o600}
    for length in [4 * KIB, 100 * KIB, 3 * MIB]:
        assert_same(pool.image.read_bytes(), pool.contents())
        pool.change(20, length)
        pool.command("export", "db", pool.image, "--since", "db@base", "--keep", "base")
    assert_same(pool.restore(pool.image), pool.contents())
    assert_same(pool.restore("-", "thin=true", input=pool.stream(), text=False), pool.contents())
    assert_same(pool.stream("--raw"), pool.contents())
    assert_same(pool.restore("-", "--size", f"{SIZE}B", input=pool.contents(), text=False), pool.contents())
    assert list(snapshots(pool.daemon)) == ["db@base"]


def test_an_update_moves_only_what_has_changed_and_follows_growth_and_reverts(box):
    pool = Pool(box)
    pool.command("export", "db", pool.image, "--keep", "one")
    first = pool.contents()
    for block in range(0, 3000, 100):
        pool.handle.pwrite(b"new", block * 4 * KIB)
    second = pool.contents()
    pool.command("disk", "resize", "db", "--size", "20MiB")
    pool.command("snapshot", "create", "db@two")
    pool.command("export", "db@two", pool.image, "--since", "one")
    assert [each["read_bytes"] for each in pool.daemon.status()["snapshots"]][1] == 30 * 4 * KIB
    assert_same(pool.restore(pool.image), second.ljust(20 * MIB, b"\0"))
    pool.command("export", "db@one", pool.image, "--since", "db@two")
    assert_same(pool.restore(pool.image), first)


def test_only_the_right_target_is_written_to(box):
    pool = Pool(box)
    pool.command("disk", "create", "other", "--size", f"{SIZE}B")
    for name in ["db.img", "db.img.sums", "db.img.partial"]:
        (pool.folder / name).write_text("precious")
        pool.refusal("export", "db", pool.image, status=2)
        assert pool.files() == [name] and (pool.folder / name).read_text() == "precious"
        (pool.folder / name).unlink()

    pool.command("export", "db", pool.image)
    pool.image.unlink()
    (pool.folder / "db.img.partial").write_text("precious")
    assert "left alone" in pool.refusal("export", "db", pool.image, status=2)
    (pool.folder / "db.img.partial").unlink()

    pool.command("snapshot", "create", "db@older")
    pool.command("export", "db", pool.image, "--keep", "base")
    assert "another disk" in pool.refusal("export", "other", pool.image, status=2)
    assert "not an export of db@older" in pool.refusal("export", "db", pool.image, "--since", "db@older",
                                                       status=2)
    assert "already" in pool.refusal("export", "db", pool.image, "--keep", "base", status=2)
    assert "pipe" in pool.refusal("export", "db", "-", "--since", "db@base", status=2)

    copy = shutil.copytree(pool.folder, box.dir / "copied", copy_function=shutil.copy) / "db.img"
    pool.command("export", "db", copy, "--since", "db@base")
    overwrite(pool.image, 5 * MIB, b"mounted and changed")
    for flags in [[], ["--since", "db@base"]]:
        assert "not as it was exported" in pool.refusal("export", "db", pool.image, *flags, status=2)
    assert list(snapshots(pool.daemon)) == ["db@older", "db@base"]


def test_damage_anywhere_is_refused_and_leaves_no_disk(box):
    pool = Pool(box)
    pool.command("export", "db", pool.image)
    empty, sums = free_bytes(pool.daemon), pool.folder / "db.img.sums"
    for path, offset in [(pool.image, 7), (pool.image, 4 * MIB), (pool.image, SIZE - 1), (sums, 0),
                         (sums, 17),
                         (sums, 4096), (sums, 16384)]:
        good = path.read_bytes()[offset]
        overwrite(path, offset, bytes([good ^ 1]))
        assert "damaged" in pool.refused_import(pool.image)
        overwrite(path, offset, bytes([good]))
    os.truncate(pool.image, 2 * MIB)
    assert "damaged" in pool.refused_import(pool.image)
    os.truncate(pool.image, SIZE)
    assert "does not match" in pool.refused_import(pool.image)
    with open(pool.image) as redirected:
        assert "does not match" in pool.command("import", "copy", "-", stdin=redirected, check=False).stderr

    stream, saved = pool.stream(), box.dir / "stream"
    record = 24 + MIB
    for at in [0, 5, 20, 40, 50, 60, 40 + record, len(stream) - 24, len(stream) - 1, 4321987]:
        saved.write_bytes(stream[:at] + bytes([stream[at] ^ 4]) + stream[at + 1:])
        assert "the stream in" in pool.refused_import(saved)
        assert ("cut short" if at else "empty") in pool.refused_import("-", data=stream[:at])
    for mangled in [stream[:40] + stream[40 + record:], stream + b"more"]:
        assert "damaged" in pool.refused_import("-", data=mangled)

    assert "--size" in pool.refused_import("-", data=b"x" * MIB)
    assert "ends after" in pool.refused_import("-", "--size", "2MiB", data=b"x" * MIB)
    assert "more than" in pool.refused_import("-", "--size", "1MiB", data=b"x" * (MIB + 1))
    assert "zstd -dc" in pool.refused_import("-", data=b"\x28\xb5\x2f\xfd" + stream)
    assert "too small" in pool.refused_import("-", "--size", "1MiB", data=stream)
    assert "already" in pool.refusal("import", "db", saved, status=2)
    assert free_bytes(pool.daemon) == empty


def test_a_pool_that_has_been_cut_short_is_not_exported_as_holes(box):
    pool = Pool(box)
    pool.command("snapshot", "create", "db@s")
    os.truncate(box.pool, 8 * MIB)
    assert "Input/output error" in pool.refusal("export", "db@s", pool.image)
    assert pool.files() == []


def test_a_disk_that_starts_like_a_stream_is_not_taken_for_one(box):
    pool = Pool(box)
    pool.handle.pwrite(pool.stream()[:MIB], 0)
    pool.command("export", "db", pool.image)
    assert_same(pool.restore(pool.image, "read_only=true"), pool.contents())
    (pool.folder / "db.img.sums").unlink()
    assert_same(pool.restore(pool.image, "--raw"), pool.contents())


def test_a_full_target_leaves_the_last_export_or_one_to_finish(box):
    pool = Pool(box)
    pool.folder = box.mount("none", "-t", "tmpfs", "-o", "size=10m")
    pool.image = pool.folder / "db.img"
    pool.command("export", "db", pool.image, "--keep", "base")
    before = pool.contents()
    pool.handle.pwrite(b"x" * 12 * MIB, 0)
    assert "No space left" in pool.refusal("export", "db", pool.image)
    assert pool.files() == ["db.img", "db.img.sums"]
    assert_same(pool.restore(pool.image), before)

    assert "No space left" in pool.refusal("export", "db", pool.image, "--since", "base", "--keep", "next")
    assert "interrupted" in pool.refused_import(pool.folder / "db.img.partial") and not pool.image.exists()
    pool.handle.zero(8 * MIB, 0)
    pool.command("export", "db", pool.image, "--since", "base", "--keep", "next")
    assert_same(pool.restore(pool.image), pool.contents())
    assert list(snapshots(pool.daemon)) == ["db@base", "db@next"]
    assert "No space left" in pool.refusal("export", "db", "/dev/full")


@pytest.mark.parametrize("writer", ["db", "thin"])
def test_when_the_pool_fills_the_export_fails_and_no_disk_does(box, writer):
    pool = Pool(box)
    pool.command("disk", "create", "thin", "--size", "64MiB", "thin=true")
    fill_pool(pool.daemon, leaving=14 * MIB if writer == "thin" else 8 * MIB)
    export = pool.start("export", "db", "-", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    export.stdout.read(1)
    pool.handle.pwrite(b"d" * (8 * MIB if writer == "thin" else SIZE), 0)
    if writer == "thin":
        assert [each["state"] for each in snapshots(pool.daemon).values()] == ["ready"]
        box.connect(pool.daemon.uri("thin")).pwrite(b"t" * 8 * MIB, 0)
    assert b"was dropped when space ran out" in export.communicate()[1] and export.returncode == 1
    assert snapshots(pool.daemon) == {} and pool.contents()[:8 * MIB] == b"d" * 8 * MIB


def kill_at_random(pool, process, random):
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(random.uniform(0, 0.25))
    process.send_signal(random.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGINT]))
    process.wait()
    wait_until(lambda: not any("-" in name for name in [*pool.disks(), *snapshots(pool.daemon)]),
               "its leftovers to go")


def test_a_killed_export_leaves_a_whole_image_or_none_and_is_finished_by_the_next(box):
    pool, random, interrupted = Pool(box, thin=True, **SLOW), Random(2), 0
    pool.command("export", "db", pool.image, "--keep", "base")
    for attempt in range(KILLS):
        before = pool.contents()
        pool.change(6, MIB)
        words = ["export", "db", pool.image, *(["--since", "base", "--keep", "base"] if attempt % 3 else [])]
        kill_at_random(pool, pool.start(*words), random)
        interrupted += pool.files() != ["db.img", "db.img.sums"]
        assert not pool.image.exists() or pool.restore(pool.image) in (before, pool.contents())
        pool.handle.trim(2 * MIB, random.randrange(10) * MIB)
        if not attempt % 3:
            pool.command("snapshot", "remove", "db@base", "--yes")
            words += ["--keep", "base"]
        pool.command(*words)
        assert pool.files() == ["db.img", "db.img.sums"]
        assert_same(pool.restore(pool.image), pool.contents())
    assert interrupted


def test_a_killed_import_leaves_a_whole_disk_or_none(box):
    pool, random = Pool(box, **SLOW), Random(3)
    pool.command("export", "db", pool.image)
    empty = free_bytes(pool.daemon)
    for _ in range(KILLS):
        kill_at_random(pool, pool.start("import", "copy", pool.image), random)
        if "copy" in pool.disks():
            assert_same(read_all(box, pool.daemon, "copy"), pool.contents())
            wait_until(lambda: pool.command("disk", "remove", "copy", "--yes", check=False).returncode == 0,
                       "its end")
        assert free_bytes(pool.daemon) == empty


@pytest.mark.parametrize("both", [False, True])
def test_a_copy_goes_on_through_a_restart_or_is_cleared_up_after_it(box, both):
    pool = Pool(box)
    stream = pool.stream()
    export = pool.start("export", "db", "-", stdout=subprocess.PIPE)
    restore = pool.start("import", "copy", "-", stdin=subprocess.PIPE)
    restore.stdin.write(export.stdout.read(3 * MIB))
    pool.daemon.kill()
    for process in [export, restore] if both else []:
        process.kill()
    pool.daemon.start()
    if both:
        wait_until(lambda: pool.disks() == ["db"] and not snapshots(pool.daemon), "the leftovers to go")
        return
    time.sleep(0.3)  # for the daemon to look at their owners
    rest = export.stdout.read()
    restore.communicate(rest)
    assert (export.wait(), restore.returncode, rest == stream[3 * MIB:]) == (0, 0, True)
    assert_same(read_all(box, pool.daemon, "copy"), pool.contents())


def test_a_terminal_gets_a_progress_bar_and_no_data(box):
    pool = Pool(box)
    ours, its = pty.openpty()
    assert pool.start("export", "db", pool.image, stderr=its).wait() == 0
    assert b"100% of 12" in os.read(ours, 4096)
    assert pool.start("export", "db", "-", stdout=its).wait() == 2
    os.close(ours)
    os.close(its)
    assert fairdisk("export", "db", pool.image, "--run-dir", pool.daemon.run_dir).stderr == ""
