"""Who may open a disk's socket, and who may write."""

import errno
import os
import stat
import sys

import nbd
import pytest

from harness import MIB, PLUGIN, fairdisk, need_root, on_both_servers, run, unix_uri, wait_until

NOBODY, STRANGER = 65534, 54321
BLOCK = b"x" * 4096

CONNECT = """
import socket, sys
kind = socket.SOCK_SEQPACKET if sys.argv[1].endswith("engine.sock") else socket.SOCK_STREAM
print(socket.socket(socket.AF_UNIX, kind).connect_ex(sys.argv[1]))
"""


def disk(**keys):
    return {"size": "16MiB", **keys}


def change(daemon, name, *keys, **options):
    return fairdisk("set", "--run-dir", daemon.run_dir, name, *keys, **options)


def may_connect(socket, user, group=None):
    result = run(sys.executable, "-IS", "-c", CONNECT, socket, user=user, group=group or user,
                 extra_groups=[], cwd="/")
    assert int(result.stdout) in (0, errno.EACCES)
    return int(result.stdout) == 0


def refuses_changes(client):
    for request in (lambda: client.pwrite(b"y" * 512, 0), lambda: client.trim(MIB, 0),
                    lambda: client.zero(512, 0)):
        with pytest.raises(nbd.Error) as refusal:
            request()
        assert refusal.value.errno == "EPERM"
    return True


@pytest.fixture
def public_box(box):
    need_root()
    box.dir.chmod(0o711)
    return box


@on_both_servers
def test_a_user_reaches_only_the_disks_that_are_given_to_them(public_box):
    daemon = public_box.serve({"private": disk(), "owned": disk(owner="nobody"),
                               "team": disk(access_group=STRANGER), "public": disk(mode=666)})
    for user, allowed in ((NOBODY, {"owned", "public"}), (STRANGER, {"team", "public"})):
        sockets = [path for path in daemon.run_dir.rglob("*") if path.is_socket()]
        assert {"admin", "engine", "private"} < {path.stem for path in sockets}
        assert {path.stem for path in sockets if may_connect(path, user)} == allowed
    size = run("nbdinfo", "--size", daemon.uri("owned"), user=NOBODY, group=NOBODY, extra_groups=[], cwd="/")
    assert int(size.stdout) == 16 * MIB
    for path in set(daemon.run_dir.iterdir()) - {daemon.run_dir / "disks"}:
        assert path.stat().st_mode & 0o077 == 0, path


@on_both_servers
def test_rights_change_at_once_and_last(public_box):
    daemon = public_box.serve()
    client = public_box.connect(daemon.uri("a"))
    assert not may_connect(daemon.socket("a"), NOBODY)

    change(daemon, "a", "owner=nobody")
    assert may_connect(daemon.socket("a"), NOBODY)
    change(daemon, "a", "owner=root", f"access_group={STRANGER}")
    for _ in range(2):
        assert not may_connect(daemon.socket("a"), NOBODY)
        assert may_connect(daemon.socket("a"), NOBODY, STRANGER)
        daemon.restart()
    if public_box.server == "direct":  # whose connections end with the engine
        client = public_box.connect(daemon.uri("a"))
    change(daemon, "a", "mode=0600")
    assert not may_connect(daemon.socket("a"), NOBODY, STRANGER)
    client.pwrite(BLOCK, 0)


@on_both_servers
def test_the_umask_opens_nothing(box):
    box.callback(os.umask, os.umask(0))
    daemon = box.serve({"a": disk(), "b": disk(mode="0660")})
    for path in (daemon.socket("a"), daemon.run_dir / "admin.sock", daemon.run_dir / "engine.sock"):
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert stat.S_IMODE(daemon.run_dir.stat().st_mode) == 0o711
    assert f"{box.dir} is private" in daemon.log()


@on_both_servers
def test_a_read_only_disk_is_a_read_only_export_of_any_nbdkit(box):
    daemon = box.serve({"a": disk(read_only=True)})
    by_hand = box.dir / "nbdkit.sock"
    box.spawn("nbdkit", "--foreground", "-U", by_hand, "-P", box.dir / "pid", PLUGIN, daemon.config)
    wait_until((box.dir / "pid").exists, "nbdkit to listen")
    for uri in (daemon.uri("a"), unix_uri(by_hand, "a")):
        client = box.connect(uri)
        assert client.is_read_only() and refuses_changes(client)
        assert client.pread(512, 0) == bytes(512)


@on_both_servers
def test_the_engine_stops_a_connected_writer_while_the_disk_is_read_only(box):
    daemon = box.serve()
    client = box.connect(daemon.uri("a"))
    change(daemon, "a", "read_only=true")  # which is refused once it has written
    assert refuses_changes(client)
    if box.server == "nbdkit":  # a direct connection would end
        daemon.restart()
        assert refuses_changes(client)
    client.flush()
    assert client.pread(len(BLOCK), 0) == bytes(len(BLOCK))
    change(daemon, "a", "read_only=false")
    client.pwrite(BLOCK, 0)


def attach(box, daemon, name, **options):
    need_root()
    if not all(map(os.path.exists, ("/dev/fuse", "/dev/loop-control"))):
        pytest.skip("needs FUSE and loop devices")
    box.callback(fairdisk, "stop", "--run-dir", daemon.run_dir, check=False)
    return fairdisk("attach", "--run-dir", daemon.run_dir, name, **options)


@on_both_servers
def test_an_attached_disk_has_one_writer_unless_it_is_shared(box):
    daemon = box.serve()
    early = box.connect(daemon.uri("a"))
    assert attach(box, daemon, "a", check=False).returncode == 1
    early.shutdown()

    device = attach(box, daemon, "a").stdout.strip()
    daemon.restart()
    late = box.connect(daemon.uri("a"))
    assert late.is_read_only()
    with open(device, "r+b", buffering=0) as file:
        file.write(BLOCK)
        os.fsync(file.fileno())
    change(daemon, "a", "shared=read")
    assert late.pread(len(BLOCK), 0) == BLOCK

    for shared in (True, False):
        change(daemon, "a", f"shared={shared}")
        assert box.connect(daemon.uri("a")).is_read_only() != shared
    fairdisk("detach", "--run-dir", daemon.run_dir, "a")
    box.connect(daemon.uri("a")).pwrite(BLOCK, 0)
