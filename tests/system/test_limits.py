"""Each limit in docs/failures.md holds, and whoever reaches it is told which it is."""

import errno
import fcntl
import os
import signal
import subprocess
import time
from socket import SHUT_WR

import nbd
import pytest

import nuisances
from files import fio, front_end, open_file, serve_files
from harness import GIB, KIB, MIB, fairdisk, free_ports, need, wait_until
from processes import channels
from test_live import ask, tell


def refused_at_start_and_reload(box, tables, words):
    daemon = box.serve()
    daemon.config.write_text(daemon.config.read_text() + tables)
    for command in (["check", daemon.config], ["serve", daemon.config], ["reload"]):
        assert words in tell(daemon, *command, status=2).stderr
    assert len(daemon.status()["disks"]) == 2


def chain(depth):
    return "[groups.g1]\n" + "".join(f"[groups.g{n + 1}]\nparent = 'g{n}'\n" for n in range(1, depth))


@pytest.mark.parametrize("tables, words", [
    ("".join(f"[disks.d{n}]\nsize = '1M'\n" for n in range(19_999)), "be 20001, and the limit is 20000"),
    ("".join(f"[groups.g{n}]\n" for n in range(20_001)), "be 20001, and the limit is 20000"),
    (chain(33), "deeper than the limit of 32"),
    ("#" * 4 * MIB, "over 4MiB is too large"),
    ("a." * 1_000_000 + "a = 1", "over 32 dotted parts"),
], ids=["disks", "groups", "depth", "size", "key"])
def test_a_config_past_a_limit_is_refused(box, tables, words):
    refused_at_start_and_reload(box, tables, words)


def test_dots_in_strings_and_comments_are_no_keys(box):
    dots = "a." * 40
    config = box.config({})
    for text in (f"'{dots}'", f'"\\"{dots}"', f'"""\n"{dots}""""', f"'''{dots}\\'''"):
        config.write_text(f"# it's {dots}\ndevice.path = {text} # {dots}\ndevice.size = '1GiB'\n")
        fairdisk("check", config)
        config.write_text(config.read_text() + f"{dots}a = 1")
        assert "dotted parts" in fairdisk("check", config, check=False).stderr


def test_a_live_change_cannot_nest_groups_past_the_limit(box):
    daemon = box.serve()
    daemon.config.write_text(daemon.config.read_text() + chain(32) + "[groups.loose]\n")
    tell(daemon, "reload")
    tell(daemon, "set", "a", "group=g32")
    assert box.connect(daemon.uri("a")).pread(1, 0) == b"\0"
    assert "g32" in tell(daemon, "status").stdout
    assert "limit of 32" in tell(daemon, "set", "loose", "parent=g32", status=2).stderr


def test_a_full_label_refuses_a_disk_whichever_way_it_is_asked_for(box):
    docker = box.run_dir / "docker.sock"
    daemon = box.serve({f"d{n}": {"size": "512B"} for n in range(110)},
                       docker={"enable": True, "socket": str(docker)})
    # Long settings stand in for some 15,000 disks. The label spells this character in six bytes.
    disk, length = 0, 4000
    while length:
        if ask(daemon, "PATCH", f"/disks/d{disk}", {"cgroup": "/" + "\x01" * length})[0] == 200:
            disk += 1
        else:
            length //= 2

    words = f"has room for {2 * MIB - 64}"
    assert words in tell(daemon, "disk", "create", "c", "--size", "1MiB", status=2).stderr
    assert words in ask(daemon, "POST", "/disks", {"name": "c", "size": "1MiB"})[1]["error"]
    with nuisances.dial(docker) as connection:
        body = b'{"Name": "c", "Opts": {"size": "16MiB"}}'
        connection.sendall(b"POST /VolumeDriver.Create HTTP/1.0\r\nContent-Length: %d\r\n\r\n" % len(body))
        connection.sendall(body)
        assert words.encode() in connection.makefile("rb").read()
    daemon.config.write_text(daemon.config.read_text() + "[disks.c]\nsize = '1MiB'\n")
    assert words in tell(daemon, "reload", status=2).stderr


@pytest.mark.parametrize("socket", ["admin.sock", "docker.sock"])
def test_a_large_body_is_refused_before_it_is_sent(box, socket):
    box.serve(docker={"enable": True, "socket": str(box.run_dir / "docker.sock")})
    with nuisances.dial(box.run_dir / socket) as connection:
        connection.sendall(b"POST /disks HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % (MIB + 1))
        answer = connection.makefile("rb").read()
    assert answer.startswith(b"HTTP/1.1 413") and b"over 1048576 bytes" in answer


@pytest.mark.parametrize("server", ["nbdkit", "direct"])
def test_a_request_over_64_mib_is_refused_and_the_connection_goes_on(box, server):
    daemon = box.serve({"a": {"size": "128MiB"}}, nbd={"server": server})
    with nuisances.open_disk(daemon.socket("a")) as client, client.makefile("rb") as replies:
        client.sendall(nuisances.read_request(0, 64 * MIB + 1))
        assert int.from_bytes(replies.read(16)[4:8]) == errno.ENOMEM
        client.sendall(nuisances.read_request(0, 64 * MIB))
        assert replies.read(16 + 64 * MIB)[4:] == bytes(12 + 64 * MIB)


def test_a_client_that_has_finished_sending_is_still_answered(box):
    [port] = free_ports(1)
    daemon = box.serve(metrics={"tcp": f"127.0.0.1:{port}"})
    daemon.process.send_signal(signal.SIGSTOP)
    with nuisances.dial(port) as connection:
        connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        connection.shutdown(SHUT_WR)
        daemon.process.send_signal(signal.SIGCONT)
        assert b'disk="a"' in connection.makefile("rb").read()


def test_a_disk_has_1024_channels_through_all_front_ends(box):
    nuisances.allow_many_descriptors()
    daemon = box.serve()
    held = [box.connect(daemon.uri("a"))]
    held += [nuisances.Channel(daemon.run_dir / "engine.sock").socket for _ in range(1023)]
    with pytest.raises(ConnectionRefusedError, match="disk a has reached its limit of 1024 connections"):
        nuisances.Channel(daemon.run_dir / "engine.sock")
    with pytest.raises(nbd.Error):
        box.connect(daemon.uri("a"))
    held.pop().close()
    wait_until(lambda: channels(daemon.pid) == 1023, "the channel to go")
    assert box.connect(daemon.uri("a")).pread(1, 0)


def test_new_channels_are_paced_after_a_burst(box):
    daemon = box.serve()
    started = time.monotonic()
    for _ in range(1024 + 200):
        nuisances.Channel(daemon.run_dir / "engine.sock").socket.close()
    assert time.monotonic() - started >= 1


def test_new_nbd_connections_are_paced_after_a_burst(box):
    daemon = box.serve(nbd={"server": "direct"})
    started = time.monotonic()
    for _ in range(256 + 1001):
        with nuisances.dial(daemon.socket("a")) as connection:
            assert connection.recv(1)
    assert time.monotonic() - started >= 1


def test_a_direct_socket_takes_128_connections(box):
    daemon = box.serve(nbd={"server": "direct"})
    held = [box.enter_context(nuisances.dial(daemon.socket("a"))) for _ in range(129)]
    assert [bool(connection.recv(1)) for connection in held] == [True] * 128 + [False]
    assert "disk a: refusing connections, as the limit of 128" in daemon.log()


def test_whoever_does_not_say_what_they_want_is_dropped(box):
    """All at once, since each takes 10 s."""
    daemons = [box.serve(nbd={"server": server}, run_dir=str(box.dir / server),
                         device={"path": f"{server}.img", "size": "128MiB"})
               for server in ("nbdkit", "direct")]
    idle = [box.connect(daemon.uri("a")) for daemon in daemons]
    paths = [daemons[0].run_dir / "engine.sock", *(daemon.socket("a") for daemon in daemons)]
    for silent in [box.enter_context(nuisances.dial(path)) for path in paths]:
        while silent.recv(KIB):
            pass
    for daemon, client in zip(daemons, idle):
        wait_until(lambda: "disk a: dropped a client: it did not finish" in daemon.log(), "the reason")
        assert client.pread(1, 0)


def test_a_file_can_be_open_256_times(box):
    daemon, files = serve_files(box)
    for _ in range(256):
        open_file(box, files / "a")
    with pytest.raises(OSError) as refusal:
        open_file(box, files / "a")
    assert refusal.value.errno == errno.ENFILE and "limit of 256" in daemon.log()


MOST_MEMORY = min(max(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 4, 512 * MIB), 8 * GIB)
MOST_MEMORY -= MOST_MEMORY % (16 * MIB)


def use_up_memory(box, daemon, but):
    """As other front ends of disk a would: each locked byte of its quota file stands for 16 MiB."""
    ledger = open_file(box, daemon.run_dir / "ledgers" / daemon.status()["disks"][0]["uuid"])
    fcntl.lockf(ledger, fcntl.LOCK_EX | fcntl.LOCK_NB, (MOST_MEMORY - but) // (16 * MIB))
    return ledger


def test_connections_share_their_disks_memory_and_give_it_back(box):
    daemon = box.serve()
    use_up_memory(box, daemon, but=16 * MIB)
    first, second = box.connect(daemon.uri("a")), box.connect(daemon.uri("a"))
    first.pread(16 * MIB, 0)
    assert second.pread(4 * KIB, 0)
    with pytest.raises(nbd.Error):
        second.pread(16 * MIB, 0)
    assert f"limit of {MOST_MEMORY // MIB}MiB of memory" in daemon.log()
    assert box.connect(daemon.uri("b")).pread(16 * MIB, 0)

    def fits():
        try:
            return box.connect(daemon.uri("a")).pread(16 * MIB, 0)
        except nbd.Error:
            return False

    first.shutdown()
    wait_until(fits, "the memory to come back")


def test_open_files_count_towards_the_same_memory(box):
    daemon, files = serve_files(box)
    use_up_memory(box, daemon, but=0)
    opened = [open_file(box, files / "a") for _ in range(40)]
    with pytest.raises(OSError) as refusal:
        for file in opened:
            os.pread(file.fileno(), MIB, 0)
    assert refusal.value.errno == errno.ENOMEM
    assert f"limit of {MOST_MEMORY // MIB}MiB of memory" in daemon.log()
    for file in opened:
        file.close()
    assert len(open_file(box, files / "a").read(MIB)) == MIB


@pytest.mark.parametrize("opens, depth", [(1, 17_000), (70, 250)])
def test_one_disk_cannot_fill_the_queue_of_the_whole_mount(box, opens, depth):
    need("fio")
    daemon, files = serve_files(box, {"a": {"size": "32MiB", "limit_iops": 10}, "b": {"size": "32MiB"}})
    server = front_end(box, daemon)
    box.spawn(*fio(files / "a", rw="randread", bs=512, iodepth=depth, numjobs=opens),
              stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_until(lambda: "limit of 16384 are waiting" in daemon.log(), "a refusal")
    assert open_file(box, files / "b").read(1)
    server.signal(signal.SIGKILL)  # or fio would have to wait for its reads
