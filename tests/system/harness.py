"""Drives the real daemon with real clients. Tests get a Sandbox from the `box` fixture:

    def test_something(box):
        daemon = box.serve(disks={"db": {"size": "16MiB", "weight": 200}})
        box.connect(daemon.uri("db")).pwrite(b"x" * 512, 0)

Whatever a Sandbox starts, attaches or mounts is undone when the test ends, however it ends.
"""

import contextlib
import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import urllib.parse
from pathlib import Path

import nbd
import pytest

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30

ROOT = Path(__file__).resolve().parents[2]
BUILD_DIR = Path(os.environ.get("FAIRDISK_BUILD_DIR", ROOT / "build")).resolve()
FAIRDISK = BUILD_DIR / "fairdisk"
PLUGIN = BUILD_DIR / "nbdkit-fairdisk-plugin.so"

# A sanitized build has an nbdkit of its own, which can load its plugin.
if (BUILD_DIR / "preloaded").is_dir():
    os.environ["PATH"] = f"{BUILD_DIR / 'preloaded'}:{os.environ['PATH']}"

# A fast SSD, so that control rarely holds back a test that is about data.
MODEL = {
    "rbps": 2_000_000_000, "rseqiops": 100_000, "rrandiops": 100_000,
    "wbps": 2_000_000_000, "wseqiops": 100_000, "wrandiops": 100_000,
    "flushiops": 10_000,
}

# Runs a test twice, with `box.server` as the `nbd.server` of its configs.
on_both_servers = pytest.mark.parametrize("box", ["nbdkit", "direct"], indirect=True)


def run(*command, check=True, timeout=120, **options):
    """Runs a command, and captures its output as text. With `check`, a failure fails the test."""
    options.setdefault("text", True)
    result = subprocess.run([str(word) for word in command], capture_output=True, timeout=timeout, **options)
    assert not check or result.returncode == 0, (
        f"{result.args} exited with {result.returncode}:\n{result.stdout}\n{result.stderr}")
    return result


def fairdisk(*arguments, **options):
    return run(FAIRDISK, *arguments, **options)


def wait_until(condition, what, timeout=30):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.01)
    return value


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


def need_root():
    if os.geteuid() != 0:
        pytest.skip("needs root")


def need_fuse():
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("needs FUSE")


def fuse_mounts():
    """Where fairdisk's files are mounted, dead or alive."""
    lines = [line.split() for line in Path("/proc/self/mounts").read_text().splitlines()]
    return [Path(line[1].replace("\\040", " ")) for line in lines if line[2] == "fuse.fairdisk"]


def is_in_memory(pool):
    """Whether that is a file on a tmpfs or ramfs that a test has mounted."""
    lines = [line.split() for line in Path("/proc/self/mounts").read_text().splitlines()]
    return any(line[0] == "none" and line[2] in ("tmpfs", "ramfs") and Path(pool).parent == Path(line[1])
               for line in lines)


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in sockets]
    for listener in sockets:
        listener.close()
    return ports


def unix_uri(path, export=""):
    return f"nbd+unix:///{urllib.parse.quote(export)}?socket={urllib.parse.quote(str(path))}"


def ask_over(path, method, target, body=None):
    """HTTP on a Unix socket: the status, and the answer, which must be JSON."""
    connection = http.client.HTTPConnection("localhost")
    with socket.socket(socket.AF_UNIX) as connection.sock:
        place = os.open(path, os.O_PATH)  # since the path may be too long for a socket's address
        try:
            connection.sock.connect(f"/proc/self/fd/{place}")
        finally:
            os.close(place)
        connection.sock.settimeout(60)  # any sooner, and a full backlog would fail the connect, not delay it
        connection.request(method, target, json.dumps(body) if isinstance(body, (dict, list)) else body)
        response = connection.getresponse()
        return response.status, json.load(response)


def toml(table, path=()):
    """Nested dicts as TOML. Keys whose value is None are left out."""
    tables = {key: value for key, value in table.items() if isinstance(value, dict)}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
             for key, value in table.items() if key not in tables and value is not None]
    if path and (lines or not tables):
        lines.insert(0, f"\n[{'.'.join(json.dumps(name) for name in path)}]\n")
    return "".join(lines) + "".join(toml(value, (*path, key)) for key, value in tables.items())


class Daemon:
    """`fairdisk serve`. It can be started again, also after its config has been rewritten."""

    def __init__(self, box, config, run_dir, prefix=()):
        self.config = config
        self.run_dir = run_dir
        self.process = None
        self._box = box
        self._prefix = prefix
        self._log = box.new_log("serve")

    @property
    def pid(self):
        return self.process.pid

    def start(self, wait=True):
        """With `wait`, returns once every disk is served."""
        with open(self._log, "ab") as log:
            self.process = self._box.spawn(*self._prefix, FAIRDISK, "serve", self.config,
                                           stdout=log, stderr=log)
        if wait:
            self.wait_until_ready()
        return self

    def wait_until_ready(self, timeout=30):
        wait_until(self._ready, "the daemon to start", timeout)

    def stop(self, signal_number=signal.SIGTERM):
        """Checks that it exits with 0, within the promised 5 s."""
        self.process.send_signal(signal_number)
        assert self.process.wait(timeout=5) == 0, self.log()

    def kill(self):
        """Kills the engine alone. Its front ends live on."""
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.stop()
        return self.start()

    def log(self):
        """What it and its front ends have printed, over all starts."""
        return self._log.read_text(errors="replace")

    def socket(self, disk):
        return self.run_dir / "disks" / f"{disk}.sock"

    def uri(self, disk):
        return unix_uri(self.socket(disk))

    def command(self, *words, **options):
        return fairdisk(*words, "--run-dir", self.run_dir, **options)

    def refusal(self, *words, status=1):
        """What a command that must fail says."""
        result = self.command(*words, check=False)
        assert result.returncode == status, result
        return result.stderr

    def disk(self, name):
        return next(disk for disk in self.status()["disks"] if disk["name"] == name)

    def status(self):
        code, status = ask_over(self.run_dir / "admin.sock", "GET", "/status")
        assert code == 200, status
        return status

    def _ready(self):
        assert self.process.poll() is None, f"serve exited with {self.process.returncode}:\n{self.log()}"
        with contextlib.suppress(FileNotFoundError, ConnectionError):
            return self.status()


class Sandbox(contextlib.ExitStack):
    """A directory for one test, and everything that the test sets up in it."""

    def __init__(self, server=None):
        super().__init__()
        self.server = server
        # /var/tmp, because /tmp is often a tmpfs, which has no O_DIRECT.
        parent = os.environ.get("TMPDIR", "/var/tmp")
        self.dir = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="fairdisk-", dir=parent)))
        self.pool = self.dir / "pool.img"
        self.run_dir = self.dir / "run"
        self._logs = []
        self.callback(self._print_logs)
        self.callback(self._unmount_files)

    def config(self, disks=None, name="fairdisk.toml", **tables):
        """Writes a config and returns its path. Keyword arguments replace its top-level keys."""
        settings = {
            "run_dir": str(self.run_dir),
            "device": {"path": str(self.pool), "size": "256MiB"},
            "model": MODEL,
            **tables,
            "disks": {"a": {"size": "32MiB"}, "b": {"size": "32MiB"}} if disks is None else disks,
        }
        if is_in_memory(settings["device"].get("path", "")):
            settings["device"] = {"ephemeral": True, **settings["device"]}
        if self.server:
            settings["nbd"] = {"server": self.server, **settings.get("nbd", {})}
        path = self.dir / name
        path.write_text(toml(settings))
        return path

    def serve(self, disks=None, prefix=(), wait=True, **tables):
        """Starts a daemon on config(disks, **tables). `prefix` is a command to run it under."""
        run_dir = Path(tables.get("run_dir", self.run_dir))
        return Daemon(self, self.config(disks, **tables), run_dir, prefix).start(wait)

    def connect(self, uri):
        """A libnbd handle, which sends even what it knows that the server must refuse."""
        handle = nbd.NBD()
        handle.set_strict_mode(0)
        handle.connect_uri(uri)
        return handle

    def spawn(self, *command, **options):
        """Starts a process in a group of its own, which is killed when the test ends."""
        options.setdefault("stdin", subprocess.DEVNULL)
        process = subprocess.Popen([str(word) for word in command], start_new_session=True, **options)
        self.callback(_kill_group, process)
        return process

    def file(self, name, size):
        """A sparse file."""
        path = self.dir / name
        with open(path, "wb") as file:
            file.truncate(size)
        return path

    def loop_device(self, backing, sector_size=512):
        need_root()
        result = run("losetup", "--find", "--show", "--sector-size", sector_size, backing, check=False)
        if result.returncode != 0:
            pytest.skip(f"no loop devices: {result.stderr.strip()}")
        device = Path(result.stdout.strip())
        self.callback(run, "losetup", "--detach", device)
        return device

    def mount(self, source, *options):
        """Mounts `source` on a new directory: mount("none", "-t", "ramfs")."""
        need_root()
        target = Path(tempfile.mkdtemp(prefix="mnt-", dir=self.dir))
        result = run("mount", *options, source, target, check=False)
        if result.returncode != 0:
            pytest.skip(f"cannot mount: {result.stderr.strip()}")
        self.callback(run, "umount", "--lazy", target, check=False)
        return target

    def new_log(self, name):
        """A file that is shown if the test fails."""
        self._logs.append(self.file(f"{name}-{len(self._logs)}.log", 0))
        return self._logs[-1]

    def _unmount_files(self):
        """A FUSE front end has a session of its own, and so outlives its daemon."""
        for directory in fuse_mounts():
            if directory.is_relative_to(self.dir):
                run("fusermount3", "-uz", directory, check=False)

    def _print_logs(self):
        for log in self._logs:
            print(f"--- {log.name}\n{log.read_text(errors='replace')}")


def _kill_group(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
