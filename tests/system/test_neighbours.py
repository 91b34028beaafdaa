"""Whatever a client of disk a does, on any way in, disk b and the administrator keep their service.

Each nuisance goes on for as long as the checks take, or for FAIRDISK_NUISANCE_SECONDS. That also adds TCP,
where nbdkit serves as it does on a socket. Run pytest with -s for what each costs the daemon.
"""

import contextlib
import os
import resource
import select
import time
from socket import AF_UNIX, socket as Socket

import nbd
import pytest

import nuisances
from files import front_end, open_file, serve_files
from harness import MIB, free_ports, wait_until
from processes import channels, children, cpu_seconds, descriptors, private_bytes, sanitized
from test_clients import alarms, verifying

SECONDS = float(os.environ.get("FAIRDISK_NUISANCE_SECONDS", 0))
SERVERS = ["nbdkit", "direct"]

# Anyone who had to wait for a nuisance to time out would take longer.
PATIENCE = 9


def endure(box, daemon, nuisance, path, warm_up, most_descriptors, also=lambda: None):
    before = descriptors(daemon.pid), children(daemon.pid)
    with verifying(box, daemon.uri("b")):
        process = nuisances.start(box, nuisance, path, warm_up)
        end = time.monotonic() + SECONDS
        work, longest = cpu_seconds(daemon.pid), 0
        while True:
            started = time.monotonic()
            newcomer = box.connect(daemon.uri("b"))
            assert newcomer.pread(512, 2 * MIB) == bytes(512)
            newcomer.shutdown()
            assert len(daemon.status()["disks"]) == 2
            also()
            longest = max(longest, time.monotonic() - started)
            assert longest < PATIENCE
            assert descriptors(daemon.pid) < before[0] + most_descriptors + 20
            assert len(children(daemon.pid)) < 128 + 10
            assert private_bytes(daemon.pid) < 300 * MIB or sanitized(daemon.pid)
            if time.monotonic() >= end:
                break
            time.sleep(0.25)
        print(f"\n{nuisance.__name__}: {cpu_seconds(daemon.pid) - work:.2f} s of the daemon's CPU,",
              f"{private_bytes(daemon.pid) / MIB:.0f} MiB; others waited up to {longest:.2f} s")
        assert process.poll() is None
        process.kill()
    assert len(alarms(daemon)) <= 25 + SECONDS
    return before


def reads(box, daemon):
    """libnbd does not wait for room in a socket's backlog."""
    with contextlib.suppress(nbd.Error):
        return box.connect(daemon.uri("a")).pread(1, 31 * MIB)


def recovers(box, daemon, before):
    wait_until(lambda: descriptors(daemon.pid) <= before[0] and children(daemon.pid) == before[1],
               "all that the nuisance held to be given back")
    assert wait_until(lambda: reads(box, daemon), "the disk to take clients again")


def named(value):
    return getattr(value, "__name__", None)


@pytest.mark.parametrize("way", [*SERVERS, "tcp"] if SECONDS else SERVERS)
@pytest.mark.parametrize("nuisance, warm_up", [
    (nuisances.hoards_silent_connections, 200), (nuisances.connects_and_leaves, 1000),
    (nuisances.connects_in_a_loop, 10), (nuisances.never_ends_its_handshake, 100),
    (nuisances.never_ends_a_write, 1), (nuisances.talks_nonsense, 10),
    (nuisances.reads_no_reply, 5), (nuisances.asks_past_the_end, 5),
], ids=named)
def test_a_bad_nbd_client_harms_only_itself(box, way, nuisance, warm_up):
    port = free_ports(1)[0] if way == "tcp" else None
    disks = {"a": {"size": "32MiB", "tcp": port, "insecure_tcp": port and True}, "b": {"size": "32MiB"}}
    daemon = box.serve(disks, nbd={"server": None if port else way})
    recovers(box, daemon, endure(box, daemon, nuisance, port or daemon.socket("a"), warm_up, 3 * 128))


@pytest.mark.parametrize("nuisance, warm_up", [
    (nuisances.hoards_open_files, 400), (nuisances.opens_and_closes, 200),
    (nuisances.stops_with_reads_under_way, 1),
], ids=named)
def test_a_bad_user_of_a_file_harms_only_itself(box, nuisance, warm_up):
    daemon, files = serve_files(box, {"a": {"size": "32MiB"}, "b": {"size": "32MiB", "shared": "read"}})
    server = front_end(box, daemon)
    held = descriptors(server.pid)

    def the_other_file_opens():
        with open(files / "b", "rb", buffering=0) as file:
            assert file.read(1)
        assert descriptors(server.pid) < held + 256 + 10

    before = endure(box, daemon, nuisance, files / "a", warm_up, 256, the_other_file_opens)
    wait_until(lambda: descriptors(server.pid) == held, "the files to close")
    recovers(box, daemon, before)


@pytest.mark.parametrize("nuisance, warm_up", [
    (nuisances.hoards_silent_connections, 2000), (nuisances.talks_nonsense, 100),
    (nuisances.floods_hellos, 500), (nuisances.hoards_channels, 1200), (nuisances.scribbles, 100),
    (nuisances.rings_without_end, 2),
], ids=named)
def test_a_bad_front_end_harms_only_its_disk(box, nuisance, warm_up):
    daemon = box.serve()
    recovers(box, daemon, endure(box, daemon, nuisance, daemon.run_dir / "engine.sock", warm_up, 1024 + 64))


def test_a_front_end_cannot_keep_its_channel_alive_by_passing_it_as_its_client(box):
    daemon = box.serve()
    nuisances.Channel(daemon.run_dir / "engine.sock", client=lambda own: own.fileno()).socket.close()
    wait_until(lambda: not channels(daemon.pid), "the channel to go")


def test_reads_at_the_end_of_a_file_do_not_pass_for_idle_ringing(box):
    daemon, files = serve_files(box)
    file = open_file(box, files / "a")

    def channel():
        with open(f"/proc/{daemon.pid}/maps") as maps:
            return [line.split()[4] for line in maps if "fairdisk-channel" in line]

    before = channel()
    for _ in range(5000):
        assert os.pread(file.fileno(), 512, 32 * MIB) == b""
    assert file.read(1) and channel() == before


@pytest.mark.parametrize("socket", ["admin.sock", "docker.sock"])
@pytest.mark.parametrize("nuisance, warm_up", [
    (nuisances.hoards_silent_connections, 3000), (nuisances.talks_nonsense, 100),
    (nuisances.reads_no_answer, 100), (nuisances.never_ends_a_body, 400),
    (nuisances.orders_changes_and_leaves, 1000),
], ids=named)
def test_a_bad_http_client_harms_only_itself(box, socket, nuisance, warm_up):
    daemon = box.serve(docker={"enable": True, "socket": str(box.run_dir / "docker.sock")})

    def docker_is_answered():
        with Socket(AF_UNIX) as docker:
            docker.connect(str(box.run_dir / "docker.sock"))  # waits for room in the backlog
            docker.settimeout(30)
            docker.sendall(b"POST /VolumeDriver.List HTTP/1.1\r\n\r\n")
            assert docker.recv(12) == b"HTTP/1.1 200"

    recovers(box, daemon, endure(box, daemon, nuisance, box.run_dir / socket, warm_up, 2048 + 64,
                                 docker_is_answered))


def set_descriptor_limit(pid, soft):
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (soft, resource.prlimit(pid, resource.RLIMIT_NOFILE)[1]))


def rests(pid):
    before = cpu_seconds(pid)
    time.sleep(0.3)
    return cpu_seconds(pid) - before < 0.1


@pytest.mark.parametrize("server", SERVERS)
def test_tenants_never_get_the_last_descriptors(box, server):
    daemon, files = serve_files(box, nbd={"server": server})
    set_descriptor_limit(daemon.pid, descriptors(daemon.pid) + 50)
    with verifying(box, daemon.uri("b")):
        hoarders = [nuisances.start(box, nuisances.hoards_silent_connections, daemon.socket("a"), 100),
                    nuisances.start(box, nuisances.hoards_open_files, files / "a", 0)]
        wait_until(lambda: "new connections wait" in daemon.log(), "a complaint")
        assert daemon.status()
    for hoarder in hoarders:
        hoarder.kill()
    assert len(alarms(daemon)) <= 8
    wait_until(lambda: reads(box, daemon), "the disk to take clients again")


def test_a_fuse_front_end_short_of_descriptors_refuses_opens_and_takes_orders(box):
    daemon, files = serve_files(box)
    server = front_end(box, daemon)
    set_descriptor_limit(server.pid, descriptors(server.pid) + 50)
    nuisances.start(box, nuisances.hoards_open_files, files / "a", 200)
    daemon.restart()
    assert len(alarms(daemon)) == 1 and "descriptors is nearly reached" in daemon.log()


def test_without_any_descriptor_callers_wait_and_nothing_spins(box):
    daemon = box.serve()
    set_descriptor_limit(daemon.pid, 3)
    admin = box.enter_context(nuisances.dial(box.run_dir / "admin.sock"))
    admin.sendall(b"GET /status HTTP/1.1\r\n\r\n")
    channel = nuisances.Channel(box.run_dir / "engine.sock", wait=False)
    wait_until(lambda: len(alarms(daemon)) == 2, "a complaint about each socket")
    assert rests(daemon.pid) and not select.select([admin, channel.socket], [], [], 0)[0]
    set_descriptor_limit(daemon.pid, 1000)
    assert admin.recv(12) == b"HTTP/1.1 200" and channel.socket.recv(4) == b"fdsk"
    assert len(alarms(daemon)) == 2


def test_requests_need_no_descriptor(box):
    """Block status and a thin disk's first write each have a worker."""
    disks = {"a": {"size": "32MiB"}, "b": {"size": "32MiB", "thin": True}}
    daemon = box.serve(disks, nbd={"server": "direct"})
    plain, thin = nbd.NBD(), box.connect(daemon.uri("b"))
    plain.add_meta_context(nbd.CONTEXT_BASE_ALLOCATION)
    plain.connect_uri(daemon.uri("a"))
    set_descriptor_limit(daemon.pid, 3)
    found = []
    for client in (plain, thin):
        client.pwrite(b"x" * MIB, 0)
        client.flush()
    plain.block_status(MIB, 0, lambda _, at, runs, error: found.extend(runs))
    assert found == [MIB, 0] and thin.pread(1, 0) == b"x"
    set_descriptor_limit(daemon.pid, 1000)
