"""Reserves, limits, caps and urgent disks, through the daemon. The simulator's tests have the exact figures.

Cgroups here are directories of plain files. tests/guest/swap.sh has a real one.
"""

import json
import os
import signal
import time

import pytest

from harness import KIB, MIB, MODEL, fairdisk, need, run, wait_until
from processes import Descendant, children
from test_volumes import Driver

SIZE = {"size": "16MiB"}

# So slow that any real device outruns it, and a flood runs into debt at once.
SLOW = {**MODEL, "rrandiops": 200, "rseqiops": 200}


def command(daemon, *words, **options):
    return fairdisk(*words, "--run-dir", daemon.run_dir, **options)


def refusal(daemon, *words):
    result = command(daemon, *words, check=False)
    assert result.returncode == 2
    return result.stderr


def node(daemon, name):
    status = daemon.status()
    return next(each for each in status["disks"] + status["groups"] if each["name"] == name)


def fio(daemon, disks, *options):
    """A command line with one connection for each of `disks`."""
    need("fio")
    jobs = [word for disk in disks for word in (f"--name={disk}", f"--uri={daemon.uri(disk)}")]
    return ["fio", "--ioengine=nbd", "--rw=randread", "--time_based", "--thread", *options, *jobs]


def iops(daemon, disks, *options):
    words = fio(daemon, disks, "--runtime=1", "--group_reporting", "--output-format=json", *options)
    output = run(*words).stdout
    job = json.loads(output[output.index("{"):])["jobs"][0]
    return job["read"]["iops"] + job["write"]["iops"]


@pytest.mark.parametrize("policy", ["iocost", "fairio", "wdt", "none"])
def test_a_cap_holds_across_connections_and_a_group(box, policy):
    daemon = box.serve({"a": {**SIZE, "group": "g"}, "b": {**SIZE, "group": "g"}},
                       groups={"g": {"limit_iops": 100}}, control={"policy": policy})
    assert daemon.status()["policy"] == policy
    assert 30 < iops(daemon, ["a", "a", "b"]) < 130


def test_caps_are_set_and_lifted_live(box):
    daemon = box.serve({})
    command(daemon, "disk", "create", "a", "--size", "16MiB", "limit_write_bps=800KiB")
    assert 15 < iops(daemon, ["a", "a"], "--rw=write", "--bs=16k") < 65
    assert iops(daemon, ["a"], "--bs=16k") > 100
    daemon.restart()
    assert node(daemon, "a")["limit_write_bps"] == 800 * KIB
    command(daemon, "set", "a", "limit_write_bps=")
    assert iops(daemon, ["a"], "--rw=write", "--bs=16k") > 100


def test_a_cap_counts_reads_that_need_no_device(box):
    pool = box.mount("none", "-t", "ramfs") / "pool.img"  # which cannot zero quickly
    daemon = box.serve({"a": {"size": "64MiB", "limit_iops": 100}}, model={**MODEL, "wbps": MIB},
                       qos={"max": 100}, device={"path": str(pool), "size": "128MiB"})
    assert 30 < iops(daemon, ["a"]) < 130
    assert node(daemon, "a")["unscrubbed_bytes"] > 32 * MIB


def test_held_requests_are_released_dropped_or_left_for_the_next_daemon(box):
    daemon = box.serve({"a": {**SIZE, "limit_bps": 1}})

    def hold():
        """The first write uses up days of the cap."""
        handle = box.connect(daemon.uri("a"))
        cookies = [handle.aio_pwrite(b"x" * 64 * KIB, i * MIB) for i in range(3)]
        wait_until(lambda: handle.poll(0) < 2 and node(daemon, "a")["queued_requests"] >= 2, "held writes")
        return handle, cookies

    handle, cookies = hold()
    daemon.restart()
    wait_until(lambda: node(daemon, "a")["queued_requests"] > 0, "the writes to be sent again")
    command(daemon, "set", "a", "limit_bps=0")
    wait_until(lambda: handle.poll(0) < 2 and handle.aio_in_flight() == 0, "the writes to end")
    assert all(handle.aio_command_completed(cookie) for cookie in cookies)
    handle.shutdown()

    command(daemon, "set", "a", "limit_bps=1")
    hold()  # and hang up
    wait_until(lambda: node(daemon, "a")["queued_requests"] == 0, "the writes to be dropped")
    command(daemon, "disk", "remove", "a", "--yes")
    command(daemon, "disk", "create", "b", "--size", "16MiB")
    box.connect(daemon.uri("b")).pwrite(b"x" * 512, 0)


@pytest.mark.parametrize("changes, disk", [
    ([["set", "g", "limit_bps=0"]], "a"),
    ([["disk", "remove", "a", "--yes"], ["disk", "create", "b", "--size", "16MiB"]], "b"),
], ids=["lifted", "replaced"])
def test_a_cap_that_held_a_disk_before_it_went_idle_does_not_outlive_a_change(box, changes, disk):
    daemon = box.serve({"a": {**SIZE, "group": "g"}}, groups={"g": {"limit_bps": 1}})
    held = box.connect(daemon.uri("a"))
    for index in range(3):
        held.aio_pwrite(b"x" * 64 * KIB, index * MIB)
    wait_until(lambda: held.poll(0) < 2 and node(daemon, "a")["queued_requests"] >= 2, "held writes")
    held = None  # hangs up
    wait_until(lambda: node(daemon, "a")["connections"] == 0, "the client to go")
    time.sleep(1)  # many periods, after which the disk counts as idle

    for change in changes:
        command(daemon, *change)
    client = box.connect(daemon.uri(disk))
    client.aio_pwrite(b"x" * 512, 0)
    wait_until(lambda: client.poll(0) < 2 and client.aio_in_flight() == 0, "the write to end", timeout=10)


def test_reserves_that_do_not_fit_are_refused_everywhere(box):
    disks = {"a": {**SIZE, "group": "g", "reserve": "30%"}, "b": {**SIZE, "reserve": "50%"}}
    daemon = box.serve(disks, groups={"g": {}})
    assert "a.reserve: 60% does not fit in the device, where 50% is free" in refusal(
        daemon, "set", "a", "reserve=60%")
    assert "less than the 30%" in refusal(daemon, "set", "g", "limit=20%")
    assert "20% is free" in refusal(daemon, "disk", "create", "c", "--size", "1MiB", "reserve=21%")
    command(daemon, "disk", "create", "c", "--size", "1MiB", "reserve=20%")

    config = box.config({**disks, "b": {**SIZE, "reserve": "60%"}}, groups={"g": {}})
    assert "10% is free" in refusal(daemon, "reload")
    assert "10% is free" in fairdisk("check", config, check=False).stderr

    group = node(daemon, "g")
    assert (group["reserve_percent"], group["limit_percent"]) == (30, None)
    assert group["reserve_worth"]["read_iops"] == pytest.approx(0.3 * MODEL["rrandiops"])
    assert "g/: reserve 30.0% (now 30000 IOPS" in command(daemon, "status").stdout


def test_a_low_cap_gets_a_warning(box):
    daemon = box.serve({"a": {**SIZE, "limit_iops": 4}, "b": SIZE})
    assert "could time out" in daemon.log()
    assert "could time out" in fairdisk("check", daemon.config).stderr
    assert "could time out" in command(daemon, "set", "b", "limit_read_bps=100KiB").stderr
    assert command(daemon, "set", "b", "limit_read_bps=1MiB").stderr == ""


def test_terms_in_device_time_need_a_model(box):
    daemon = box.serve(model=None, control={"policy": "none"})
    command(daemon, "set", "a", "limit_iops=100")
    for setting in ["reserve=10%", "limit=10%", "urgent=true"]:
        assert "fairdisk profile" in refusal(daemon, "set", "a", setting)
    config = box.config({"a": {"size": "32MiB", "limit": "10%"}}, model=None, control={"policy": "none"})
    assert "will measure" in fairdisk("check", config).stderr
    assert "needs a restart" in refusal(daemon, "reload")


def test_terms_are_volume_options(box):
    driver = Driver(box, {})
    driver.create("v", reserve="70%", limit_iops="500", limit_burst="2s")
    driver.create("v", reserve="70", limit_iops="500")
    assert node(driver.daemon, "v").items() >= {"reserve_percent": 70, "limit_iops": 500,
                                                "limit_burst_seconds": 2}.items()
    assert "30% is free" in driver.refusal("Create", "w", Opts={**SIZE, "reserve": "40%"})
    assert "unknown option" in driver.refusal("Create", "w", Opts={**SIZE, "cgroup": str(box.dir)})


class Tenant:
    """A daemon whose urgent disk names a make-believe cgroup."""

    def __init__(self, box):
        self.box = box
        self.cgroup = box.dir / "cgroup"
        self.switch = self.cgroup / "cgroup.freeze"
        self.daemon = box.serve({"swap": {**SIZE, "urgent": True, "cgroup": str(self.cgroup)}, "other": SIZE},
                                model=SLOW, qos={"min": 100, "max": 100})

    def make_cgroup(self, state="0", member=""):
        (self.cgroup / "inner").mkdir(parents=True)
        (self.cgroup / "inner" / "cgroup.procs").write_text(f"{member}\n")
        (self.cgroup / "cgroup.procs").touch()
        self.switch.write_text(state)
        command(self.daemon, "set", "swap", "cgroup=")  # which spares the wait for the next look
        command(self.daemon, "set", "swap", f"cgroup={self.cgroup}")

    def pausable(self):
        return node(self.daemon, "swap")["pausable"]

    def frozen(self):
        return self.switch.read_text() == "1"

    def flood(self):
        wait_until(self.pausable, "the cgroup to be found")
        self.box.spawn(*fio(self.daemon, ["other", "swap"], "--runtime=60", "--iodepth=16", "--minimal"))

    def await_new_freeze(self):
        wait_until(lambda: not self.frozen(), "a thaw")
        wait_until(self.frozen, "a freeze")


@pytest.fixture
def tenant(box):
    return Tenant(box)


@pytest.mark.parametrize("end", ["stop", "kill", "set"])
def test_a_flood_is_frozen_in_spells_and_never_left_so(tenant, end):
    tenant.make_cgroup()
    tenant.flood()
    tenant.await_new_freeze()
    tenant.await_new_freeze()
    if end == "set":
        command(tenant.daemon, "set", "swap", "urgent=false")
    else:
        getattr(tenant.daemon, end)()
    time.sleep(0.3)
    wait_until(lambda: not tenant.frozen(), "the last thaw")


def test_the_next_start_thaws_if_the_watchdog_died_too(box, tenant):
    tenant.make_cgroup()
    wait_until(tenant.pausable, "the cgroup to be found")
    watchdog, = (Descendant(box, pid) for pid in children(tenant.daemon.pid))
    watchdog.signal(signal.SIGSTOP)
    tenant.flood()

    def caught_in_a_spell():
        tenant.daemon.process.send_signal(signal.SIGCONT)
        tenant.await_new_freeze()
        tenant.daemon.process.send_signal(signal.SIGSTOP)
        os.waitpid(tenant.daemon.pid, os.WUNTRACED)
        return tenant.frozen()

    wait_until(caught_in_a_spell, "the daemon to stand still in a spell")
    tenant.daemon.kill()
    watchdog.signal(signal.SIGKILL)
    assert watchdog.ends() and tenant.frozen()
    box.config({"idle": SIZE})
    tenant.daemon.start()
    assert not tenant.frozen()


def test_what_somebody_else_froze_stays_frozen(tenant):
    tenant.make_cgroup("1")
    tenant.flood()
    wait_until(lambda: node(tenant.daemon, "swap")["debt_seconds"] > 0.25, "debt")
    tenant.daemon.stop()
    assert tenant.frozen()


def test_a_missing_cgroup_gets_one_warning_and_is_found_later(tenant):
    time.sleep(1.2)
    assert not tenant.pausable() and tenant.daemon.log().count("cannot be paused") == 1
    tenant.cgroup.mkdir()
    (tenant.cgroup / "cgroup.procs").touch()
    tenant.switch.write_text("0")
    wait_until(tenant.pausable, "the cgroup to be found")


@pytest.mark.parametrize("member", ["daemon", "front end"])
def test_we_never_freeze_ourselves(box, tenant, member):
    handle = box.connect(tenant.daemon.uri("other"))
    pid = tenant.daemon.pid if member == "daemon" else min(children(tenant.daemon.pid))
    tenant.make_cgroup(member=pid)
    wait_until(lambda: f"holds process {pid}" in tenant.daemon.log(), "a warning")
    assert not tenant.pausable()
    handle.shutdown()
