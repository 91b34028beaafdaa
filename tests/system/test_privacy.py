"""Data stays with those whom it is for."""

import json
import stat

import pytest

from devices import blank_device, overwrite, read_device
from harness import MIB, PLUGIN, fairdisk, free_ports, wait_until
from test_tcp import admitted, new_authority

SECRET = b"the secret of db"


def key_file(box, name, mode=0o600):
    path = box.dir / name
    path.write_text("tenant:" + "5a" * 16 + "\n")
    path.chmod(mode)
    return str(path)


def test_a_pools_file_becomes_private(box):
    box.file("pool.img", 256 * MIB).chmod(0o644)
    daemon = box.serve()
    assert stat.S_IMODE(box.pool.stat().st_mode) == 0o600
    box.pool.chmod(0o644)
    daemon.restart()
    assert stat.S_IMODE(box.pool.stat().st_mode) == 0o600


def test_a_key_that_others_can_read_is_refused(box):
    config = box.config({"a": {"size": "1MiB", "tcp": 10809, "tls_psk": key_file(box, "keys", 0o644)}})
    result = fairdisk("check", config, check=False)
    assert result.returncode == 2 and "chmod 600" in result.stderr


@pytest.mark.parametrize("kind", ["file", "loop-4k-no-zeroing"])
def test_a_removed_disk_is_erased_also_if_the_daemon_dies_first(box, kind):
    pool = blank_device(box, kind, 96 * MIB)
    daemon = box.serve({"a": {"size": "48MiB"}}, device={"path": str(pool)})
    client = box.connect(daemon.uri("a"))
    for offset in 0, 47 * MIB:
        client.pwrite(SECRET * 256, offset)
    client.flush()
    client.shutdown()
    assert SECRET in read_device(pool, 0, 96 * MIB)
    daemon.command("disk", "remove", "a", "--yes")
    daemon.kill()
    daemon.start()
    wait_until(lambda: daemon.status()["pool"]["unerased_bytes"] == 0, "the erasure")
    assert SECRET not in read_device(pool, 0, 96 * MIB)


@pytest.mark.parametrize("kind", ["file", "loop-512", "loop-4k-no-zeroing"])
def test_a_forced_init_erases_what_the_device_held(box, kind):
    pool = blank_device(box, kind, 32 * MIB)
    for granule in range(32):
        if granule % 5:  # holes lie between
            overwrite(pool, granule * MIB + 8192, SECRET)
    device = {"path": str(pool)}
    said = fairdisk("init", "--force", box.config({}, device=device)).stdout
    assert kind != "file" or "old data" not in said
    assert "old data" in said or SECRET not in read_device(pool, 0, 32 * MIB)
    daemon = box.serve({}, device=device)
    wait_until(lambda: not daemon.status()["pool"]["unerased_bytes"], "the erasure")
    assert SECRET not in read_device(pool, 0, 32 * MIB)


def test_the_plugin_refuses_tls_clients_whom_nobody_has_checked(box):
    daemon, [port], authority = box.serve({"a": {"size": "1MiB"}}), free_ports(1), new_authority(box,
                                                                                                 "authority")
    log = box.new_log("nbdkit")
    box.spawn("nbdkit", "-f", "-i", "127.0.0.1", "-p", port, "-P", box.dir / "pid", "--tls=require",
              f"--tls-certificates={authority}", PLUGIN, daemon.config,
              stderr=box.enter_context(open(log, "w")))
    wait_until((box.dir / "pid").exists, "nbdkit to listen")
    assert not admitted(port, certificates=authority)
    assert "--tls-verify-peer" in log.read_text()


def test_every_table_shows_who_else_can_open_a_disk(box):
    ports = [f"127.0.0.1:{port}" for port in free_ports(3)]
    disks = {name: {"size": "1MiB", "tcp": port, "tls_psk": key_file(box, name)} for name,
             port in zip("ab", ports)}
    daemon = box.serve({**disks, "c": {"size": "1MiB"}, "private": {"size": "1MiB"}})
    daemon.command("set", "c", f"tcp={ports[2]}", "insecure_tcp=true")
    daemon.restart()
    for table in daemon.command("status").stdout, daemon.command("disk", "list").stdout:
        assert f"TCP {ports[2]} without TLS" in table and "shares a key with b" in table
    listed = json.loads(daemon.command("disk", "list", "--json").stdout)["disks"]
    assert [(len(disk["open_to"]), disk["shares_key_with"]) for disk in listed] == [
        (1, ["b"]), (1, ["a"]), (1, []), (0, [])]
    (box.dir / "b").write_text("tenant:" + "c3" * 16 + "\n")
    daemon.command("reload")
    assert daemon.disk("a")["shares_key_with"] == []
    daemon.command("set", "b", f"tls_psk={box.dir / 'a'}")
    assert daemon.disk("a")["shares_key_with"] == ["b"]
