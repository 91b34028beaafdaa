"""Runs the rounds of bench/backups.py. Each figure is the ratio of two that were measured side by side."""

import argparse
import os
import resource
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from . import report
from .block_devices import require_root
from .daemon import Daemon
from .live_backup import database
from .loads import MIB
from .main import in_scratch
from .options import add_common_options
from .processes import run
from .snapshots import DISK_BYTES, Server, repeat, serving


def _seconds(action: Callable[..., Any], *words: Any) -> float:
    os.sync()
    began = time.monotonic()
    action(*words)
    return time.monotonic() - began


def _bytes_written_by_children() -> int:
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock * 512


def _round(server: Server, files: Path) -> dict[str, float]:
    def dd(*words: str) -> None:
        run(["dd", f"if={files / 'bare.img'}", "iflag=direct", "bs=1M", f"count={DISK_BYTES // MIB}", *words],
            files)

    image, copy = str(files / "export.img"), files / "copy.img"
    copying = _seconds(dd, f"of={copy}", "conv=fsync")
    figures = {
        "A stream's rate, against dd's to /dev/null":
            _seconds(dd, "of=/dev/null") / _seconds(server.command, "export", "disk", "/dev/null"),
        "An image's rate, against dd's to a file":
            copying / _seconds(server.command, "export", "disk", image, "--keep=base"),
        "An import's rate, against that": copying / _seconds(server.command, "import", "restored", image)}
    server.command("disk", "remove", "restored", "--yes")

    server.on("disk", ["--rw=randwrite", "--bs=4k", "--iodepth=16"], DISK_BYTES // 100)
    read, written = server.io_bytes("read"), _bytes_written_by_children()
    server.command("export", "disk", image, "--since=base")
    figures["What an update of 1% reads, of the disk"] = (server.io_bytes("read") - read) / DISK_BYTES
    figures["What it writes"] = (_bytes_written_by_children() - written) / DISK_BYTES

    server.command("snapshot", "remove", "disk@base", "--yes")
    for path in (image, f"{image}.sums", str(copy)):
        os.unlink(path)
    server.settle()
    return figures


def _run(options: argparse.Namespace, files: Path, sockets: Path) -> None:
    require_root()
    with serving(options.build, "ours", options, files, sockets) as server:
        run(["nbdcopy", f"nbd+unix:///?socket={Daemon.socket('plain')}", files / "bare.img", "--flush"],
            server.daemon.directory)
        figures = repeat(options.rounds, partial(_round, server, files))
        with database(server) as running:
            figures |= repeat(options.rounds, partial(running.measure, options.warm_up, options.seconds))
    report.print_ratios(figures, options)


def main() -> int:
    parser = argparse.ArgumentParser(
        description="Measures backups. It needs root, and makes and removes files of its own.")
    add_common_options(parser, seconds=6)
    options = parser.parse_args()
    options.rounds = options.rounds or 5
    return in_scratch(options.dir, partial(_run, options))
