"""The benchmark's wiring and arithmetic. Nothing here judges speed."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from harness import BUILD_DIR, MODEL, ROOT, fuse_mounts, need, need_fuse, need_root, run, wait_until

sys.path.insert(0, str(ROOT / "bench"))

from suite.controller import PROGRAM  # noqa: E402
from suite.idle import IdleCost  # noqa: E402
from suite.loads import LOADS  # noqa: E402
from suite.report import goal_table, load_table  # noqa: E402
from suite.results import Summary, ratio, summarise, verdicts  # noqa: E402
from suite.servers import all_servers  # noqa: E402
from suite.trial import Sample, Totals, later_report, sample_between  # noqa: E402


def bench(box, *options):
    """The command, and an environment in which all that it makes lies in the box."""
    need("fio", "nbdkit")
    (box.dir / "a: b,c").mkdir(exist_ok=True)
    return ([ROOT / "bench/run.py", "--build", BUILD_DIR, "--dir", box.dir / "a: b,c", "--size=32",
             "--rounds=1", "--seconds=0.1", "--warm-up=0.01",
             *(f"--toml=model.{key} = {value}" for key, value in MODEL.items()), *options],
            {**os.environ, "TMPDIR": str(box.dir), "PYTHONDONTWRITEBYTECODE": "1"})


def results(box, *options):
    command, environment = bench(box, "--json", *options)
    return json.loads(run(*command, env=environment).stdout)


def leftovers(box):
    processes = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        if os.path.realpath(link).startswith(str(box.dir)):
            processes.append(link)
    mounts = [mount for mount in fuse_mounts() if mount.is_relative_to(box.dir)]
    return [*box.dir.glob("**/fairdisk-bench-*"), *mounts, *processes]


def rates(*iops):
    return [Sample(rate, 1e6 / rate, 10) for rate in iops]


def test_every_path_and_peer_is_measured(box):
    need("qemu-nbd", "qemu-storage-daemon")
    need_fuse()
    paths = {"bare", "qemu-nbd", "nbdkit-file", "qemu-fuse", "nbdkit", "direct", "fuse", "fuse-none"}
    report = results(box, "--loads=read-32", "--paths=" + ",".join(paths))
    rows = report["loads"]["read-32"]
    assert rows.keys() == paths
    assert all(row["iops"] > 0 and row["latency_us"] > 0 for row in rows.values())
    assert {name for name, row in rows.items() if not row["cpu_us"]} == {"bare"}
    assert {name for name, row in rows.items() if row["page_cache"]} == {"nbdkit-file"}
    goals = {goal["what"]: goal["measured"] for goal in report["goals"]}
    assert goals["read-32: fuse / qemu-fuse"] == rows["fuse"]["iops"] / rows["qemu-fuse"]["iops"]
    assert len(goals) == 5
    assert not leftovers(box)


def test_writes_crowds_and_idle_disks_are_measured(box):
    report = results(box, "--loads=write-1m,tenants-8,idle", "--paths=nbdkit")
    assert report["loads"]["write-1m"]["nbdkit"]["iops"] > 0
    assert report["loads"]["tenants-8"]["nbdkit"]["iops"] > 0
    assert [goal["measured"] > 0 for goal in report["goals"][:2]] == [True, True]


def test_the_controller_is_measured(box):
    if not (BUILD_DIR / PROGRAM).exists():
        pytest.skip("built without Google Benchmark")
    assert [goal["measured"] > 0 for goal in results(box, "--loads=controller")["goals"]] == [True] * 5


def test_a_signal_leaves_nothing_behind(box):
    need_fuse()
    command, environment = bench(box, "--loads=read-32", "--paths=fuse", "--seconds=100")
    process = box.spawn(*command, env=environment, stdout=subprocess.DEVNULL)
    wait_until(lambda: any(mount.is_relative_to(box.dir) for mount in fuse_mounts()), "the mount")
    process.terminate()
    assert process.wait(timeout=30) == 128 + signal.SIGTERM
    wait_until(lambda: not leftovers(box), "everything to go")


@pytest.mark.parametrize("option, status, message", [
    ("--paths=nbd", 2, 'there is no "nbd"'),
    ("--seconds=0", 2, "invalid positive value"),
    ("--toml=wieght = 1", 1, "unknown key"),
])
def test_a_mistake_is_named(box, option, status, message):
    command, environment = bench(box, "--loads=read-1", "--paths=bare", option)
    result = run(*command, env=environment, check=False)
    assert (result.returncode, message in result.stderr) == (status, True), result.stderr
    assert not leftovers(box)


def test_only_what_lies_between_two_reports_counts():
    first = [Totals(100, 1, 90_000), Totals(50, 0.5, 90_000)]
    last = [Totals(1100, 3, 190_000), Totals(3050, 2.5, 790_000)]
    assert sample_between(first, last, cores=0.5) == Sample(iops=2000, latency_us=200, cpu_us=250)


def test_reports_that_have_queued_up_do_not_shorten_a_trial():
    queued = ([Totals(100 * n, n / 10, 0)] for n in itertools.count(1))
    began = time.monotonic()
    later_report(queued, next(queued), 0.2)
    assert time.monotonic() - began >= 0.15


def test_rounds_are_summarised_by_median_and_range():
    assert summarise(rates(100, 400, 200)) == Summary(iops=200, spread=1.5, latency_us=5000, cpu_us=10)


def test_a_ratio_is_taken_within_each_round():
    assert ratio({"a": rates(20, 200, 30), "b": rates(10, 100, 300)}, "a", "b") == 2


def test_rates_are_held_to_a_floor_and_costs_to_a_ceiling():
    rounds = {"direct": rates(300), "qemu-nbd": rates(100)}
    judged = list(verdicts({"read-32": rounds, "read-1m": rounds, "read-1": rounds}, IdleCost(1, 65, 0)))
    assert [verdict.met for verdict in judged] == [False, True, True, True, False, True]
    assert goal_table(judged).splitlines()[1].split()[-4:] == ["3.00", ">=", "3.50", "MISSED"]
    row = load_table(LOADS["read-1m"], rounds, all_servers(1)).splitlines()[2]
    assert row.split() == ["direct", "300", "300", "0%", "3,333", "10.0", "3.00", "-", "-"]


def test_programs_are_measured_on_attached_devices(box):
    need_root()
    need_fuse()
    box.dir.chmod(0o755)
    command, environment = bench(box, "--json", "--loads=sqlite,read-32", "--paths=plain,default")
    command = [ROOT / "bench/volumes.py", *(word for word in command[1:] if word != "--size=32")]
    report = json.loads(run(*command, env=environment).stdout)["loads"]
    for rows in (report["sqlite"], report["read-32"]):
        assert rows["default"]["to_plain"] == rows["default"]["iops"] / rows["plain"]["iops"] > 0
        assert rows["default"]["cpu_us"] > 0 and rows["plain"]["cpu_us"] is None
    assert leftovers(box) == [] and str(box.dir) not in run("losetup", "--list").stdout
