"""One holder for a disk, and nobody cut off who holds one."""

import json
import os
import shutil
import signal

import nbd
import pytest

from files import front_end, open_file, serve_files
from harness import MIB, fairdisk, free_ports, need, on_both_servers, run, wait_until
from processes import Descendant, children
from strangers import Stranger, holder_of
from test_attach import attach, mount_new, releasing, serve

ONE = {"a": {"size": "8MiB"}}


@on_both_servers
def test_the_first_to_write_holds_the_disk_until_it_leaves(box):
    daemon = box.serve(ONE)
    second = Stranger(box, daemon.uri("a"))
    first = holder_of(box, daemon, "a")
    assert (second.write("x"), second.read(), first.read()) == ("EPERM", "EPERM", "h")
    refusal = wait_until(lambda: [line for line in daemon.log().splitlines() if "shared" in line],
                         "the log")[0]
    assert f"process {first.process.pid}" in refusal and f"process {second.process.pid}" in refusal
    assert f"process {first.process.pid}" in daemon.command("disk", "list").stdout
    first.leave()
    assert (second.write("x"), second.read()) == ("None", "x")
    assert str(second.process.pid) in daemon.disk("a")["holder"]


@on_both_servers
@pytest.mark.parametrize("shared, outcome", [("read", ("h", "EPERM")), (True, ("h", "None"))])
def test_shared_admits_readers_or_all(box, shared, outcome):
    daemon = box.serve({"a": {"size": "8MiB", "shared": shared}})
    holder_of(box, daemon, "a")
    other = Stranger(box, daemon.uri("a"))
    assert (other.read(), other.write("x")) == outcome


def test_the_file_is_one_holder_with_all_who_have_it_open(box):
    daemon, files = serve_files(box, ONE)
    open_file(box, files / "a").write(b"f" * 512)
    run("dd", "if=/dev/zero", f"of={files / 'a'}", "count=1", "seek=1", "conv=notrunc")
    assert Stranger(box, daemon.uri("a")).write("x") == "EPERM"
    assert "file" in daemon.refusal("stop")
    daemon.command("stop", "--force")


def test_a_write_from_before_a_restart_cannot_replace_a_later_holders(box):
    daemon = serve(box, ONE)
    old = holder_of(box, daemon, "a")
    [nbdkit] = [Descendant(box, pid) for pid in children(daemon.pid)]
    nbdkit.signal(signal.SIGSTOP)
    old.begin("disk.pwrite(b'o' * 512, 0)")
    daemon.kill()
    daemon.start()
    with open(attach(daemon, "a"), "r+b", buffering=0) as device:
        device.write(b"n" * 512)
        os.fsync(device.fileno())
    nbdkit.signal(signal.SIGCONT)
    assert old.result() == "EPERM"
    daemon.command("detach", "a")
    assert old.write("o") == "EPERM"
    assert Stranger(box, daemon.uri("a")).read() == "n"


def test_a_holder_keeps_its_disk_over_a_restart(box):
    daemon = box.serve(ONE)
    holder = holder_of(box, daemon, "a")
    daemon.kill()
    daemon.start()
    assert (Stranger(box, daemon.uri("a")).write("x"), holder.write("y")) == ("EPERM", "None")


def test_the_survivor_of_a_shared_disk_keeps_it_over_a_restart(box):
    daemon = box.serve({"a": {"size": "8MiB", "shared": True}})
    survivor = holder_of(box, daemon, "a")
    holder_of(box, daemon, "a").leave()
    daemon.command("set", "a", "shared=false")
    daemon.restart()
    assert survivor.write("s") == "None"


def test_a_restart_makes_a_disk_read_only_for_all_but_its_holder(box):
    daemon = box.serve(ONE)
    idle, holder = Stranger(box, daemon.uri("a")), holder_of(box, daemon, "a")
    box.config({"a": {"size": "8MiB", "read_only": True}})
    fairdisk("check", "--takeover", daemon.config)
    daemon.restart()
    assert (holder.write("x"), idle.write("y"), idle.read()) == ("None", "EPERM", "EPERM")
    wait_until(lambda: "may write until it leaves" in daemon.log(), "a warning")
    holder.leave()
    wait_until(lambda: not daemon.disk("a")["holder"], "the lease to end")
    assert (idle.write("y"), idle.read()) == ("EPERM", "x")


def test_an_open_file_outlasts_a_restart_that_makes_it_read_only(box):
    daemon, files = serve_files(box, ONE)
    file = open_file(box, files / "a")
    file.write(b"f")
    box.config({"a": {"size": "8MiB", "read_only": True}}, fuse={"mount": str(files)})
    daemon.restart()
    file.write(b"g")
    assert os.pread(file.fileno(), 2, 0) == b"fg"
    with pytest.raises(OSError, match="Read-only|Permission"):
        open_file(box, files / "a")


def test_a_restart_ends_sharing_for_all_but_the_holders(box):
    daemon = box.serve({"a": {"size": "8MiB", "shared": True}})
    holders = [holder_of(box, daemon, "a") for _ in range(2)]
    box.config(ONE)
    for end in daemon.stop, daemon.kill:
        end()
        daemon.start()
        assert [holder.write("x") for holder in holders] == ["None", "None"]
    assert Stranger(box, daemon.uri("a")).write("y") == "EPERM"


def test_holders_who_went_with_an_engine_leave_no_right_to_share(box):
    daemon = box.serve({"a": {"size": "8MiB", "shared": True}})
    holders = [holder_of(box, daemon, "a") for _ in range(2)]
    daemon.kill()
    for holder in holders:
        holder.leave()
    box.config(ONE)
    daemon.start()
    first, second = (Stranger(box, daemon.uri("a")) for _ in range(2))
    daemon.restart()
    assert (first.write("x"), second.write("y")) == ("None", "EPERM")


def test_a_restart_that_ends_sharing_makes_no_second_holder(box):
    daemon = box.serve({"a": {"size": "8MiB", "shared": True}})
    holder = holder_of(box, daemon, "a")
    idle = Stranger(box, daemon.uri("a"))
    box.config(ONE)
    daemon.restart()
    assert (holder.write("x"), idle.write("y")) == ("None", "EPERM")


@on_both_servers
def test_a_mounted_disk_cannot_be_copied_torn(box):
    need("nbdcopy")
    daemon = serve(box, ONE)
    mount_new(box, attach(daemon, "a"))
    assert run("nbdcopy", daemon.uri("a"), box.dir / "copy", check=False).returncode != 0


def test_the_kernel_says_which_devices_are_ours(box):
    daemon = serve(box, ONE)
    device = attach(daemon, "a")
    mounted = mount_new(box, device)
    shutil.rmtree(box.run_dir / "attached")
    assert "mounted" in daemon.refusal("stop")
    run("umount", mounted)
    daemon.kill()
    shutil.rmtree(box.run_dir / "attached")
    daemon.start()
    assert daemon.disk("a")["device"] == str(device)
    with releasing(device):
        daemon.command("detach", "a")


@on_both_servers
def test_nothing_cuts_a_holder_off_unless_it_is_forced(box):
    daemon = box.serve(ONE)
    holder = holder_of(box, daemon, "a")
    box.config({"a": {"size": "8MiB", "read_only": True}})
    for command in ["stop"], ["set", "a", "read_only=true"], ["reload"], ["disk", "remove", "a", "--yes"], \
            ["disk", "rename", "a", "b"]:
        assert f"process {holder.process.pid}" in daemon.refusal(*command)
        assert holder.write("x") == "None"
    daemon.command("stop", "--force-after", "200ms")
    assert daemon.process.wait() == 0


def test_stop_without_a_daemon_spares_a_writer_that_waits(box):
    daemon = box.serve(ONE)
    holder = holder_of(box, daemon, "a")
    daemon.kill()
    holder.begin("disk.flush()")
    assert "--force" in daemon.refusal("stop")
    daemon.start()
    assert holder.result() == "None"


@on_both_servers
def test_release_fences_the_holder_for_good(box):
    daemon = box.serve(ONE)
    holder = holder_of(box, daemon, "a")
    assert "--force" in daemon.refusal("disk", "release", "a", status=2)
    daemon.command("disk", "release", "a", "--force")
    assert daemon.disk("a")["holder"] is None
    assert holder.write("o") != "None"
    daemon.restart()
    assert holder.write("o") != "None"
    assert holder_of(box, daemon, "a").read() == "h"


def test_release_takes_the_disk_from_a_device(box):
    daemon = serve(box, ONE)
    with releasing(attach(daemon, "a")):
        daemon.command("disk", "release", "a", "--force")
    holder_of(box, daemon, "a").leave()


def test_a_loop_device_on_a_file_is_called_dead_once_its_front_end_is(box):
    daemon = serve(box, ONE, attach={"transport": "loop-file"})
    device = attach(daemon, "a")
    assert "loop" in device.name and "dies if the FUSE front end does" in daemon.log()
    killed = front_end(box, daemon)
    killed.signal(signal.SIGKILL)
    wait_until(lambda: daemon.disk("a")["device_dead"], "the engine to notice")
    assert "dead" in daemon.refusal("attach", "a")
    assert f"{device} (dead)" in daemon.command("disk", "list").stdout
    daemon.command("detach", "a", check=False)
    attach(daemon, "a")
    assert not daemon.disk("a")["device_dead"]


def test_a_missing_key_or_user_stops_only_its_disk(box):
    keys = box.file("keys", 0)
    keys.write_text("tenant:" + "ab" * 16 + "\n")
    keys.chmod(0o600)
    disks = {**ONE, "keyed": {"size": "1MiB", "tcp": f"127.0.0.1:{free_ports(1)[0]}", "tls_psk": str(keys)},
             "owned": {"size": "1MiB"}}
    daemon = box.serve(disks)
    daemon.stop()
    keys.rename(box.dir / "aside")
    disks["owned"]["owner"] = "no-such-user"
    box.config(disks)
    daemon.start()
    holder_of(box, daemon, "a")
    reasons = {disk["name"]: disk["reason"] for disk in daemon.status()["unserved_disks"]}
    assert str(keys) in reasons["keyed"] and "no-such-user" in reasons["owned"]
    (box.dir / "aside").rename(keys)
    assert "no-such-user" in daemon.command("reload").stderr
    daemon.command("set", "owned", "owner=")
    assert len(daemon.status()["disks"]) == 3


def test_the_direct_server_finishes_the_writes_of_a_client_that_says_goodbye(box):
    daemon = box.serve({"a": {"size": "8MiB", "limit_iops": 50}}, nbd={"server": "direct"})
    client = box.connect(daemon.uri("a"))
    for index in range(16):
        client.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(b"x" * 4096)), index * 8192)
    client.shutdown()
    daemon.command("set", "a", "limit_iops=max")
    assert box.connect(daemon.uri("a")).pread(MIB, 0).count(b"x") == 16 * 4096
    assert json.loads(daemon.command("disk", "list", "--json").stdout)["disks"][0]["holder"] is None
