"""The command line."""

import argparse
import math
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from .loads import LOADS, MIB
from .pool import CROWD_DISK_PART
from .results import GOALS
from .servers import Server, all_servers

IDLE, CONTROLLER = "idle", "controller"
ALL_LOADS = [*LOADS, CONTROLLER, IDLE]


@dataclass(frozen=True)
class Options:
    servers: dict[str, Server]
    trials: dict[str, list[Server]]  # by load
    idle: bool
    controller: bool
    rounds: int
    seconds: float
    warm_up: float
    disk_bytes: int
    directory: Path
    program: Path
    toml: list[str]
    json: bool


def _positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def positive(text: str) -> float:
        if not 0 < kind(text) < math.inf:
            raise ValueError
        return kind(text)
    return positive


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description="Measures fairdisk's paths beside other servers, on a file that it makes and removes.")
    add = parser.add_argument
    add("--goals", action="store_true", help="run only what the goals need")
    add("--paths", metavar="A,B", help=f"of {', '.join(all_servers(1))} (default: all)")
    add("--loads", metavar="A,B", help=f"of {', '.join(ALL_LOADS)} (default: all)")
    add("--threads", type=_positive(int), default=1, metavar="N",
        help="also run our paths with engine.threads = N, as nbdkit-xN, direct-xN and fuse-xN")
    add("--size", type=_positive(int), default=256, metavar="MIB",
        help=f"of a lone tenant's disk, a multiple of {CROWD_DISK_PART} (default: %(default)s)")
    add_common_options(parser, seconds=0.8)
    return parser


def add_common_options(parser: argparse.ArgumentParser, seconds: float) -> None:
    add = parser.add_argument
    add("--rounds", type=_positive(int), metavar="N", help="of which the median counts")
    add("--seconds", type=_positive(float), default=seconds, metavar="S",
        help="measured in each trial (default: %(default)s)")
    add("--warm-up", type=_positive(float), default=1, metavar="S",
        help="of load before each trial is measured (default: %(default)s)")
    add("--dir", type=_directory, default=Path("/var/tmp"),
        help="where to make the file, on the device to be measured (default: %(default)s)")
    add("--build", type=Path, metavar="DIR", help="where the fairdisk command is (default: build/)",
        default=os.environ.get("FAIRDISK_BUILD_DIR", Path(__file__).resolve().parents[2] / "build"))
    add("--toml", action="append", default=[], metavar="LINE",
        help="add a line with a dotted key to the daemon's config; a whole model spares the profile")
    add("--json", action="store_true", help="print JSON, with every round's figures")


def _directory(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(
            f"{text} is not a directory; the benchmark makes a file of its own in one")
    return Path(text)


def choose(parser: argparse.ArgumentParser, option: str, text: str | None,
           known: Collection[str]) -> list[str]:
    wanted = list(known) if text is None else text.split(",")
    for name in wanted:
        if name not in known:
            parser.error(f'{option}: there is no "{name}"; choose from {", ".join(known)}')
    return [name for name in known if name in wanted]


def parse_options() -> Options:
    parser = _parser()
    given = parser.parse_args()
    if given.size % CROWD_DISK_PART != 0:
        parser.error(f"--size: {given.size} is not a multiple of {CROWD_DISK_PART}")
    servers = all_servers(given.threads)
    paths = choose(parser, "--paths", given.paths, servers)
    loads = choose(parser, "--loads", given.loads, ALL_LOADS)
    needed = {(goal.load, name) for goal in GOALS for name in (goal.server, goal.other)}
    trials = {load: [servers[name] for name in paths if not given.goals or (load, name) in needed]
              for load in loads if load in LOADS}
    trials = {load: chosen for load, chosen in trials.items() if chosen}
    if not trials and IDLE not in loads and CONTROLLER not in loads:
        parser.error("no goal needs these paths and loads; leave out --goals")
    return Options(servers, trials, IDLE in loads, CONTROLLER in loads,
                   given.rounds or (5 if given.goals else 3), given.seconds, given.warm_up, given.size * MIB,
                   given.dir.resolve(), given.build.resolve() / "fairdisk", given.toml, given.json)
