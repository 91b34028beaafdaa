"""A pool that a release has written opens, whole, in every later one."""

import lzma

import pytest

from devices import format_version
from harness import MIB, fairdisk
from released_pools import SAMPLES, WIDER_CONFIG, describe, digests, serve, stamp, unpack

on_each_sample = pytest.mark.parametrize("sample", sorted(SAMPLES.iterdir()), ids=lambda path: path.name)


def assert_includes(found, expected, path=()):
    """Later releases may show more."""
    if not isinstance(expected, dict):
        assert found == expected, path
        return
    for key, value in expected.items():
        assert_includes(found[key], value, (*path, key))


def test_every_format_version_has_a_sample(box):
    fairdisk("init", box.config({}, device={"path": str(box.pool), "size": 16 * MIB}))
    for version in range(1, format_version(box.pool) + 1):
        with lzma.open(SAMPLES / f"v{version}" / "pool.img.xz") as image:
            assert int.from_bytes(image.read(16)[12:], "little") == version


@on_each_sample
def test_a_released_pool_shows_what_its_own_release_showed(box, sample):
    seen = unpack(sample, box.pool)
    found = describe(box, box.dir)
    assert_includes(found, seen)
    assert found["sha256"] == seen["sha256"]


@on_each_sample
def test_a_released_pool_is_sound(box, sample):
    unpack(sample, box.pool)
    assert "is sound" in fairdisk("verify", box.pool).stdout


@on_each_sample
def test_a_released_pool_keeps_its_data_through_changes(box, sample):
    seen = unpack(sample, box.pool)
    daemon = serve(box, box.dir, WIDER_CONFIG)
    daemon.command("disk", "create", "later", "--size", daemon.status()["pool"]["free_bytes"])
    stamp(box, daemon, "later", 0, MIB)
    assert_includes(digests(box, daemon.restart()), seen["sha256"])
    daemon.stop()
