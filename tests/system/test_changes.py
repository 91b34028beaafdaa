"""A change happens whole or not at all, says what came of it, and holds up no other disk."""

import contextlib
import os
import signal
import socket
import subprocess

import pytest

from devices import ModelDisk
from harness import FAIRDISK, MIB, Daemon, ask_over, fairdisk, unix_uri, wait_until
from test_attach import attach, mount_new, serve


def on_model(box, disks=None):
    model = ModelDisk(box, 96 * MIB)
    return model, box.serve(disks, device={"path": str(model.path)})


def start_command(box, daemon, *words):
    return box.spawn(FAIRDISK, *words, "--run-dir", daemon.run_dir, stderr=subprocess.DEVNULL)


def send(box, daemon, request):
    """Returns the connection once the daemon has read the request."""
    connection = box.enter_context(socket.socket(socket.AF_UNIX))
    connection.connect(str(daemon.run_dir / "admin.sock"))
    connection.sendall(request.encode())
    for _ in range(2):
        ask_over(daemon.run_dir / "admin.sock", "GET", "/nothing")
    return connection


def hold_up_changes(box, daemon):
    """Has the management thread wait for its config, which is a pipe. Returns what ends that."""
    text = daemon.config.read_text()
    daemon.config.unlink()
    os.mkfifo(daemon.config)
    daemon.process.send_signal(signal.SIGHUP)
    pipe = open(daemon.config, "w")
    daemon.config.unlink()
    daemon.config.write_text(text)
    return lambda: (pipe.write(text), pipe.close())


@pytest.mark.parametrize("fault", ["fault 5 ops=flush", "hold 1"])
def test_stop_fails_if_the_last_flush_does_or_hangs(box, fault):
    model, daemon = on_model(box)
    client = box.connect(daemon.uri("a"))
    client.pwrite(b"x" * 4096, 0)
    client.shutdown()
    model.command(fault)
    box.callback(model.command, "hold 0")
    assert "last flush" in daemon.refusal("stop")


def test_set_prints_what_holds_and_reset_returns_to_the_file(box):
    daemon = box.serve({"db": {"size": "1MiB", "weight": 400}}, groups={"g": {"weight": 7}})
    assert daemon.command("set", "db", "weight=900",
                          "limit_iops=1k").stdout == "weight=900\nlimit_iops=1000\n"
    assert daemon.command("set", "db", "weight=").stdout == "weight=100\n"
    assert daemon.command("set", "db", "--reset", "weight",
                          "limit_iops").stdout == "weight=400\nlimit_iops=\n"
    assert daemon.restart().disk("db")["weight"] == 400
    daemon.command("set", "g", "weight=8")
    assert daemon.command("set", "g", "--reset", "weight").stdout == "weight=7\n"


def test_a_reload_grows_the_pools_file(box):
    daemon = box.serve()
    box.config({"a": {"size": "300MiB"}, "b": {"size": "32MiB"}},
               device={"path": str(box.pool), "size": "384MiB"})
    daemon.command("reload")
    assert (box.pool.stat().st_size, daemon.disk("a")["size_bytes"]) == (384 * MIB, 300 * MIB)


def test_a_create_that_fails_after_its_commit_is_taken_back(box):
    daemon = box.serve()
    daemon.socket("c").mkdir()
    assert "nothing was changed" in daemon.refusal("disk", "create", "c", "--size", "1MiB")
    assert [disk["name"] for disk in daemon.restart().status()["disks"]] == ["a", "b"]


def test_a_rename_that_fails_after_its_commit_is_taken_back(box):
    daemon = box.serve({"a": {"size": "1MiB", "weight": 7}})
    client = box.connect(daemon.uri("a"))
    client.pwrite(b"kept", 0)
    client.shutdown()
    daemon.socket("c").mkdir()
    assert "nothing was changed" in daemon.refusal("disk", "rename", "a", "c")
    for then in lambda: None, daemon.restart:
        then()
        assert [(disk["name"], disk["weight"]) for disk in daemon.status()["disks"]] == [("a", 7)]
        assert box.connect(daemon.uri("a")).pread(4, 0) == b"kept"


def test_a_change_is_dropped_if_its_client_leaves_before_its_turn(box):
    daemon = box.serve()
    go_on = hold_up_changes(box, daemon)
    send(box, daemon, "DELETE /disks/a HTTP/1.1\r\n\r\n").close()
    go_on()
    daemon.command("set", "b", "weight=5")
    assert daemon.disk("a")


def test_signals_to_reload_are_merged(box):
    daemon = box.serve()
    go_on = hold_up_changes(box, daemon)
    for _ in range(20):
        daemon.process.send_signal(signal.SIGHUP)
        daemon.status()
    go_on()
    daemon.command("set", "b", "weight=5")
    assert 2 <= daemon.log().count("reloaded") <= 3


def test_slow_work_on_one_device_holds_up_no_other_change(box):
    tool = box.dir / "resize2fs"
    tool.write_text('#!/bin/sh\n: >"$0.began"\nuntil [ -e "$0.end" ]; do sleep 0.05; done\n')
    tool.chmod(0o755)
    daemon = serve(box, prefix=["env", f"PATH={box.dir}:{os.environ['PATH']}"])
    mount_new(box, attach(daemon, "a"))
    box.callback(tool.with_suffix(".end").touch)
    resizing = start_command(box, daemon, "disk", "resize", "a", "--size", "48MiB")
    wait_until(tool.with_suffix(".began").exists, "the file system to grow")
    daemon.command("set", "a", "weight=5", timeout=20)
    attach(daemon, "b")
    assert resizing.poll() is None
    tool.with_suffix(".end").touch()
    assert resizing.wait() == 0


def test_status_and_sigterm_are_answered_while_the_device_hangs(box):
    model, daemon = on_model(box)
    client = box.connect(daemon.uri("a"))
    client.pwrite(b"x" * 4096, 0)
    model.command("hold 1")
    box.callback(model.command, "hold 0")
    client.aio_flush()
    wait_until(lambda: daemon.status()["pool"]["problem"] == "the device hangs", "the status to say so")
    daemon.process.terminate()
    wait_until(lambda: "does not answer" in daemon.log(), "the daemon to give up")


def test_a_log_that_nobody_reads_holds_nothing_up(box):
    reader, writer = os.pipe()
    box.callback(os.close, reader)
    daemon = Daemon(box, box.config(), box.run_dir)
    daemon.process = box.spawn(FAIRDISK, "serve", daemon.config, stderr=writer)
    wait_until((box.run_dir / "admin.sock").exists, "the daemon")
    filler = os.open(f"/proc/self/fd/{writer}", os.O_WRONLY | os.O_NONBLOCK)
    with contextlib.suppress(BlockingIOError):
        while os.write(filler, b"."):
            pass
    os.close(filler)
    os.close(writer)
    daemon.command("set", "a", "weight=5", timeout=20)
    assert daemon.status()["dropped_log_lines"] > 0


def test_long_values_and_deep_trees_are_refused(box):
    daemon = box.serve()
    assert "too long" in daemon.refusal("set", "a", "weight=" + "0" * 200 + "5", status=2)
    groups = {f"g{depth}": {"parent": f"g{depth - 1}" if depth else None} for depth in range(40)}
    result = fairdisk("check", box.config(groups=groups, name="deep.toml"), check=False)
    assert result.returncode == 2 and "32" in result.stderr


def test_a_name_too_long_for_a_socket_gets_an_alias(box):
    daemon = box.serve({"n" * 128: {"size": "1MiB"}})
    alias = daemon.disk("n" * 128)["socket"]
    assert alias in daemon.command("disk", "list").stdout
    assert box.connect(unix_uri(alias)).get_size() == MIB


def test_sizes_as_people_type_them(box):
    daemon = box.serve({"a": {"size": "100MB", "fs": "xfs"}})
    assert daemon.disk("a")["size_bytes"] == 100_000_256
    daemon.command("disk", "resize", "a", "--size", "+1M")
    assert daemon.restart().disk("a")["size_bytes"] == 100_000_256 + MIB
    assert "unit" in daemon.refusal("disk", "create", "b", "--size", "512", status=2)
    assert "unit" in daemon.refusal("disk", "resize", "a", "--size", "+512", status=2)
    assert ask_over(daemon.run_dir / "admin.sock", "POST", "/disks", {"name": "b", "size": 512})[0] == 201
    assert daemon.restart().disk("b")["size_bytes"] == 512


@pytest.mark.parametrize("typed, meant", [
    ("stauts", '"status"'), ("disk ls", '"list"'), ("disk rm a", '"remove"'),
    ("set a iops=500", '"limit_iops"')])
def test_a_slip_gets_the_word_that_was_meant(box, typed, meant):
    assert f"did you mean {meant}" in box.serve().refusal(*typed.split(), status=2)


def test_a_key_below_the_last_table_is_to_move_up(box):
    config = box.config()
    config.write_text(config.read_text() + "docker.enable = true\n")
    assert "move" in fairdisk("check", config, check=False).stderr


def test_check_prints_reconnect_once(box):
    assert fairdisk("check", box.config(reconnect="9s")).stdout.count("reconnect") == 1


def test_an_hwdb_entry_as_systemd_ships_it(box):
    entry = ("block:*:name:AC2256-00AB:\n IOCOST_SOLUTIONS=naive\n"
             + "".join(f" IOCOST_MODEL_{name}=rbps={rate} rseqiops=9 rrandiops=9"
                       " wbps=9999 wseqiops=9 wrandiops=9\n"
                       f" IOCOST_QOS_{name}=min=50.00 max=100.00\n"
                       for name, rate in [("NAIVE", 11111), ("ISOLATION", 22222)]))
    config = box.config(model=None, hwdb={"text": entry, "name": "AC2256-00AB", "solution": "isolation"})
    assert "22222" in fairdisk("check", config).stdout
