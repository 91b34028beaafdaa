"""Runs the rounds of bench/volumes.py."""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from . import report
from .applications import APPLICATIONS, Application, Trial
from .block_devices import BLOCK_DEVICES, PLAIN, BlockDevice, make_ext4, require_root
from .daemon import Daemon
from .loads import MIB
from .main import in_scratch
from .options import add_common_options, choose
from .pool import Pool
from .processes import run, succeeds
from .results import Rounds, ratio, summarise
from .trial import Sample

DISK_BYTES = 512 * MIB


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Measures programs on ext4 over each kind of attached device, beside a plain loop "
                    "device. It needs root, and makes and removes a file of its own.")
    parser.add_argument("--paths", metavar="A,B",
                        help=f"of {', '.join(BLOCK_DEVICES)} (default: all others that the kernel has)")
    parser.add_argument("--loads", metavar="A,B", help=f"of {', '.join(APPLICATIONS)} (default: all)")
    add_common_options(parser, seconds=3)
    given = parser.parse_args()
    devices = [BLOCK_DEVICES[name] for name in choose(parser, "--paths", given.paths, BLOCK_DEVICES)]
    given.paths = devices if given.paths else [
        device for device in devices if device.name != "default" and device.is_available()]
    given.loads = [APPLICATIONS[name] for name in choose(parser, "--loads", given.loads, APPLICATIONS)]
    given.rounds = given.rounds or 5
    return given


def main() -> int:
    options = _parse_options()
    return in_scratch(options.dir, lambda files, sockets: _run(options, files, sockets))


@contextlib.contextmanager
def _mounted(device: BlockDevice, pool: Pool, new: bool = False) -> Iterator[tuple[Path, int | None]]:
    target = pool.daemon.directory / "volume"
    target.mkdir(exist_ok=True)
    with device.attach(pool, pool.lone_region) as attached:
        if new:
            make_ext4(attached.path, target)
        run(["mount", attached.path, target], target.parent)
        try:
            yield target, attached.server
        finally:
            succeeds(["umount", target])
        if not device.damages:
            run(["e2fsck", "-fn", attached.path], target)


@contextlib.contextmanager
def _restored(pool: Pool, files: Path) -> Iterator[None]:
    """Takes back whatever is written to the disk meanwhile."""
    region, image, copy = pool.lone_region, pool.daemon.directory / Pool.LINK, files / "copy.img"
    dd = ["dd", "bs=1M", f"count={region.size // MIB}", "iflag=direct", "oflag=direct", "conv=notrunc,fsync"]
    run([*dd, f"if={image}", f"skip={region.offset // MIB}", f"of={copy}"], files)
    yield
    run([*dd, f"if={copy}", f"of={image}", f"seek={region.offset // MIB}"], files)


def _run(options: argparse.Namespace, files: Path, sockets: Path) -> None:
    require_root()
    sockets.chmod(0o755)  # for PostgreSQL
    print(f"Making, profiling and filling {files / 'pool.img'}", file=sys.stderr)
    pool = Pool(Daemon(options.build.resolve() / "fairdisk", sockets, options.toml), files / "pool.img",
                DISK_BYTES, tenants=1)
    with _mounted(PLAIN, pool, new=True) as (target, _):
        for application in options.loads:
            application.prepare(target)

    results: dict[str, dict[str, list[Sample]]] = {application.name: {} for application in options.loads}
    for index in range(options.rounds):
        for application in options.loads:
            for device in reversed(options.paths) if index % 2 else options.paths:
                with (_restored(pool, files) if device.damages else contextlib.nullcontext(),
                      _mounted(device, pool) as (target, server)):
                    sample = application.run(Trial(target, server, options.warm_up, options.seconds))
                results[application.name].setdefault(device.name, []).append(sample)

    if options.json:
        print(json.dumps({"machine": report.machine(), "loads": _as_json(results)}, indent=2))
        return
    print(f"{report.machine()}. Medians of {options.rounds} rounds of {options.seconds} s.\n"
          "CPU is that of the server's processes, for each operation.")
    for application in options.loads:
        print("\n" + _table(application, results[application.name]))


def _ratios(rounds: Rounds, name: str) -> dict[str, float | None]:
    return {"to_plain": ratio(rounds, name, PLAIN.name),
            "to_peer": ratio(rounds, name, BLOCK_DEVICES[name].rival)}


def _table(application: Application, rounds: Rounds) -> str:
    rows: list[Sequence[str]] = [["", "a second", "spread", "CPU us", "/ plain", "/ QEMU"]]
    for name, samples in rounds.items():
        summary = summarise(samples)
        rows.append([name, f"{summary.iops:,.0f}", f"{summary.spread:.0%}",
                     report.figure(summary.cpu_us, ",.1f"),
                     *(report.figure(value, ".2f") for value in _ratios(rounds, name).values())])
    return f"{application.name}: {application.title}\n{report.table(rows)}"


def _as_json(results: Mapping[str, Rounds]) -> dict[str, object]:
    def row(rounds: Rounds, name: str) -> dict[str, object]:
        figures: dict[str, object] = {**asdict(summarise(rounds[name])), **_ratios(rounds, name)}
        return {**figures, "rounds": [asdict(sample) for sample in rounds[name]]}

    return {load: {name: row(rounds, name) for name in rounds} for load, rounds in results.items()}
