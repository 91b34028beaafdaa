"""A plugin as the cost model, in the real daemon."""

import pytest

from harness import BUILD_DIR, KIB, MODEL, fairdisk, wait_until

EXAMPLE = BUILD_DIR / "examples" / "raid_cost_model.so"
PLUGINS = BUILD_DIR / "tests" / "core" / "plugin"


def model(plugin, argument=None):
    return {**MODEL, "kind": "plugin", "plugin": str(plugin), "argument": argument}


def charged_seconds(daemon, requests):
    def total():
        return next(disk for disk in daemon.status()["disks"] if disk["name"] == "a")["total"]
    wait_until(lambda: total()["requests"] == requests, "the requests to be counted")
    return total()["device_seconds"]


def test_the_example_prices_the_io_that_is_served(box):
    daemon = box.serve(model={**model(EXAMPLE, "64"), "wrandiops": 100})
    disk = box.connect(daemon.uri("a"))
    data = bytes(range(256)) * 256
    for index in (100, 50, 10):
        disk.pwrite(data, index * 64 * KIB)
    assert disk.pread(len(data), 50 * 64 * KIB) == data
    assert charged_seconds(daemon, 4) < 0.001  # whole stripes; the linear model would charge 0.03
    disk.pwrite(data[:4 * KIB], 200 * 64 * KIB)
    assert charged_seconds(daemon, 5) > 0.01


def test_absurd_costs_are_clamped_and_not_logged_for_each_request(box):
    daemon = box.serve(model=model(PLUGINS / "plain.so", "0"))
    disk = box.connect(daemon.uri("a"))
    for _ in range(100):
        disk.pread(4 * KIB, 0)
    assert charged_seconds(daemon, 100) > 0
    assert daemon.log().count("gave a cost of 0 ns") == 1


@pytest.mark.parametrize("command", ["check", "serve"])
@pytest.mark.parametrize("plugin, argument, reason", [
    (PLUGINS / "absent.so", None, "No such file"),
    (PLUGINS / "no_symbol.so", None, "no symbol fairdisk_cost_model"),
    (PLUGINS / "wrong_version.so", None, "version 99"),
    (EXAMPLE, "wide", "did not start"),
])
def test_a_bad_plugin_is_refused_before_anything_changes(box, command, plugin, argument, reason):
    result = fairdisk(command, box.config(model=model(plugin, argument)), check=False, timeout=30)
    assert result.returncode == 2
    assert ": model.plugin: " in result.stderr and reason in result.stderr
    assert not box.pool.exists() and not box.run_dir.exists()
