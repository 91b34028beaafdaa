"""serve, check and init, as a user meets them."""

import os
import shutil
import signal
import socket
import stat
import tomllib

import pytest
from harness import FAIRDISK, MIB, PLUGIN, fairdisk, need, need_root, run, unix_uri, wait_until


def files(box):
    """Enough about every file to notice a change."""
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in box.dir.rglob("*")}


def sockets(box):
    return sorted(str(path.relative_to(box.run_dir)) for path in box.run_dir.rglob("*") if path.is_socket())


def line_of(config, text):
    return next(number for number, line in enumerate(config.read_text().splitlines(), 1) if text in line)


def test_version():
    assert fairdisk("--version").stdout.startswith("fairdisk 0.")


@pytest.mark.parametrize("arguments", [[], ["sreve"], ["serve"], ["status", "--jsno"], ["check", "a", "b"],
                                       ["check", "/no/such/config.toml"]])
def test_wrong_usage_exits_with_2_and_prints_only_to_stderr(arguments):
    result = fairdisk(*arguments, check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr


def test_a_result_that_cannot_be_written_is_a_failure(box):
    with open("/dev/full", "w") as full:
        assert box.spawn(FAIRDISK, "check", box.config(), stdout=full).wait() == 1


@pytest.mark.parametrize("command", ["serve", "check", "init"])
@pytest.mark.parametrize("settings, line, words", [
    ({"disks": {"db": {"size": "8MiB", "wieght": 200}}}, "wieght", ["wieght", '"weight"']),
    ({"disks": {"db": {"size": "8MiB", "weight": 10001}}}, "10001", ["weight", "10000"]),
    ({"disks": {"db": {"size": "8MiB", "group": "nowhere"}}}, "nowhere", ["nowhere"]),
    ({"disks": {"a": {"size": "200MiB"}, "db": {"size": "100MiB"}}}, "100MiB", ["disks.db.size"]),
    ({"device": {"path": "pool.img"}}, "pool.img", ["device.path", "device.size"]),
    ({"device": {"path": "pool.img", "size": "1MiB"}}, '"1MiB', ["device.size"]),
])
def test_a_mistake_is_located_and_makes_nothing(box, command, settings, line, words):
    config = box.config(**settings)
    result = fairdisk(command, config, check=False)
    assert (result.returncode, result.stdout) == (2, "")
    for word in [f"{config}:{line_of(config, line)}:", *words]:
        assert word in result.stderr
    assert list(box.dir.iterdir()) == [config]


def test_a_blank_device_is_not_formatted_for_disks_that_do_not_fit(box):
    box.file("pool.img", 32 * MIB)
    assert fairdisk("serve", box.config(device={"path": str(box.pool)}), check=False).returncode == 2
    assert box.pool.read_bytes() == bytes(32 * MIB)


@pytest.mark.parametrize("command", ["serve", "check"])
@pytest.mark.parametrize("served", [False, True])
@pytest.mark.parametrize("size", ["31MiB", "999MiB"])
def test_a_disk_neither_shrinks_nor_outgrows_the_pool(box, command, served, size):
    daemon = box.serve()
    if not served:
        daemon.stop()
    config = box.config({"new": {"size": "1MiB"}, "a": {"size": size}})
    before = files(box)
    result = fairdisk(command, config, check=False)
    assert result.returncode == 2
    assert f"{config}:{line_of(config, size)}: disks.a.size" in result.stderr
    assert files(box) == before


def test_check_prints_a_config_with_its_defaults_and_touches_nothing(box):
    config = box.config()
    settings = tomllib.loads(fairdisk("check", config).stdout)
    assert settings["disks"]["a"].items() >= {"size": "32MiB", "weight": 100, "read_only": False}.items()
    assert settings["control"]["policy"] == "iocost"
    assert list(box.dir.iterdir()) == [config]


def test_check_works_beside_the_daemon_and_names_what_would_be_unserved(box):
    daemon = box.serve()
    notes = fairdisk("check", box.config({"a": {"size": "64MiB"}})).stderr
    assert daemon.status()["pool"]["uuid"] in notes
    assert "disk b" in notes


def test_init_makes_the_pool_that_serve_then_uses(box):
    made = fairdisk("init", box.config()).stdout
    assert not box.run_dir.exists()
    assert box.serve().status()["pool"]["uuid"] in made


def test_init_erases_a_pool_only_by_force(box):
    daemon = box.serve()
    box.connect(daemon.uri("a")).pwrite(b"precious", 0)
    daemon.stop()

    refusal = fairdisk("init", daemon.config, check=False)
    assert refusal.returncode == 1 and "--force" in refusal.stderr
    assert box.connect(daemon.start().uri("a")).pread(8, 0) == b"precious"
    daemon.stop()

    fairdisk("init", "--force", daemon.config)
    assert box.connect(daemon.start().uri("a")).pread(8, 0) == bytes(8)


def test_force_erases_nothing_for_a_config_that_could_not_be_served(box):
    box.serve().stop()
    config = box.config({"a": {"size": "999MiB"}})
    before = files(box)
    assert fairdisk("init", "--force", config, check=False).returncode == 2
    assert files(box) == before


def test_not_even_force_erases_a_pool_that_is_served(box):
    daemon = box.serve()
    box.connect(daemon.uri("a")).pwrite(b"precious", 0)
    assert fairdisk("init", "--force", daemon.config, check=False).returncode == 1
    assert box.connect(daemon.restart().uri("a")).pread(8, 0) == b"precious"


def test_serve_refuses_a_file_system_until_init_is_forced(box):
    need("mkfs.ext4")
    run("mkfs.ext4", "-q", box.file("pool.img", 128 * MIB))
    config = box.config()
    before = files(box)
    refusal = fairdisk("serve", config, check=False)
    assert refusal.returncode == 1 and "ext4" in refusal.stderr
    assert files(box) == before

    fairdisk("init", "--force", config)
    box.serve()


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGINT])
def test_stopping_removes_the_sockets_although_clients_hang_on(box, signal_number):
    daemon = box.serve()
    assert sockets(box) == ["admin.sock", "disks/a.sock", "disks/b.sock", "engine.sock"]
    client = box.connect(daemon.uri("a"))
    client.pread(512, 0)
    with socket.socket(socket.AF_UNIX) as silent:
        silent.connect(str(box.run_dir / "admin.sock"))
        daemon.stop(signal_number)
    assert sockets(box) == []


def test_a_daemon_that_waits_for_its_device_can_be_stopped(box):
    box.serve()
    second = box.serve(run_dir=str(box.dir / "second"), wait=False)
    wait_until((second.run_dir / "lock").exists, "the second daemon to reach the device")
    second.stop()


@pytest.mark.parametrize("signal_number", [signal.SIGHUP, signal.SIGPIPE])
def test_other_signals_do_not_end_the_daemon(box, signal_number):
    daemon = box.serve()
    daemon.process.send_signal(signal_number)
    assert box.connect(daemon.uri("a")).get_size() == 32 * MIB
    daemon.stop()


def test_the_run_directory_is_private_whatever_the_umask(box):
    umask = os.umask(0)
    box.callback(os.umask, umask)
    box.serve()
    for path in [box.run_dir, *box.run_dir.rglob("*")]:
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path


def test_a_run_directory_may_be_deep_and_oddly_named(box):
    run_dir = box.dir / "it's $(odd)" / ("x" * 120)
    daemon = box.serve(run_dir=str(run_dir))
    assert daemon.status()["disks"][0]["socket"] == str(run_dir / "disks/a.sock")
    assert run("nbdinfo", "--size", "nbd+unix://?socket=disks/a.sock", cwd=run_dir).stdout == f"{32 * MIB}\n"


def test_a_second_daemon_leaves_the_first_alone(box):
    daemon = box.serve()
    second = box.config(name="second.toml", device={"path": "second.img", "size": "128MiB"})
    result = fairdisk("serve", second, check=False)
    assert result.returncode == 1 and f"process {daemon.pid}" in result.stderr
    assert not (box.dir / "second.img").exists()
    assert box.connect(daemon.uri("a")).get_size() == 32 * MIB


def test_the_sockets_of_a_killed_daemon_are_replaced_or_removed(box):
    box.serve().kill()
    daemon = box.serve({"a": {"size": "32MiB"}})
    assert box.connect(daemon.uri("a")).get_size() == 32 * MIB
    assert sockets(box) == ["admin.sock", "disks/a.sock", "engine.sock"]


def test_a_dropped_disk_is_kept_and_comes_back_grown(box):
    daemon = box.serve()
    box.connect(daemon.uri("b")).pwrite(b"precious", 0)
    daemon.stop()

    daemon = box.serve({"a": {"size": "32MiB"}})
    assert [disk["name"] for disk in daemon.status()["unserved_disks"]] == ["b"]
    assert "unserved  b" in fairdisk("status", "--run-dir", box.run_dir).stdout
    assert "disk b" in daemon.log()
    daemon.stop()

    client = box.connect(box.serve({"b": {"size": "48MiB"}}).uri("b"))
    assert (client.get_size(), client.pread(8, 0)) == (48 * MIB, b"precious")


def test_a_front_end_that_says_nothing_or_nonsense_holds_up_nobody(box):
    daemon = box.serve()
    for message in [None, b"", b"nonsense"]:
        peer = box.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        peer.connect(str(box.run_dir / "engine.sock"))
        if message is not None:
            peer.send(message)
    assert box.connect(daemon.uri("a")).pread(4, 0) == bytes(4)
    daemon.stop()


def test_more_disks_than_the_soft_limit_on_descriptors(box):
    disks = {f"d{number}": {"size": "1MiB"} for number in range(100)}
    daemon = box.serve(disks, prefix=["prlimit", "--nofile=64:1024"])
    assert box.connect(daemon.uri("d99")).get_size() == MIB


def test_the_pool_does_not_take_the_place_of_a_closed_standard_stream(box):
    daemon = box.serve(prefix=["sh", "-c", 'exec "$@" >&- 2>&-', "sh"])
    assert [os.readlink(f"/proc/{daemon.pid}/fd/{stream}") for stream in (1, 2)] == ["/dev/null"] * 2


def test_another_users_run_directory_is_refused(box):
    need_root()
    box.dir.chmod(0o777)
    box.run_dir.mkdir()
    os.chown(box.run_dir, 12345, 12345)
    for program in (FAIRDISK, PLUGIN):
        shutil.copy(program, box.dir)
    result = run(box.dir / "fairdisk", "serve", box.config(), check=False, user=54321)
    assert result.returncode == 1 and "belongs to another user" in result.stderr

    os.chown(box.run_dir, 54321, 54321)
    shutil.copy(shutil.which("nbdkit"), box.dir)  # a sanitized build's may be out of that user's reach
    own = box.spawn(box.dir / "fairdisk", "serve", box.config(), user=54321,
                    env={**os.environ, "PATH": f"{box.dir}:{os.environ['PATH']}"})
    wait_until((box.run_dir / "admin.sock").exists, "the daemon to start")
    assert box.connect(unix_uri(box.run_dir / "disks/a.sock")).pread(4, 0) == bytes(4)
    own.terminate()
    assert own.wait() == 0


def test_policy_none_needs_no_model(box):
    daemon = box.serve(model=None, control={"policy": "none"})
    box.connect(daemon.uri("a")).pwrite(b"x", 0)
    assert daemon.status()["policy"] == "none"


def test_the_lack_of_direct_io_is_explained(box):
    pool = box.mount("none", "-t", "ramfs") / "pool.img"
    daemon = box.serve({"a": {"size": "4MiB"}}, device={"path": str(pool), "size": "32MiB"})
    assert "O_DIRECT" in daemon.log() and "page cache" in daemon.log()
    assert daemon.status()["pool"]["direct_io"] is False
