"""The volume driver, spoken to as Docker and Podman do, with real devices and file systems."""

import os
import shutil
import sys
import threading
import time
from pathlib import Path

import pytest

from harness import MIB, ask_over, fairdisk, need, need_root, run, wait_until
from processes import children, descriptors

ROUNDS = int(os.environ.get("FAIRDISK_VOLUME_ROUNDS", 25))  # a leak shows in a few; set more for a soak
HOSTILE = ["../up", "a/b", "a b", "it's", 'say "x"', "two\nlines", "-rf", "x" * 300, "$(touch ran)", "a\0b",
           "..", ""]


class Driver:
    """A daemon, and a client of its plugin socket."""

    def __init__(self, box, disks, prefix=(), pool=None):
        self.socket = box.dir / "plugins" / "fairdisk.sock"
        self.directory = box.run_dir / "volumes"
        self.daemon = box.serve(disks, prefix, docker={"enable": True, "socket": str(self.socket)},
                                device={"path": str(pool)} if pool else {"path": str(box.pool),
                                                                         "size": "512MiB"})
        box.callback(self._stop)

    def ask(self, path, body=None):
        return ask_over(self.socket, "POST", path, body)

    def call(self, endpoint, name=None, **fields):
        status, answer = self.ask(f"/VolumeDriver.{endpoint}", name and {"Name": name, **fields})
        assert (status, answer.get("Err", "")) == (200, "")
        return answer

    def refusal(self, endpoint, name, **fields):
        status, answer = self.ask(f"/VolumeDriver.{endpoint}", {"Name": name, **fields})
        assert status == 500
        return answer["Err"]

    def create(self, name, size="16MiB", **options):
        self.call("Create", name, Opts={"size": size, **options})

    def mount(self, name, holder="container"):
        return Path(self.call("Mount", name, ID=holder)["Mountpoint"])

    def unmount(self, name, holder="container"):
        self.call("Unmount", name, ID=holder)

    def names(self):
        return [volume["Name"] for volume in self.call("List")["Volumes"]]

    def mounts(self):
        lines = Path("/proc/self/mounts").read_text().splitlines()
        return [line for line in lines if str(self.directory) in line]

    def command(self, *words, **options):
        return fairdisk(*words, "--run-dir", self.daemon.run_dir, **options)

    def _stop(self):
        if self.daemon.process.poll() is not None:
            self.daemon.start()
        self.command("stop")


@pytest.fixture
def start(box):
    need_root()
    need("mkfs.ext4")
    if not (Path("/dev/fuse").exists() and Path("/dev/loop-control").exists()):
        pytest.skip("needs FUSE and loop devices")
    return lambda prefix=(): Driver(box, {"listed": {"size": "16MiB"}}, prefix)


@pytest.fixture
def driver(start):
    return start()


def loop_devices(box):
    return [line for line in run("losetup", "--list").stdout.splitlines() if str(box.dir) in line]


def container(box, data):
    """Stands for one: a process with the volume bound in a mount namespace of its own."""
    need("unshare")
    inside = box.dir / "inside"
    inside.mkdir()
    script = 'mount --bind "$0" "$1" && exec sleep 600'
    process = box.spawn("unshare", "--mount", "sh", "-c", script, data, inside)
    wait_until(lambda: str(inside) in Path(f"/proc/{process.pid}/mounts").read_text(), "the bind mount")
    return process


def end(process):
    process.kill()
    process.wait()


def with_slow_mkfs(box):
    """A prefix for the daemon. While the file "hold" exists, its mkfs.ext4 hangs before the superblock."""
    script = box.dir / "bin" / "mkfs.ext4"
    script.parent.mkdir()
    script.write_text(f"""#!/bin/bash
        {shutil.which("mkfs.ext4")} "$@" && [[ -e {box.dir}/hold ]] || exit 0
        dd if=/dev/zero of="${{*: -1}}" bs=4k count=1 conv=fsync,notrunc
        touch {box.dir}/held
        while [[ -e {box.dir}/hold ]]; do sleep 0.05; done""")
    script.chmod(0o755)
    (box.dir / "hold").touch()
    return ["env", f"PATH={script.parent}:{os.environ['PATH']}"]


def begin_slow_mount(box, driver, name):
    def mount():
        try:
            driver.ask("/VolumeDriver.Mount", {"Name": name, "ID": "lost"})
        except OSError:
            pass
    threading.Thread(target=mount, daemon=True).start()
    wait_until((box.dir / "held").exists, "mkfs")


def test_it_introduces_itself_on_a_private_socket(driver):
    assert driver.ask("/Plugin.Activate") == (200, {"Implements": ["VolumeDriver"]})
    assert driver.call("Capabilities") == {"Capabilities": {"Scope": "local"}}
    assert driver.socket.stat().st_mode & 0o777 == 0o600
    assert driver.directory.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("kind", ["ext4", "xfs"])
def test_a_volume_starts_empty_and_keeps_its_files(box, driver, kind):
    need(f"mkfs.{kind}")
    driver.create("db", "300MiB", fs=kind, weight="200")
    assert driver.call("Path", "db")["Mountpoint"] == ""
    data = driver.mount("db")
    assert list(data.iterdir()) == []
    assert [line.split()[2] for line in driver.mounts()] == [kind]
    assert driver.call("Get", "db")["Volume"]["Mountpoint"] == str(data)
    (data / "file").write_text("kept")
    assert "in use" in driver.refusal("Remove", "db")
    driver.unmount("db")
    assert driver.mounts() == loop_devices(box) == []

    driver.daemon.restart()
    assert (driver.mount("db") / "file").read_text() == "kept"
    driver.unmount("db")
    driver.call("Remove", "db")
    assert driver.names() == ["listed"]


def test_options_are_compared_by_value(driver):
    driver.create("v", "16MiB", weight="200")
    driver.create("v", "16384k", weight="200")
    assert "weight" in driver.refusal("Create", "v", Opts={"weight": "100"})
    assert "size" in driver.refusal("Create", "v", Opts={"size": "32MiB"})
    for option in ["colour", "insecure_tcp"]:
        message = driver.refusal("Create", "v", Opts={option: "true"})
        assert all(known in message for known in ["size", "weight", "group", "fs"])


def test_hostile_text_is_refused_or_stays_text(box, driver):
    for text in HOSTILE:
        for endpoint in ["Create", "Mount", "Unmount", "Get", "Path", "Remove"]:
            driver.refusal(endpoint, text, ID="a", Opts={"size": "16MiB"})
        driver.refusal("Create", "v", Opts={"size": "16MiB", text: "1"})
        for option in ["size", "weight", "group", "fs"] if text else []:
            driver.refusal("Create", "v", Opts={"size": "16MiB", option: text})
    for option, value in {"mode": "0666", "shared": "true", "cgroup": "tenant"}.items():  # the host's to set
        driver.refusal("Create", "v", Opts={"size": "16MiB", option: value})
    assert driver.names() == ["listed"]

    for text in HOSTILE:
        driver.mount("listed", text)
    for text in HOSTILE:
        assert driver.mounts()
        driver.unmount("listed", text)
    assert driver.mounts() == list(driver.directory.iterdir()) == []


def test_disks_made_any_other_way_are_never_deleted(driver):
    driver.command("disk", "create", "by-hand", "--size", "16MiB")
    for name in ["listed", "by-hand"]:
        driver.call("Create", name)
        (driver.mount(name) / "file").write_text("kept")
        driver.unmount(name)
        assert "fairdisk disk remove" in driver.refusal("Remove", name)
        assert (driver.mount(name) / "file").read_text() == "kept"


@pytest.mark.parametrize("offset", [0, 16 * MIB - 512])
def test_unknown_data_is_never_formatted(box, driver, offset):
    client = box.connect(driver.daemon.uri("listed"))
    client.pwrite(b"x" * 512, offset)
    client.shutdown()
    wait_until(lambda: "not formatted" in driver.refusal("Mount", "listed", ID="a"), "the client to be gone")
    assert box.connect(driver.daemon.uri("listed")).pread(512, offset) == b"x" * 512
    assert loop_devices(box) == []


def test_a_link_is_not_handed_out(box, driver):
    data = driver.mount("listed")
    data.rmdir()
    data.symlink_to(box.dir)
    driver.unmount("listed")
    assert "not a directory" in driver.refusal("Mount", "listed", ID="a")
    assert driver.mounts() == []


def test_a_volume_takes_up_what_its_disk_gained_while_unmounted(driver):
    need("mkfs.xfs")
    driver.create("v", "300MiB", fs="xfs")
    driver.mount("v")
    driver.unmount("v")
    driver.command("disk", "resize", "v", "--size", "450MiB")
    assert shutil.disk_usage(driver.mount("v")).total > 350 * MIB


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_mounts_and_their_counts_outlast_the_daemon(box, driver, ending):
    driver.mount("listed")
    with open(driver.mount("listed") / "file", "w") as file:
        getattr(driver.daemon, ending)()
        driver.daemon.start()
        print("written through a new engine", file=file, flush=True)
        os.fsync(file.fileno())
    driver.unmount("listed")
    assert driver.mounts()
    driver.unmount("listed")
    assert driver.mounts() == loop_devices(box) == []


def test_a_dead_dockerds_mount_ends_with_its_container(box, driver):
    driver.create("v")
    (box.dir / "dockerd").symlink_to(sys.executable)
    run(box.dir / "dockerd", "-c", """if True:
        import socket, sys
        plugin, body = socket.socket(socket.AF_UNIX), b'{"Name": "v", "ID": "a"}'
        plugin.connect(sys.argv[1])
        plugin.sendall(b"POST /VolumeDriver.Mount HTTP/1.1\\r\\nContent-Length: %d\\r\\n\\r\\n" % len(body))
        plugin.sendall(body)
        assert b" 200 " in plugin.recv(100)""", driver.socket)
    survivor = container(box, driver.call("Path", "v")["Mountpoint"])
    assert "in use" in driver.refusal("Remove", "v")
    end(survivor)
    driver.call("Remove", "v")
    assert driver.mounts() == loop_devices(box) == []


def test_a_copy_of_the_mount_in_another_namespace_does_not_pin_it(box, driver):
    driver.mount("listed")
    container(box, box.dir)
    driver.unmount("listed")
    assert loop_devices(box) == []


def test_a_slow_mount_delays_no_other_request_and_no_restart(box, start):
    need("mkfs.xfs")
    driver = start(with_slow_mkfs(box))
    begin_slow_mount(box, driver, "listed")
    assert driver.names() == ["listed"]
    assert driver.call("Get", "listed")["Volume"]["Mountpoint"] == ""
    driver.create("other", "300MiB", fs="xfs")
    driver.mount("other")
    assert driver.command("detach", "listed", check=False).returncode == 1

    driver.daemon.restart()
    (box.dir / "hold").unlink()
    assert list(driver.mount("listed").iterdir()) == []


def test_a_crash_in_mkfs_does_not_wedge_the_volume(box, start):
    driver = start(with_slow_mkfs(box))
    begin_slow_mount(box, driver, "listed")
    driver.daemon.kill()
    (box.dir / "hold").unlink()
    driver.daemon.start()
    assert list(driver.mount("listed").iterdir()) == []


def test_a_full_stop_unmounts_once_the_containers_are_gone(box, driver):
    data = driver.mount("listed")
    (data / "file").write_text("kept")
    running = container(box, data)
    assert "container" in driver.command("stop", check=False).stderr
    assert driver.mounts()
    end(running)
    driver.command("stop")
    assert driver.daemon.process.wait(timeout=10) == 0
    assert driver.mounts() == loop_devices(box) == []

    driver.daemon.start()
    assert (driver.mount("listed", "next") / "file").read_text() == "kept"
    driver.unmount("listed", "next")
    assert driver.mounts() == []


def test_many_rounds_leave_nothing_behind(box, driver):
    def round_trip():
        driver.create("v")
        data = driver.mount("v")
        assert list(data.iterdir()) == []
        (data / "file").write_text("an earlier tenant's")
        driver.unmount("v")
        driver.call("Remove", "v")

    def holdings():
        pid = driver.daemon.pid
        return len(children(pid)), descriptors(pid), len(os.listdir(f"/proc/{pid}/task"))

    round_trip()
    time.sleep(0.2)
    before = holdings()
    free = driver.daemon.status()["pool"]["free_bytes"]
    for _ in range(ROUNDS):
        round_trip()
    wait_until(lambda: all(now <= then for now, then in zip(holdings(), before)), "processes and descriptors")
    assert driver.daemon.status()["pool"]["free_bytes"] == free
    assert driver.mounts() == loop_devices(box) == list(driver.directory.iterdir()) == []
