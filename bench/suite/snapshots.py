"""Runs the rounds of bench/snapshots.py. Each figure is the ratio of two that were measured side by side."""

import argparse
import contextlib
import json
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from . import report
from .daemon import Daemon
from .loads import KIB, MIB
from .main import in_scratch
from .options import add_common_options
from .processes import run, started

DISK_BYTES = 512 * MIB
FIRST_WRITE_BYTES = DISK_BYTES // 10
SNAPSHOTS = 256
WRITES_BETWEEN_SNAPSHOTS = 64

RANDOM_READS = ["--rw=randread", "--bs=4k", "--iodepth=32", "--norandommap"]
LARGE_READS = ["--rw=read", "--bs=1m", "--iodepth=8"]
RANDOM_WRITES = ["--rw=randwrite", "--bs=4k", "--iodepth=32", "--norandommap"]
FIRST_WRITES = ["--rw=randwrite", "--bs=4k", "--iodepth=16", "--fsync=64", "--end_fsync=1"]
COMMITS = ["--rw=randwrite", "--bs=4k", "--iodepth=1", "--fsync=1"]


class Server:
    """A daemon with two filled disks, of which `plain` never has a snapshot."""

    def __init__(self, daemon: Daemon, pid: int, seconds: float) -> None:
        self.daemon, self.pid, self.seconds = daemon, pid, seconds

    def command(self, *words: str) -> bytes:
        return run([self.daemon.program, *words, "--run-dir=run"], self.daemon.directory)

    def pool(self) -> Any:
        return json.loads(self.command("status", "--json"))["pool"]

    def fio(self, socket: str, load: list[str], amount: int | None = None) -> float:
        """The rate of requests, for a while or for that many bytes."""
        length = [f"--io_size={amount}"] if amount else ["--time_based",
                                                         f"--runtime={self.seconds * 1000:.0f}ms"]
        said = run(["fio", "--thread", "--name=load", "--ioengine=nbd", f"--uri=nbd+unix:///?socket={socket}",
                    f"--size={DISK_BYTES}", "--randrepeat=0", "--refill_buffers", "--output-format=json",
                    *load,
                    *length], self.daemon.directory).decode()
        job = json.loads(said[said.index("{"):])["jobs"][0]
        return float(job["read"]["iops"] + job["write"]["iops"])

    def on(self, disk: str, load: list[str], amount: int | None = None) -> float:
        return self.fio(Daemon.socket(disk), load, amount)

    def fill(self, socket: str, size: int = DISK_BYTES) -> None:
        self.fio(socket, ["--rw=write", "--bs=1m", "--iodepth=4", "--end_fsync=1", f"--size={size}"], size)

    def io_bytes(self, direction: str) -> int:
        counts = Path(f"/proc/{self.pid}/io").read_text()
        return int(re.findall(rf"^{direction}_bytes: (\d+)", counts, re.MULTILINE)[0])

    @contextlib.contextmanager
    def snapshot(self, disk: str = "disk") -> Iterator[None]:
        self.command("snapshot", "create", f"{disk}@s")
        yield
        self.command("snapshot", "remove", f"{disk}@s", "--yes")
        self.settle()

    def settle(self) -> None:
        while self.pool()["reclaiming"] or self.pool()["unerased_bytes"]:
            time.sleep(0.1)


@contextlib.contextmanager
def serving(program: Path, name: str, options: argparse.Namespace, files: Path,
            sockets: Path) -> Iterator[Server]:
    (sockets / name).mkdir()
    daemon = Daemon(program.resolve() / "fairdisk", sockets / name, options.toml)
    path = files / f"{name}.img"
    settings = {"device.path": str(path), "device.size": str(6 * DISK_BYTES)}
    disks = {f"disks.{disk}.size": DISK_BYTES for disk in ("plain", "disk")}
    with daemon.serving({**settings, **disks}) as child:
        server = Server(daemon, child.process.pid, options.seconds)
        for disk in ("plain", "disk"):
            server.fill(Daemon.socket(disk))
        yield server


def repeat(rounds: int, measure: Callable[[], dict[str, float]]) -> dict[str, list[float]]:
    """Every round's figure, by its title."""
    results = [measure() for _ in range(rounds)]
    return {title: [result[title] for result in results] for title in results[0]}


def _qcow2_first_writes(server: Server, files: Path) -> float:
    directory, image = server.daemon.directory, files / "overlay.qcow2"
    run(["qemu-img", "create", "-qf", "qcow2", "-F", "raw", "-b", files / "backing.img", image], directory)
    socket = directory / "peer.sock"
    (directory / "peer.pid").unlink(missing_ok=True)
    with started(["qemu-nbd", "--format=qcow2", "--cache=none", "--aio=io_uring", "--persistent",
                  "--pid-file=peer.pid", f"--socket={socket}", image], directory) as child:
        child.wait_until((directory / "peer.pid").exists)
        return server.fio(socket.name, FIRST_WRITES, FIRST_WRITE_BYTES)


def _round(server: Server, files: Path) -> dict[str, float]:
    figures = {}
    with server.snapshot():
        before = server.io_bytes("write")
        rate = server.on("disk", FIRST_WRITES, FIRST_WRITE_BYTES)
        written = server.io_bytes("write") - before
        figures["Bytes that first writes put on the device"] = written / FIRST_WRITE_BYTES
        figures["First writes, against qcow2's"] = rate / _qcow2_first_writes(server, files)
        figures["1 MiB reads with a tenth rewritten, against plain"] = (
            server.on("disk", LARGE_READS) / server.on("plain", LARGE_READS))
    with server.snapshot():
        figures["Commits just after a snapshot, against none"] = (
            server.on("disk", COMMITS) / server.on("plain", COMMITS))
    return figures


def _space_of_first_writes(server: Server) -> float:
    """On a thin disk, where the pool gives all that they take, the map's share too."""
    server.command("disk", "create", "thin", f"--size={DISK_BYTES}", "thin=true")
    server.fill(Daemon.socket("thin"))
    with server.snapshot("thin"):
        before = server.pool()["free_bytes"]
        server.on("thin", FIRST_WRITES, DISK_BYTES // 2)
        taken = before - server.pool()["free_bytes"]
    server.command("disk", "remove", "thin", "--yes")
    return float(taken / (DISK_BYTES // 2))


def _take_many_snapshots(server: Server) -> None:
    for index in range(SNAPSHOTS):
        server.command("snapshot", "create", f"disk@{index}")
        server.on("disk", FIRST_WRITES, WRITES_BETWEEN_SNAPSHOTS * 4 * KIB)


def _ratios(rounds: int, one: Callable[[], float], other: Callable[[], float]) -> list[float]:
    """Each goes first in every second round."""
    return [one() / other() if index % 2 else 1 / (other() / one()) for index in range(rounds)]


def _run(options: argparse.Namespace, files: Path, sockets: Path) -> None:
    figures: dict[str, list[float]] = {}
    with serving(options.build, "new", options, files, sockets) as server:
        if options.against:
            with serving(options.against, "old", options, files, sockets) as old:
                for title, load in [("reads", RANDOM_READS), ("writes", RANDOM_WRITES)]:
                    figures[f"Random {title} with no snapshot, against the other build"] = _ratios(
                        options.rounds, partial(server.on, "plain", load), partial(old.on, "plain", load))
        run(["nbdcopy", f"nbd+unix:///?socket={Daemon.socket('plain')}", files / "backing.img", "--flush"],
            server.daemon.directory)
        figures |= repeat(options.rounds, partial(_round, server, files))
        figures["Space that first writes take"] = [_space_of_first_writes(server)]
        _take_many_snapshots(server)
        figures[f"Random reads with {SNAPSHOTS} snapshots, against none"] = _ratios(
            options.rounds, partial(server.on, "disk", RANDOM_READS),
            partial(server.on, "plain", RANDOM_READS))
    report.print_ratios(figures, options)


def main() -> int:
    parser = argparse.ArgumentParser(description="Measures what snapshots cost, on files of its own.")
    parser.add_argument("--against", type=Path, metavar="DIR",
                        help="another build, to compare plain disks with")
    add_common_options(parser, seconds=1)
    options = parser.parse_args()
    options.rounds = options.rounds or 5
    return in_scratch(options.dir, partial(_run, options))
