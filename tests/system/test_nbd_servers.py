"""The two NBD servers give the same answers, and the direct one bounds what a client can hold."""

import errno
import itertools
import json
import socket
import time
from random import Random

import nbd
import pytest

from harness import KIB, MIB, need, on_both_servers, run, unix_uri, wait_until
from mirror import assert_same, complete
from processes import children, context_switches, cpu_seconds, resident_bytes, sanitized
from test_clients import READ, WRITE, RawClient, alarms, verifying

DIRECT = {"server": "direct"}
DISCONNECT, FLUSH, TRIM, ZERO = 2, 3, 4, 6


def connections(daemon):
    return sum(disk["connections"] for disk in daemon.status()["disks"])


def errors_for_every_kind_of_request(path):
    client, errors = RawClient(path), {}
    ranges = [(0, 0), (0, 512), (MIB - 1, 1), (MIB - 1, 2), (MIB, 0), (2**63, 1), (2**64 - 1, 2)]
    with client.socket, client.socket.makefile("rb") as replies:
        for asked in itertools.product([READ, WRITE, FLUSH, TRIM, ZERO, 99], [0, 1, 2, 4, 8, 0x8000], ranges):
            command, flags, (offset, length) = asked
            client.send(command, offset, length, flags)
            errors[asked] = int.from_bytes(replies.read(16)[4:8])
            replies.read(length if command == READ and not errors[asked] else 0)
    return errors


def test_both_describe_a_disk_alike_and_refuse_the_same_requests(box):
    need("nbdinfo")
    seen = []
    for server in ["nbdkit", "direct"]:
        disks = {"a": {"size": MIB}, "b": {"size": MIB, "read_only": True}}
        daemon = box.serve(disks, nbd={"server": server})
        seen.append([])
        for name in "ab":
            [export] = json.loads(run("nbdinfo", "--list", "--json", daemon.uri(name)).stdout)["exports"]
            for needs_structured_replies in ["contexts", "can_df"]:
                export.pop(needs_structured_replies, None)
            seen[-1] += [export, errors_for_every_kind_of_request(daemon.socket(name))]
        daemon.stop()
    assert set(seen[0][1].values()) == {0, errno.EINVAL, errno.ENOSPC}
    for through_nbdkit, direct in zip(*seen):
        assert direct == through_nbdkit


@on_both_servers
def test_only_the_endless_export_sees_a_disk_grow_and_a_disk_in_use_stays(box):
    daemon = box.serve()
    daemon.command("disk", "create", "c", "--size", "1MiB")
    plain, endless = (box.connect(unix_uri(daemon.socket("c"), name)) for name in ["", ":endless"])

    def is_refused(client):
        with pytest.raises(nbd.Error) as refusal:
            client.pwrite(b"new", MIB)
        return refusal.value.errnum == errno.ENOSPC

    assert is_refused(endless)
    daemon.command("disk", "resize", "c", "--size", "2MiB")
    assert is_refused(plain)
    endless.pwrite(b"new", MIB)
    late = box.connect(daemon.uri("c"))
    assert late.get_size() == 2 * MIB and late.pread(3, MIB) == b"new"

    assert "in use" in daemon.command("disk", "remove", "c", "--yes", check=False).stderr
    for client in [plain, endless, late]:
        client.shutdown()
    daemon.command("disk", "remove", "c", "--yes")
    assert not daemon.socket("c").exists()


@pytest.mark.parametrize("how", ["request", "shutdown"])
def test_a_direct_client_that_has_stopped_sending_gets_its_replies(box, how):
    daemon = box.serve({"a": {"size": "8MiB", "limit_iops": 20}}, nbd=DIRECT)
    client = RawClient(daemon.socket("a"))
    for _ in range(8):
        client.send(READ, 0, MIB)
    if how == "request":
        client.send(DISCONNECT, 0, 0)
    client.socket.shutdown(socket.SHUT_WR)
    before = cpu_seconds(daemon.pid)
    time.sleep(0.3)
    assert cpu_seconds(daemon.pid) - before < 0.15
    assert len(client.socket.makefile("rb").read()) == 8 * (16 + MIB)


@on_both_servers
def test_tls_is_refused_on_a_socket_and_a_client_may_do_without(box):
    path = str(box.serve().socket("a"))
    willing, insisting = nbd.NBD(), nbd.NBD()
    willing.set_tls(nbd.TLS_ALLOW)
    willing.connect_unix(path)
    assert not willing.get_tls_negotiated() and willing.pread(1, 0) == b"\0"
    insisting.set_tls(nbd.TLS_REQUIRE)
    with pytest.raises(nbd.Error, match="refused TLS"):
        insisting.connect_unix(path)


def test_a_stopping_engine_closes_direct_connections_and_keeps_what_it_answered(box):
    daemon = box.serve(nbd=DIRECT)
    client, deaf = box.connect(daemon.uri("a")), RawClient(daemon.socket("b"))
    client.pwrite(b"kept", 0)
    for _ in range(32):
        deaf.send(READ, 0, MIB)
    assert not children(daemon.pid)
    daemon.restart()
    with pytest.raises(nbd.Error):
        client.pread(4, 0)
    assert box.connect(daemon.uri("a")).pread(4, 0) == b"kept"
    assert not alarms(daemon)


def test_clients_that_read_nothing_hold_bounded_memory_and_others_still_move_the_largest_requests(box):
    daemon = box.serve({"a": {"size": "64MiB"}, "b": {"size": "1MiB"}}, nbd=DIRECT)
    if sanitized(daemon.pid):
        pytest.skip("a sanitizer takes memory")
    before = resident_bytes(daemon.pid)
    deaf = [RawClient(daemon.socket("a")) for _ in range(10)]
    for client in deaf:
        for _ in range(2):
            client.send(READ, 0, 32 * MIB)
    wait_until(lambda: resident_bytes(daemon.pid) > before + 250 * MIB, "the allowance to be used up")

    with verifying(box, daemon.uri("b")):
        client, data = box.connect(daemon.uri("a")), Random(1).randbytes(MIB + 1) * 31
        client.pwrite(data, 777)
        assert_same(client.pread(len(data), 777), data)
    assert resident_bytes(daemon.pid) < before + (256 + 2 * 12 + 16) * MIB
    for client in deaf:
        client.socket.close()
    wait_until(lambda: resident_bytes(daemon.pid) < before + 16 * MIB, "the memory to come back")


def test_an_idle_connection_gives_its_buffers_back_and_then_wakes_nobody(box):
    daemon = box.serve(nbd=DIRECT)
    client = box.connect(daemon.uri("a"))
    client.pread(32 * MIB, 0)
    busy = resident_bytes(daemon.pid)
    wait_until(lambda: resident_bytes(daemon.pid) < busy - 24 * MIB, "the buffers to go")

    def sleeps_on():
        before = context_switches(daemon.pid), cpu_seconds(daemon.pid)
        time.sleep(1.1)
        return (context_switches(daemon.pid), cpu_seconds(daemon.pid)) == before

    wait_until(sleeps_on, "every thread to sleep")
    assert client.pread(1, 0) == b"\0"


def test_direct_clients_are_served_on_two_issue_threads(box):
    daemon = box.serve(nbd=DIRECT, engine={"threads": 2})
    with verifying(box, daemon.uri("a")), verifying(box, daemon.uri("b")):
        for name in "ab":
            handle, data = box.connect(daemon.uri(name)), Random(name).randbytes(4 * MIB)
            offsets = range(0, len(data), 8 * KIB)  # four times the slots
            complete(handle, [handle.aio_pwrite(data[at:at + 8 * KIB], MIB + at) for at in offsets])
            handle.flush()
            assert_same(handle.pread(len(data), MIB), data)
            for at in offsets:
                handle.aio_pwrite(bytes(512), MIB + at)
            del handle
    wait_until(lambda: connections(daemon) == 0, "the connections to end")
    daemon.stop()
    assert not alarms(daemon)


@on_both_servers
def test_zeroing_with_no_hole_keeps_a_thin_devices_space(box):
    backing = box.file("thin.img", 32 * MIB)
    daemon = box.serve({"a": {"size": "8MiB"}}, device={"path": str(box.loop_device(backing))})
    client = box.connect(daemon.uri("a"))

    def space_after_zeroing(flags):
        client.pwrite(b"x" * 8 * MIB, 0)
        client.zero(8 * MIB, 0, flags)
        client.flush()
        assert client.pread(8 * MIB, 0) == bytes(8 * MIB)
        return backing.stat().st_blocks * 512

    assert space_after_zeroing(0) < 8 * MIB <= space_after_zeroing(nbd.CMD_FLAG_NO_HOLE)
