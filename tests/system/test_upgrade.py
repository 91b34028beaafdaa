"""From the latest release to this build, under clients. tests/guest/units.sh does so with the packages."""

import os
import shutil
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import nbd
import pytest

import harness
from files import front_end, open_file, serve_files
from harness import BUILD_DIR, FAIRDISK, MIB, PLUGIN, ROOT, ask_over, fairdisk, need_root, run, wait_until
from test_attach import attach, mount_new, serve
from test_volumes import Driver
from verified_load import load_on

RELEASE = ROOT / "build-release/latest"
PROGRAMS = (FAIRDISK.name, PLUGIN.name, "fairdisk-fuse")

# The start of a hello and the form of a refusal are the same in every version.
MAGIC = 0x6b736466
REFUSAL = struct.pack("<II32x", MAGIC, 0)


@pytest.fixture
def install(box, monkeypatch):
    """Replaces the programs that the test runs with those of a build, as dpkg would."""
    installed = box.dir / "installed"
    installed.mkdir()

    def install_from(build):
        if not build.is_dir():
            pytest.skip("the latest release is not built; see tests/build_release.sh")
        for name in PROGRAMS:
            (installed / name).unlink(missing_ok=True)
            shutil.copy(build / name, installed)
        monkeypatch.setattr(harness, "FAIRDISK", installed / FAIRDISK.name)
        return installed

    return install_from


def obstacle(daemon):
    result = fairdisk("check", "--takeover", daemon.config, check=False)
    assert (result.returncode == 0) == (result.stderr == "") and result.stdout == ""
    return result.stderr


def listen_as_the_engine(box):
    engine = box.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
    engine.settimeout(30)
    (box.run_dir / "engine.sock").unlink()
    engine.bind(str(box.run_dir / "engine.sock"))
    engine.listen()
    return engine


def refuse_next_hello(engine, reason):
    with engine.accept()[0] as link:
        link.recv(8192)
        link.send(REFUSAL + reason.encode())


def test_a_mounted_device_and_nbd_clients_work_on_through_an_upgrade(box, install):
    install(RELEASE)
    daemon = serve(box, {name: {"size": "32MiB"} for name in ("a", "b", "mounted")})
    device = attach(daemon, "mounted")
    target = mount_new(box, device)
    written = {}

    def write_a_file():
        name = f"file-{len(written)}"
        written[name] = os.urandom(MIB)
        (target / name).write_bytes(written[name])
        run("sync", target / name)

    with load_on(box, daemon, box.dir, "nbd") as load, ThreadPoolExecutor(1) as threads:
        write_a_file()
        install(BUILD_DIR)
        assert obstacle(daemon) == ""
        for end in (daemon.stop, daemon.kill):
            end()
            writing = threads.submit(write_a_file)
            daemon.start()
            writing.result(30)
            load.await_progress()

    run("umount", target)
    daemon.command("detach", "mounted")
    device = attach(daemon, "mounted")
    run("e2fsck", "-fn", device)
    assert {file.name: file.read_bytes() for file in box.mount(device).glob("file-*")} == written


def fields_of(value, path=""):
    """The paths to all that a JSON value holds."""
    if not isinstance(value, (dict, list)):
        return {path}
    items = value.items() if isinstance(value, dict) else (("*", item) for item in value)
    return {path}.union(*(fields_of(item, f"{path}/{key}") for key, item in items))


def test_volumes_live_changes_and_the_api_of_the_release_carry_over(box, install):
    need_root()
    install(RELEASE)
    driver = Driver(box, {"listed": {"size": "16MiB"}})
    admin = driver.daemon.run_dir / "admin.sock"
    driver.create("mounted", weight="300", limit_iops="5000")
    driver.create("unused", size="300MiB", fs="xfs")
    (driver.mount("mounted") / "file").write_text("from the release")
    assert ask_over(admin, "PATCH", "/disks/listed", {"weight": 250})[0] == 200
    before = {route: ask_over(admin, "GET", route)[1] for route in ("/status", "/disks", "/disks/mounted")}

    install(BUILD_DIR)
    driver.daemon.restart()
    for route, answer in before.items():
        assert fields_of(answer) <= fields_of(ask_over(admin, "GET", route)[1])
    assert {disk["name"]: disk["weight"] for disk in driver.daemon.status()["disks"]} == {
        "listed": 250, "mounted": 300, "unused": 100}
    assert driver.call("Get", "unused")["Volume"]["Status"]["fs"] == "xfs"
    driver.create("mounted", weight="300", limit_iops="5000")
    driver.unmount("mounted")
    assert driver.mounts() == []
    assert (driver.mount("mounted") / "file").read_text() == "from the release"
    driver.unmount("mounted")
    driver.call("Remove", "mounted")
    assert driver.names() == ["listed", "unused"]


def test_open_files_work_on_through_an_upgrade(box, install):
    install(RELEASE)
    daemon, files = serve_files(box)
    with load_on(box, daemon, files, "fuse") as load:
        install(BUILD_DIR)
        assert obstacle(daemon) == ""
        daemon.restart()
        load.await_progress()


@pytest.mark.parametrize("old", [RELEASE, BUILD_DIR], ids=["release", "this build"])
def test_a_client_of_the_direct_server_holds_the_upgrade_up_until_it_leaves(box, install, old):
    install(old)
    daemon = box.serve(nbd={"server": "direct"})
    client = box.connect(daemon.uri("a"))
    install(BUILD_DIR)
    assert "disk a: clients of the direct server" in obstacle(daemon) and "disk b" not in obstacle(daemon)
    client.shutdown()
    wait_until(lambda: obstacle(daemon) == "", "the client to be gone")


def test_a_config_that_would_cut_off_a_client_holds_the_upgrade_up(box):
    daemon = box.serve(nbd={"server": "direct"})
    client = box.connect(daemon.uri("a"))
    box.config()
    assert "disk a: clients of the direct server" in obstacle(daemon)
    box.config({"b": {"size": "32MiB"}})
    assert "disk a: the config no longer has it" in obstacle(daemon)
    box.config(device={"path": "other.img", "size": "256MiB"})
    assert "disk a: the config names another pool" in obstacle(daemon)
    box.config(reconnect=0)
    assert "disk a: reconnect is too short" in obstacle(daemon)
    box.config(run_dir="elsewhere")
    assert "no daemon runs" in obstacle(daemon)
    daemon.config.write_text(box.config().read_text(), encoding="utf-16")
    assert "save the file as UTF-8" in obstacle(daemon)
    client.shutdown()


@pytest.mark.parametrize("in_use", [False, True])
def test_another_channel_version_holds_the_upgrade_up_while_there_are_clients(box, in_use):
    daemon = box.serve()
    clients = [box.connect(daemon.uri("a"))] if in_use else []
    with ThreadPoolExecutor(1) as threads:
        threads.submit(refuse_next_hello, listen_as_the_engine(box), "another version")
        assert ("disk a: its front ends speak another channel version" in obstacle(daemon)) == bool(clients)


def test_a_daemon_that_goes_on_starts_its_own_front_ends_and_not_those_installed_since(box, install):
    installed = install(BUILD_DIR)
    daemon, files = serve_files(box)
    for name in PROGRAMS[1:]:
        (installed / name).unlink()
        (installed / name).write_text("of another version")
    box.connect(daemon.uri("a")).pwrite(b"still served", 0)
    front_end(box, daemon).signal(9)
    wait_until(lambda: run("head", "-c12", files / "a", check=False).stdout == "still served"
               and "starting another" in daemon.log(), "another front end")


@pytest.mark.parametrize("version", [1, 1000])
def test_a_front_end_of_another_version_is_told_so(box, version):
    box.serve()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as link:
        link.settimeout(30)
        link.connect(str(box.run_dir / "engine.sock"))
        link.send(struct.pack("<II", MAGIC, version))
        assert link.recv(8192).startswith(REFUSAL + b"the front end speaks channel version %d " % version)


@pytest.mark.parametrize("way", ["nbd", "fuse"])
def test_a_front_end_that_a_later_engine_refuses_says_why(box, way):
    daemon, files = serve_files(box)
    front_end(box, daemon)
    client = box.connect(daemon.uri("a")) if way == "nbd" else open_file(box, files / "a")
    daemon.kill()
    refuse_next_hello(listen_as_the_engine(box), "your version is too old")
    with pytest.raises((nbd.Error, OSError)):
        client.pread(1, 0) if way == "nbd" else client.read(1)
    wait_until(lambda: "your version is too old" in daemon.log(), "the reason")
