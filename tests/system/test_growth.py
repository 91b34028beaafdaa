"""With ten times the disks or connections, the daemon's work and memory grow no more than 25 times.

Work is CPU time, which other loads on the machine hardly change. FAIRDISK_GROWTH_DISKS sets the larger number
of disks; about 15,000 fill a pool's label. Run pytest with -s for the figures.
"""

import os
import re
import resource
import time
from pathlib import Path

import nbd
import pytest

import nuisances
from devices import file_in
from harness import MIB, PLUGIN, fairdisk, need_fuse, unix_uri, wait_until
from paths import on_every_path, settings_for
from processes import channels, children, cpu_seconds, resident_bytes

DISKS = int(os.environ.get("FAIRDISK_GROWTH_DISKS", 1000))

# Caches hold less of more, and the machine is noisy. What is quadratic grows a hundredfold.
MOST_GROWTH = 25


def family_seconds(daemon):
    """With the front ends, and with the commands that this test has run."""
    commands = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(map(cpu_seconds, {daemon.pid, *children(daemon.pid)})) + commands.ru_utime + commands.ru_stime


def family_bytes(daemon):
    """Pages that they share count for each."""
    return sum(map(resident_bytes, {daemon.pid, *children(daemon.pid)}))


def cost(daemon, *commands):
    """The least of them."""
    costs = []
    for command in commands:
        before = family_seconds(daemon)
        fairdisk(*command, "--run-dir", daemon.run_dir)
        costs.append(family_seconds(daemon) - before)
    return min(costs)


def serve(box, count, name, **tables):
    """Returns as soon as it is ready, and has not asked it anything."""
    disks = {f"d{n}": {"size": "1MiB", "group": f"g{n // 10}"} for n in range(count)}
    daemon = box.serve(disks, wait=False, run_dir=str(box.dir / name), **tables,
                       groups={f"g{n}": {} for n in range(count // 10)},
                       device={"path": str(box.dir / f"{name}.img"), "size": f"{count * 1.02 + 64:.0f}MiB"})
    wait_until(lambda: (daemon.run_dir / "admin.sock").exists() or daemon.process.poll(), "the daemon", 120)
    return daemon


def costs_with_disks(box, count):
    daemon = serve(box, count, f"run{count}", fuse={"mount": str(box.dir / f"files{count}")})
    costs = {"start": cpu_seconds(daemon.pid), "MiB": resident_bytes(daemon.pid) / MIB,
             "status": cost(daemon, ["status"], ["status"]),
             "reload": cost(daemon, ["reload"], ["reload"]),
             "set": cost(daemon, ["set", "d0", "weight=2"], ["set", "d0", "weight=3"]),
             "create": cost(daemon, *(["disk", "create", name, "--size", "1MiB"] for name in "xy"))}
    before = cpu_seconds(daemon.pid)
    client = box.connect(daemon.uri("d9"))
    costs["connect"] = cpu_seconds(daemon.pid) - before
    client.shutdown()
    wait_until(lambda: len(children(daemon.pid)) == 1, "the client's front end to go")

    whole = daemon.config.read_text()
    daemon.config.write_text(whole[:whole.index('["groups"')])
    costs["drop all"] = cost(daemon, ["reload"])
    daemon.config.write_text(whole)
    costs["add all"] = cost(daemon, ["reload"])

    before = cpu_seconds(daemon.pid)
    daemon.process.terminate()
    os.waitid(os.P_PID, daemon.pid, os.WEXITED | os.WNOWAIT)
    costs["stop"] = cpu_seconds(daemon.pid) - before
    daemon.process.wait()
    return costs


def judge(few, many):
    for name in few:
        print(f"{name:10} {few[name]:9.4f} {many[name]:9.4f} {many[name] / few[name]:6.1f}x")
    # A millisecond is noise.
    assert not [name for name in few if many[name] > MOST_GROWTH * (few[name] + 0.001)]


def test_costs_are_linear_in_the_disks(box):
    need_fuse()
    judge(costs_with_disks(box, DISKS // 10), costs_with_disks(box, DISKS))


@pytest.mark.parametrize("way", ["channel", "direct", "nbdkit"])
def test_costs_are_linear_in_the_connections(box, way):
    def costs(count):
        daemon = box.serve(nbd={"server": "nbdkit" if way == "nbdkit" else "direct"})
        before = family_seconds(daemon), family_bytes(daemon)
        if way == "channel":
            held = [nuisances.Channel(box.run_dir / "engine.sock", slots=48).socket for _ in range(count)]
            assert channels(daemon.pid) == count
        else:
            held = [nuisances.open_disk(daemon.socket("ab"[n % 2])) for n in range(count)]
        figures = {"connect": family_seconds(daemon) - before[0],
                   "MiB": max(family_bytes(daemon) - before[1], MIB) / MIB,
                   "status": cost(daemon, ["status"], ["status"])}
        daemon.stop()
        for connection in held:
            connection.close()
        return figures

    few = 5 if way == "nbdkit" else 20
    judge(costs(few), costs(10 * few))


@on_every_path
def test_a_thousand_idle_disks_are_soon_ready_and_small(box, path):
    tables = settings_for(box, path)
    started = time.monotonic()
    daemon = serve(box, 1000, "run", **tables)
    ready, work, memory = time.monotonic() - started, cpu_seconds(daemon.pid), family_bytes(daemon)
    for _ in range(2):
        cost(daemon, ["status"], ["reload"])
        with nuisances.dial(daemon.run_dir / "admin.sock") as scraper:
            scraper.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            assert b'disk="d999"' in scraper.makefile("rb").read()
    print(f"ready in {ready:.2f} s, with {work:.2f} s of CPU and {memory / MIB:.1f} MiB;",
          f"{family_bytes(daemon) / MIB:.1f} MiB after status, reload and metrics")
    assert work < 2
    assert family_bytes(daemon) < 64 * MIB


def test_a_disk_grows_by_20_tib_in_few_writes(box):
    """Others' first writes wait for the pool meanwhile. Its zero map gains 640 pages."""
    device = box.loop_device(file_in(box.mount("none", "-t", "tmpfs"), 21 << 40))
    daemon = box.serve(device={"path": str(device)})

    def writes():
        return int(re.search(r"syscw: (\d+)", Path(f"/proc/{daemon.pid}/io").read_text())[1])

    before = writes()
    daemon.command("disk", "resize", "a", "--size", "20TiB")
    assert writes() - before < 100
    assert box.connect(daemon.uri("a")).pread(512, (20 << 40) - 512) == bytes(512)


def test_a_users_nbdkit_lists_as_many_exports_as_it_can_and_opens_the_rest(box):
    disks = {f"d{n:05}": {"size": "1MiB"} for n in range(10_001)}
    device = box.loop_device(box.file("pool.img", 11 << 30))
    daemon = box.serve(disks, wait=False, device={"path": str(device)})
    daemon.wait_until_ready(timeout=120)
    box.spawn("nbdkit", "-f", "-U", box.dir / "own.sock", "-P", box.dir / "pid", PLUGIN, daemon.config)
    wait_until((box.dir / "pid").exists, "nbdkit to listen")
    client, names = nbd.NBD(), []
    client.set_opt_mode(True)
    client.connect_unix(str(box.dir / "own.sock"))
    client.opt_list(lambda name, _: names.append(name))
    assert len(names) == 10_000
    [unlisted] = disks.keys() - set(names)
    assert box.connect(unix_uri(box.dir / "own.sock", unlisted)).get_size() == MIB
