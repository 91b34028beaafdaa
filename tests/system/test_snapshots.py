"""Snapshots, clones and thin disks, through the commands and real clients."""

import errno
import json
from random import Random

import nbd
import pytest

from devices import blank_device, format_version, on_main_devices, overwrite, read_device, read_label
from harness import GIB, KIB, MIB, ask_over, fairdisk, on_both_servers, wait_until
from mirror import Mirror, assert_same
from processes import written_bytes
from released_pools import SAMPLES, WIDER_CONFIG, digests, serve, unpack

SIZE = 8 * MIB + 512


def read_all(box, daemon, name):
    handle = box.connect(daemon.uri(name))
    try:
        return handle.pread(handle.get_size(), 0)
    finally:
        handle.shutdown()


def snapshots(daemon):
    listed = json.loads(daemon.command("snapshot", "list", "--json").stdout)["snapshots"]
    return {snapshot["name"]: snapshot for snapshot in listed}


def free_bytes(daemon):
    """Once reclaiming has caught up."""
    return wait_until(lambda: not (pool := daemon.status()["pool"])["reclaiming"] and pool,
                      "reclaiming to end")["free_bytes"]


def fill_pool(daemon, leaving=0):
    daemon.command("disk", "create", "filler", "--size", free_bytes(daemon) - leaving)


def error_of(action):
    with pytest.raises(nbd.Error) as caught:
        action()
    return caught.value.errnum


def stop_and_verify(daemon):
    daemon.command("stop", "--force")
    daemon.process.wait()
    assert "is sound" in fairdisk("verify", daemon.config).stdout


@on_main_devices
@pytest.mark.parametrize("thin", [False, True])
def test_snapshots_keep_their_moment_in_any_order_of_removal_and_all_space_returns(box, kind, thin):
    device = {"path": str(blank_device(box, kind, 96 * MIB))}
    daemon = box.serve({"db": {"size": SIZE, "thin": thin}}, device=device, engine={"threads": 2})
    empty = free_bytes(daemon)
    disk, random, taken = Mirror(box, daemon.uri("db")), Random(1), {}
    for index in range(4):
        disk.churn(random, 30)
        daemon.command("snapshot", "create", f"db@{index}")
        taken[f"db@{index}"] = bytes(disk.bytes)
    daemon.kill()
    daemon.start()
    for name in ["db@1", "db@3", "db@0", "db@2"]:
        disk.churn(random, 15)
        for each, data in taken.items():
            assert_same(read_all(box, daemon, each), data)
        daemon.command("snapshot", "remove", name, "--yes")
        del taken[name]
    disk.check()
    if thin:
        disk.trim(0, SIZE // 4096 * 4096)
        disk.handle.trim(4096, SIZE - 512 - 4096)
        assert empty - free_bytes(daemon) <= 5 * MIB
    else:
        assert free_bytes(daemon) == empty
    disk.check()
    stop_and_verify(daemon)
    assert thin or read_label(device["path"])["maps"] == []


@on_both_servers
def test_a_snapshot_is_read_only_and_stays_while_it_is_read(box):
    daemon = box.serve()
    daemon.command("snapshot", "create", "a@s", "b@s")
    reader = box.connect(daemon.uri("a@s"))
    assert reader.is_read_only()
    assert error_of(lambda: reader.pwrite(b"x" * 512, 0)) == errno.EPERM
    assert "in use" in daemon.refusal("snapshot", "remove", "a@s", "--yes")
    reader.shutdown()
    assert "remove them first" in daemon.refusal("disk", "remove", "a", "--yes", status=2)
    daemon.command("disk", "rename", "a", "c")
    assert list(snapshots(daemon)) == ["c@s", "b@s"]
    assert read_all(box, daemon, "c@s") == bytes(32 * MIB)
    assert not daemon.socket("a@s").exists()


def test_writes_that_are_not_flushed_outlive_a_killed_engine(box):
    daemon = box.serve()
    disk = Mirror(box, daemon.uri("a"))
    daemon.command("snapshot", "create", "a@s")
    for round in range(3):
        disk.write(round * 5000, Random(round).randbytes(2 * MIB))
        daemon.kill()
        daemon.start()
        disk.check(0, 3 * MIB)
    disk.handle.flush()


def test_snapshots_of_two_disks_are_of_one_instant(box):
    daemon = box.serve(engine={"threads": 2})
    writer = box.spawn("/usr/bin/python3", "-c", f"""
import nbd
disks = [nbd.NBD(), nbd.NBD()]
disks[0].connect_uri({daemon.uri("a")!r})
disks[1].connect_uri({daemon.uri("b")!r})
for count in range(1, 1 << 40):
    for disk in disks:
        disk.pwrite(count.to_bytes(4096, "big"), 0)
""")
    wait_until(lambda: daemon.disk("b")["total"]["write"]["requests"] > 0, "the writer")
    counts = []
    for index in range(10):
        daemon.command("snapshot", "create", f"a@{index}", f"b@{index}")
        a, b = (int.from_bytes(box.connect(daemon.uri(f"{disk}@{index}")).pread(4096, 0)) for disk in "ab")
        assert a - b in (0, 1)
        counts.append(a)
    assert writer.poll() is None and counts == sorted(counts) and counts[0] < counts[-1]


def test_a_disk_grows_and_is_reverted_and_other_snapshots_stay(box):
    daemon = box.serve({"db": {"size": "4MiB"}})
    disk = Mirror(box, daemon.uri("db"))
    disk.write(0, b"1" * 4 * MIB)
    daemon.command("snapshot", "create", "db@one")
    daemon.command("disk", "resize", "db", "--size", "6MiB")
    disk.connect()
    disk.write(3 * MIB, b"2" * 3 * MIB)
    daemon.command("snapshot", "create", "db@two")
    assert "--yes" in daemon.refusal("snapshot", "revert", "db@one", status=2)
    daemon.refusal("snapshot", "revert", "db@one", "--yes")
    disk.disconnect()
    daemon.command("snapshot", "revert", "db@one", "--yes")
    assert_same(read_all(box, daemon.restart(), "db"), b"1" * 4 * MIB + bytes(2 * MIB))
    assert_same(read_all(box, daemon, "db@two"), disk.bytes)


@pytest.mark.parametrize("thin", ["false", "true"])
def test_a_clone_is_its_own_disk_and_outlives_its_source(box, thin):
    daemon = box.serve({})
    empty = free_bytes(daemon)
    daemon.command("disk", "create", "db", "--size", SIZE)
    source, random = Mirror(box, daemon.uri("db")), Random(2)
    source.churn(random, 30)
    daemon.command("snapshot", "create", "db@s")
    before = free_bytes(daemon)
    daemon.command("disk", "create", "copy", "--from", "db@s", f"thin={thin}")
    assert (free_bytes(daemon) == before) == (thin == "true")
    assert daemon.disk("copy")["clone_of"] == "db@s"
    clone = Mirror(box, daemon.uri("copy"))
    clone.bytes[:] = source.bytes
    for disk in (clone, source, clone):
        disk.churn(random, 20)
    source.check()
    source.disconnect()
    daemon.command("snapshot", "remove", "db@s", "--yes")
    daemon.command("disk", "remove", "db", "--yes")
    assert empty - free_bytes(daemon) == 9 * MIB
    daemon.restart()
    clone.check()
    clone.disconnect()
    daemon.command("disk", "remove", "copy", "--yes")
    assert free_bytes(daemon) == empty


def test_in_a_full_pool_only_new_writes_of_thin_disks_fail_and_trim_gives_space_back(box):
    daemon = box.serve({"db": {"size": "8MiB"}, "thin": {"size": "1TiB", "thin": True},
                        "other": {"size": "1GiB", "thin": True}})
    daemon.command("snapshot", "create", "db@s")
    daemon.command("disk", "create", "clone", "--from", "db@s", "thin=true")
    fill_pool(daemon, leaving=32 * MIB)
    thin, written = box.connect(daemon.uri("thin")), 0
    with pytest.raises(nbd.Error) as caught:
        while True:
            thin.pwrite(b"t" * 64 * KIB, 500 * GIB + written)
            written += 64 * KIB
    assert caught.value.errnum == errno.ENOSPC and written >= 26 * MIB
    assert daemon.disk("thin")["used_bytes"] == written
    assert "WARNING   the pool has only" in daemon.command("status").stdout
    assert "when that is gone" in daemon.log()

    assert error_of(lambda: box.connect(daemon.uri("clone")).pwrite(b"c" * 8 * MIB, 0)) == errno.ENOSPC
    box.connect(daemon.uri("db")).pwrite(b"d" * 8 * MIB, 0)
    assert "--space" in daemon.refusal("snapshot", "create", "db@more", status=2)
    thin.pwrite(b"u" * MIB, 500 * GIB)
    thin.flush()
    assert_same(thin.pread(written, 500 * GIB), b"u" * MIB + b"t" * (written - MIB))

    for offset in range(0, written - 8192, 8192):  # which empties no granule
        thin.trim(4096, 500 * GIB + offset)
    assert free_bytes(daemon) >= 8 * MIB
    box.connect(daemon.uri("other")).pwrite(b"o" * 2 * MIB, 0)
    assert thin.pread(8192, 500 * GIB + 20 * MIB) == bytes(4096) + b"t" * 4096
    stop_and_verify(daemon)


def test_a_snapshot_that_outgrows_its_space_is_dropped_loudly_and_its_disk_goes_on(box):
    daemon = box.serve({"db": {"size": "32MiB"}})
    fill_pool(daemon, leaving=8 * MIB)
    disk = Mirror(box, daemon.uri("db"))
    disk.write(0, b"1" * 32 * MIB)
    daemon.command("snapshot", "create", "db@s", "--space", "4MiB")
    reader = box.connect(daemon.uri("db@s"))
    disk.write(0, b"2" * 4 * MIB)
    assert snapshots(daemon)["db@s"]["held_bytes"] == 4 * MIB
    assert "nearly outgrown" in daemon.status()["pool"]["warnings"][0]
    assert reader.pread(MIB, 0) == b"1" * MIB

    disk.write(4 * MIB, b"3" * 28 * MIB)
    assert snapshots(daemon)["db@s"]["state"] == "dropped"
    assert error_of(lambda: reader.pread(4096, 0)) == errno.EIO
    assert "error: snapshot db@s has outgrown its space" in daemon.log()
    assert "dropped" in daemon.refusal("disk", "create", "copy", "--from", "db@s", "thin=true", status=2)
    assert free_bytes(daemon) == 8 * MIB
    disk.check()
    reader.shutdown()
    daemon.command("snapshot", "remove", "db@s", "--yes")


def test_space_that_is_being_reclaimed_is_waited_for(box):
    daemon = box.serve({"db": {"size": "32MiB"}})
    empty = free_bytes(daemon)
    daemon.command("snapshot", "create", "db@s")
    box.connect(daemon.uri("db")).pwrite(b"x" * 32 * MIB, 0)
    daemon.command("snapshot", "remove", "db@s", "--yes")
    daemon.command("disk", "create", "all", "--size", empty)


def test_the_snapshot_past_the_limit_is_refused_and_the_disk_goes_on(box):
    daemon = box.serve({"db": {"size": "1MiB"}})
    status, _ = ask_over(daemon.run_dir / "admin.sock", "POST", "/snapshots",
                         {"names": [f"db@{index}" for index in range(1024)]})
    assert status == 201
    assert "the limit" in daemon.refusal("snapshot", "create", "db@more", status=2)
    Mirror(box, daemon.uri("db")).churn(Random(3), 10)
    assert read_all(box, daemon, "db@1023") == bytes(MIB)


@pytest.mark.parametrize("words, said", [
    (["snapshot", "create", "a"], "DISK@SNAP"),
    (["snapshot", "create", "a@"], "not a valid name"),
    (["snapshot", "create", "a@x/../y"], "not a valid name"),
    (["snapshot", "create", "a@" + "x" * 121], "too long"),
    (["snapshot", "create", "a@t", "nobody@t"], "no disk"),
    (["snapshot", "create", "b@t", "a@s"], "already"),
    (["snapshot", "create", "a@t", "a@t"], "twice"),
    (["snapshot", "create", "a@t", "--space", "5"], "unit"),
    (["snapshot", "remove", "a@t", "--yes"], "no snapshot"),
    (["snapshot", "list", "nobody"], "no disk"),
    (["disk", "create", "c", "--from", "a@s", "--size", "1MiB"], "shrink"),
    (["disk", "create", "c"], "needs a size"),
    (["set", "a", "thin=true"], "cannot change"),
])
def test_a_mistake_is_named_and_changes_nothing(box, words, said):
    daemon = box.serve()
    daemon.command("snapshot", "create", "a@s")
    assert said in daemon.refusal(*words, status=2)
    assert list(snapshots(daemon)) == ["a@s"] and len(daemon.status()["disks"]) == 2


def test_a_disk_pays_for_its_map_and_a_reader_of_its_snapshot_does_not_count_against_it(box):
    daemon = box.serve()
    daemon.command("snapshot", "create", "a@s")
    for name in "ab":
        handle = box.connect(daemon.uri(name))
        for block in range(100):
            handle.pwrite(b"x" * 4096, block * 64 * KIB)
            handle.flush()
    charged = {name: daemon.disk(name)["total"]["device_seconds"] for name in "ab"}
    assert charged["a"] >= charged["b"] + 100 * 1e-5 * 0.9  # the model's price of a write, for each batch
    read_all(box, daemon, "a@s")
    assert daemon.disk("a")["total"]["device_seconds"] == pytest.approx(charged["a"], abs=0.001)


def pool_with_all_kinds_of_metadata(box):
    """Returns what its disk and its snapshot hold."""
    daemon = box.serve({"db": {"size": "16MiB"}})
    disk, random = Mirror(box, daemon.uri("db")), Random(4)
    disk.churn(random, 20)
    daemon.command("snapshot", "create", "db@s")
    frozen = bytes(disk.bytes)
    disk.trim(15 * MIB, 8192)
    for block in random.sample(range(3500), 700):
        disk.write(block * 4096, random.randbytes(4096), nbd.CMD_FLAG_FUA if block % 3 == 0 else 0)
    disk.handle.flush()
    stop_and_verify(daemon)
    return {"db": disk.bytes, "db@s": frozen}


def test_verify_notices_a_flipped_bit_in_each_kind_of_metadata(box):
    pool_with_all_kinds_of_metadata(box)
    label = read_label(box.pool)
    [block_map] = label["maps"]
    assert block_map["height"] == 2
    pages, log = block_map["pages"][0][0] * MIB, block_map["log"][0][0] * MIB
    root = pages + block_map["root"] * 4096
    leaf = pages + int.from_bytes(read_device(box.pool, root + 36, 4), "little") * 4096
    places = {"first label": 100, "second label": 2 * MIB + 100,
              "zero map": label["zero_map"][0][0] * MIB + 9,
              f"page {block_map['root']}": root + 20, "has the wrong checksum": leaf + 3000,
              "of its log": log + block_map["log_start"] % 256 * 4096 + 18}
    for said, place in places.items():
        sound = read_device(box.pool, place, 1)
        overwrite(box.pool, place, bytes([sound[0] ^ 4]))
        result = fairdisk("verify", box.pool, check=False)
        assert result.returncode == 1 and said in result.stdout, place
        overwrite(box.pool, place, sound)


def test_a_damaged_map_fails_its_own_disk_alone_and_can_be_removed(box):
    pool_with_all_kinds_of_metadata(box)
    [block_map] = read_label(box.pool)["maps"]
    overwrite(box.pool, block_map["pages"][0][0] * MIB + block_map["root"] * 4096, b"damage")
    daemon = box.serve({"db": {"size": "16MiB"}, "other": {"size": "1MiB"}})
    assert error_of(lambda: read_all(box, daemon, "db")) == errno.EIO
    assert "damaged" in daemon.status()["pool"]["warnings"][0]
    assert read_all(box, daemon, "other") == bytes(MIB)
    daemon.command("snapshot", "remove", "db@s", "--yes")
    daemon.command("disk", "remove", "db", "--yes")
    stop_and_verify(daemon)


def test_inspect_says_where_a_disk_and_its_snapshot_lie(box):
    expected = pool_with_all_kinds_of_metadata(box)
    found = json.loads(fairdisk("inspect", "--json", box.pool).stdout)
    for listed in found["disks"] + found["snapshots"]:
        data = b"".join(read_device(box.pool, extent["device_offset"], extent["length"])
                        if extent["state"] == "data" else bytes(extent["length"])
                        for extent in listed["extents"])
        assert_same(data, expected.pop(listed["name"]))
    assert not expected


def test_a_released_pool_of_format_1_is_migrated_by_its_first_snapshot_and_no_sooner(box):
    seen = unpack(SAMPLES / "v1", box.pool)
    daemon = serve(box, box.dir, WIDER_CONFIG)
    daemon.command("disk", "create", "later", "--size", "1MiB")
    assert format_version(box.pool) == 1
    daemon.command("snapshot", "create", "fresh@s", "--space", "1MiB")
    assert format_version(box.pool) == 2
    assert digests(box, daemon.restart()).items() >= seen["sha256"].items()
    assert read_all(box, daemon, "fresh@s") == read_all(box, daemon, "fresh")
    stop_and_verify(daemon)


@on_main_devices
def test_a_larger_clone_gives_all_its_space_back(box, kind):
    daemon = box.serve({"db": {"size": SIZE}}, device={"path": str(blank_device(box, kind, 128 * MIB))})
    empty = free_bytes(daemon)
    daemon.command("snapshot", "create", "db@a")
    daemon.command("disk", "create", "big", "--from", "db@a", "--size", "24MiB")
    daemon.command("snapshot", "remove", "db@a", "--yes")
    daemon.command("disk", "rename", "big", "large")
    daemon.command("disk", "remove", "large", "--yes")
    assert free_bytes(daemon) == empty
    stop_and_verify(daemon)


def test_a_journal_soon_commits_with_no_write_to_the_maps_log(box):
    daemon = box.serve({"db": {"size": SIZE}}, nbd={"server": "direct"})
    handle, old = box.connect(daemon.uri("db")), Random(1).randbytes(SIZE)
    handle.pwrite(old, 0)
    daemon.command("snapshot", "create", "db@s")

    def commit(numbers):
        """Returns how many bytes that puts on the device for each."""
        before = written_bytes(daemon.pid)
        for number in numbers:
            handle.pwrite(b"j" * 8 * KIB, number // 4 * 4 * KIB)
            handle.flush()
        return (written_bytes(daemon.pid) - before) / len(numbers)

    commit(range(600))
    assert commit(range(600, 900)) < 10 * KIB  # its own 8, and 1 that is copied; a batch would add 4
    assert_same(handle.pread(SIZE, 0), b"j" * 904 * KIB + old[904 * KIB:])

    held = snapshots(daemon)["db@s"]["held_bytes"]
    for place in range(2 * MIB, 8 * MIB, MIB):
        commit(range(place // KIB, place // KIB + 12, 4))
    assert snapshots(daemon)["db@s"]["held_bytes"] - held <= 2 * 6 * 16 * KIB
    assert_same(read_all(box, daemon, "db@s"), old)
