"""The plugin in an nbdkit that the user starts."""

import json
import os
import shutil
import signal
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import nbd
import pytest

from harness import FAIRDISK, MIB, PLUGIN, fairdisk, need, run, unix_uri, wait_until
from processes import Descendant, channels


class Nbdkit:
    """nbdkit in the foreground, on a Unix socket unless `listen` says otherwise."""

    def __init__(self, box, config, *parameters, listen=None):
        self.socket = box.dir / "nbdkit.sock"
        self.log = box.new_log("nbdkit")
        ready = self.log.with_suffix(".pid")
        with open(self.log, "wb") as log:
            self.process = box.spawn("nbdkit", "-f", "-P", ready, *(listen or ("-U", self.socket)), PLUGIN,
                                     f"config={config}", *parameters, stderr=log)
        wait_until(lambda: ready.exists() or self.process.poll() is not None, "nbdkit to start")
        assert self.process.poll() is None

    def uri(self, export):
        return unix_uri(self.socket, export)


def engine_of(box):
    with socket.socket(socket.AF_UNIX) as admin:
        wait_until(lambda: admin.connect_ex(str(box.run_dir / "admin.sock")) == 0, "the admin socket")
        pid, _, _ = struct.unpack("3i", admin.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return Descendant(box, pid)


def engine_runs(box):
    return fairdisk("status", "--run-dir", box.run_dir, check=False).returncode == 0


def on_loopback():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    return ("-i", "127.0.0.1", "-p", port), f"127.0.0.1:{port}"


def test_it_joins_a_running_engine_and_leaves_it_running(box):
    daemon = box.serve(disks={"a": {"size": "8MiB"}, "b": {"size": "16MiB"}})
    nbdkit = Nbdkit(box, daemon.config)
    exports = json.loads(run("nbdinfo", "--list", "--json", nbdkit.uri("")).stdout)["exports"]
    assert {each["export-name"]: each["export-size"] for each in exports} == {"a": 8 * MIB, "b": 16 * MIB}
    for ability in ("can_flush", "can_fua", "can_trim", "can_zero", "can_multi_conn", "block_size_minimum"):
        assert exports[0][ability] == 1

    handle = box.connect(nbdkit.uri("b"))
    handle.pwrite(b"by hand", 5)
    handle.shutdown()
    for unknown in ("c", "", "../a"):
        with pytest.raises(nbd.Error):
            box.connect(nbdkit.uri(unknown))

    nbdkit.process.terminate()
    assert nbdkit.process.wait(timeout=10) == 0
    assert box.connect(daemon.uri("b")).pread(7, 5) == b"by hand"


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
@pytest.mark.parametrize("background", [False, True], ids=["foreground", "background"])
def test_an_engine_that_it_started_ends_with_it(box, background, how):
    config = box.config()
    if background:
        # This returns only if nobody keeps nbdkit's output open.
        run("nbdkit", "-P", "pid", "-U", "nbdkit.sock", PLUGIN, config.name, cwd=box.dir)
        pid = int(wait_until(lambda: (box.dir / "pid").exists() and (box.dir / "pid").read_text(), "a pid"))
    else:
        pid = Nbdkit(box, config).process.pid
    nbdkit, engine = Descendant(box, pid), engine_of(box)

    handle = box.connect(unix_uri(box.dir / "nbdkit.sock", "a"))
    handle.pwrite(b"data", 0)
    assert handle.pread(4, 0) == b"data"
    handle.shutdown()
    nbdkit.signal(how)
    assert nbdkit.ends() and engine.ends()
    assert not (box.run_dir / "engine.sock").exists(), "the engine did not stop in order"


def test_run_works_twice_over_and_a_lone_disk_is_the_default_export(box):
    config = box.config(disks={"only": {"size": "8MiB"}})
    for _ in range(2):
        result = run("nbdkit", "-U", "-", PLUGIN, f"config={config}", "--run", 'nbdinfo --size "$uri"')
        assert int(result.stdout) == 8 * MIB
        assert not engine_runs(box)


def test_it_waits_for_the_next_engine_and_starts_none(box):
    config = box.config()
    nbdkit = Nbdkit(box, config)
    handle = box.connect(nbdkit.uri("a"))
    engine = engine_of(box)
    engine.signal(signal.SIGKILL)
    assert engine.ends()
    with ThreadPoolExecutor() as pool:
        write = pool.submit(handle.pwrite, b"late", 0)
        with pytest.raises(TimeoutError):
            write.result(timeout=0.3)
        daemon = box.serve()
        write.result()
    handle.shutdown()
    assert box.connect(daemon.uri("a")).pread(4, 0) == b"late"


def test_it_drops_the_writes_of_a_client_that_left_while_there_was_no_engine(box):
    daemon = box.serve()
    nbdkit = Nbdkit(box, daemon.config)
    handle = box.connect(nbdkit.uri("a"))
    daemon.kill()
    handle.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(b"old")), 0)
    del handle
    wait_until(lambda: not channels(nbdkit.process.pid), "the connection to close")
    daemon.start()
    assert box.connect(nbdkit.uri("a")).pread(3, 0) == bytes(3)


def test_it_quits_when_told_although_requests_wait_for_an_engine(box):
    daemon = box.serve()
    nbdkit = Nbdkit(box, daemon.config)
    handle = box.connect(nbdkit.uri("a"))
    daemon.kill()
    with ThreadPoolExecutor() as pool:
        read = pool.submit(handle.pread, 1, 0)
        with pytest.raises(TimeoutError):
            read.result(timeout=0.2)
        nbdkit.process.terminate()
        assert isinstance(read.exception(timeout=10), nbd.Error)
    del handle, read


@pytest.mark.parametrize("allowed", [False, True])
def test_tcp_without_tls_must_be_allowed_by_name(box, allowed):
    listen, address = on_loopback()
    nbdkit = Nbdkit(box, box.serve().config, *(["insecure_tcp=true"] if allowed else []), listen=listen)
    assert (run("nbdinfo", f"nbd://{address}/a", check=False).returncode == 0) == allowed
    assert ('export="a"' in run("nbdinfo", "--list", f"nbd://{address}", check=False).stdout) == allowed
    assert ("insecure_tcp=true" in nbdkit.log.read_text()) != allowed


def test_tcp_with_tls_is_served_and_optional_tls_is_no_way_around(box):
    keys = box.dir / "keys.psk"
    keys.write_text(f"tenant:{'5a' * 32}\n")
    listen, address = on_loopback()
    Nbdkit(box, box.serve().config, listen=(*listen, "--tls=on", f"--tls-psk={keys}"))
    assert int(run("nbdinfo", "--size", f"nbds://tenant@{address}/a?tls-psk-file={keys}").stdout) == 32 * MIB
    assert run("nbdinfo", f"nbd://{address}/a", check=False).returncode != 0


@pytest.mark.parametrize("parameters, message", [
    ([], "config=FILE"),
    (["config=missing.toml"], "missing.toml"),
    (["config=fairdisk.toml", "disk=a"], 'unknown parameter "disk"'),
    (["config=fairdisk.toml", "name=a"], "every disk is exported"),
    (["config=fairdisk.toml", "insecure_tcp=perhaps"], "perhaps"),
    (["config=fairdisk.toml"], "disks.a.size"),
])
def test_a_mistake_stops_nbdkit_with_the_reason(box, parameters, message):
    box.config(disks={"a": {"size": "1TiB"}})
    result = run("nbdkit", "-U", "nbdkit.sock", PLUGIN, *parameters, cwd=box.dir, check=False)
    assert result.returncode == 1
    assert message in result.stderr


def test_it_warns_of_an_nbdkit_that_aborts(box):
    version = tuple(map(int, run("nbdkit", "--version").stdout.split()[1].split(".")))
    log = Nbdkit(box, box.serve().config).log.read_text()
    assert ("can abort" in log) == ((1, 32, 0) <= version < (1, 33, 10))


def test_the_plugin_and_the_command_find_each_other_wherever_they_are(box):
    moved = box.dir / "moved here"
    moved.mkdir()
    for file in (FAIRDISK, PLUGIN):
        shutil.copy(file, moved)
    config = box.config()
    nbdkit = shutil.which("nbdkit")
    run(nbdkit, "-U", "-", f"./{PLUGIN.name}", config, "--run", "nbdinfo --size $ENGINE_URI", cwd=moved,
        env={"PATH": f"{os.path.dirname(nbdkit)}:/usr/bin:/usr/sbin",
             "ENGINE_URI": unix_uri(box.run_dir / "disks" / "a.sock")})

    (moved / PLUGIN.name).unlink()
    assert PLUGIN.name in run(moved / FAIRDISK.name, "serve", config, check=False).stderr


def test_the_plugin_exports_only_its_entry_point():
    need("nm")
    assert run("nm", "--dynamic", "--defined-only", "--just-symbols", PLUGIN).stdout == "plugin_init\n"
