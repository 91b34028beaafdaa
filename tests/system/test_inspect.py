"""`fairdisk inspect`, and the manual's way to rescue a disk with it."""

import hashlib
import json
import os
import re
from random import Random

import pytest

from devices import OLD_DATA, overwrite
from harness import BUILD_DIR, MIB, ROOT, fairdisk, run
from mirror import assert_same
from released_pools import SAMPLES, unpack

SIZE = 5 * MIB + 512
DATA = Random(1).randbytes(SIZE)


def inspect(path, status=0):
    result = fairdisk("inspect", "--json", path, check=False, text=False)
    assert result.returncode == status, result.stderr
    return json.loads(result.stdout)


def extents(found, name):
    return next(disk["extents"] for disk in found["disks"] if disk["name"] == name)


def label_states(found):
    return [label["state"] for label in found["labels"]]


def rescue(box, pool, disk):
    """Runs the manual's own script, less the line that sets its variables."""
    script = re.search(r"```sh\npool=.*\n((?s:.*?))```", (ROOT / "docs" / "pool-format.md").read_text())[1]
    image = box.dir / "rescued.img"
    image.unlink(missing_ok=True)
    variables = {"PATH": f"{BUILD_DIR}:{os.defpath}", "pool": pool, "disk": disk, "image": image}
    run("sh", "-c", script, env=variables)
    return image.read_bytes()


@pytest.fixture
def daemon(box):
    """Disk "a" holds DATA in three extents, of which the last comes first on the device."""
    disks = {name: {"size": "2MiB"} for name in ["hole", "wall", "a", "b"]}
    daemon = box.serve(disks, device={"path": str(box.pool), "size": "22MiB"})
    daemon.command("disk", "resize", "a", "--size", "3MiB")
    daemon.command("disk", "remove", "hole", "--yes")
    daemon.command("disk", "remove", "wall", "--yes")
    daemon.command("disk", "resize", "a", "--size", SIZE)
    handle = box.connect(daemon.uri("a"))
    handle.pwrite(DATA, 0)
    handle.shutdown()
    return daemon


def test_dd_rescues_a_fragmented_disk_and_nothing_is_written(box, daemon):
    daemon.stop()
    pool = box.pool.rename(box.dir / "it's \"$(touch ran)\"\n\udcff.img")
    before = pool.read_bytes()
    found = inspect(pool)
    places = [extent["device_offset"] for extent in extents(found, "a")]
    assert len(places) == 3 and places != sorted(places)
    assert found["device"]["path"].endswith('"$(touch ran)"\n\\xff.img')
    assert label_states(found) == ["valid", "valid"] and found["problem"] is None

    pool = pool.rename(box.dir / "it's \"$(touch ran)\"\na 0 0 1 data")
    assert_same(rescue(box, pool, "a"), DATA)
    assert_same(pool.read_bytes(), before)


def test_unscrubbed_space_is_rescued_as_zeros(box):
    seen = unpack(SAMPLES / "v1", box.pool)
    hidden = next(extent for extent in extents(inspect(box.pool), "fresh") if extent["state"] == "zeros")
    assert OLD_DATA * MIB in box.pool.read_bytes()[hidden["device_offset"]:][:hidden["length"]]
    for disk, digest in seen["sha256"].items():
        assert hashlib.sha256(rescue(box, box.pool, disk)).hexdigest() == digest, disk


def test_it_works_from_a_config_beside_a_daemon_and_says_so(box, daemon):
    found = inspect(daemon.config)
    status = daemon.status()
    assert found["pool"]["uuid"] == status["pool"]["uuid"]
    assert {disk["uuid"] for disk in found["disks"]} == {disk["uuid"] for disk in status["disks"]}
    assert f"in use by process {daemon.pid}" in fairdisk("inspect", daemon.config).stderr

    other = box.config(name="other.toml", device={"path": str(box.pool), "uuid": found["disks"][0]["uuid"]})
    assert "device.uuid" in inspect(other, status=1)["problem"]


@pytest.mark.parametrize("slot", [0, 1])
def test_one_label_is_enough_and_the_other_is_left_as_it_is(box, daemon, slot):
    daemon.stop()
    overwrite(box.pool, slot * 2 * MIB + 70, b"damage")
    assert_same(rescue(box, box.pool, "a"), DATA)
    assert label_states(inspect(box.pool)).index("damaged") == slot


def test_the_newer_of_two_labels_counts(box, daemon):
    old = box.pool.read_bytes()[2 * MIB:4 * MIB]
    daemon.command("disk", "remove", "b", "--yes")
    daemon.stop()
    overwrite(box.pool, 2 * MIB, old)
    found = inspect(box.pool)
    assert label_states(found) == ["valid", "outdated"]
    assert [disk["name"] for disk in found["disks"]] == ["a"]


def test_what_a_shrunk_device_still_holds_is_rescued(box, daemon):
    daemon.stop()
    kept = MIB + 1000
    os.truncate(box.pool, extents(inspect(box.pool), "a")[0]["device_offset"] + kept)
    found = inspect(box.pool, status=1)
    assert "has shrunk" in found["problem"]
    assert [extent["state"] for extent in extents(found, "a")] == ["data", "lost", "lost", "data"]
    assert_same(rescue(box, box.pool, "a"), DATA[:kept] + bytes(3 * MIB - kept) + DATA[3 * MIB:])

    os.truncate(box.pool, MIB)
    found = inspect(box.pool, status=1)
    assert label_states(found) == ["valid", "missing"]
    assert {extent["state"] for extent in extents(found, "a")} == {"lost"}


def test_a_block_device_is_read(box, daemon):
    daemon.stop()
    assert_same(rescue(box, box.loop_device(box.pool, 4096), "a"), DATA)


def test_what_is_no_pool_is_named_and_none_is_made(box):
    assert "holds no pool" in inspect(box.file("blank.img", 32 * MIB), status=1)["problem"]
    for path, status in [(box.config(), 1), (box.pool, 2)]:
        result = fairdisk("inspect", path, check=False)
        assert result.returncode == status and "No such file" in result.stderr
    assert not box.pool.exists()
