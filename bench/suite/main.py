"""Runs the rounds."""

import json
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import FrameType

from . import report
from .controller import PROGRAM, measure_controller
from .daemon import Daemon
from .idle import measure_idle
from .loads import LOADS, Load
from .options import Options, parse_options
from .pool import Pool
from .processes import Failure
from .results import Rounds, verdicts
from .servers import Server
from .trial import Sample, run_trial

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def main() -> int:
    options = parse_options()
    return in_scratch(options.directory, lambda files, sockets: _run(
        options, Daemon(options.program, sockets, options.toml), files))


def in_scratch(directory: Path, work: Callable[[Path, Path], None]) -> int:
    """Gives `work` a directory for files and one for sockets, and returns the exit status."""
    for number in STOP_SIGNALS:
        signal.signal(number, _leave)
    try:
        # Sockets need a short path, and so do not go beside the file.
        with (tempfile.TemporaryDirectory(prefix="fairdisk-bench-", dir=directory.resolve()) as files,
              tempfile.TemporaryDirectory(prefix="fairdisk-bench-") as sockets):
            work(Path(files), Path(sockets))
    except (Failure, OSError) as failure:
        print(f"{sys.argv[0]}: {failure}", file=sys.stderr)
        return 1
    return 0


def _leave(number: int, _frame: FrameType | None) -> None:
    """Unwinds, and lets no second signal cut the cleaning short."""
    for other in STOP_SIGNALS:
        signal.signal(other, lambda *_: None)
    sys.exit(128 + number)


def _check_needs(options: Options) -> None:
    if not os.access(options.program, os.X_OK):
        raise Failure(f"{options.program} is missing; build it, or say where it is with --build")
    if options.controller and not os.access(options.program.parent / PROGRAM, os.X_OK):
        raise Failure(f"{options.program.parent / PROGRAM} is missing; install libbenchmark-dev and build "
                      "again, or leave the controller out of --loads")
    servers = [server for chosen in options.trials.values() for server in chosen]
    programs = {"fio", "nbdkit", "setpriv", *(program for server in servers for program in server.programs)}
    if missing := sorted(program for program in programs if not shutil.which(program)):
        raise Failure(f"cannot find {', '.join(missing)}; run scripts/packages.sh run bench")
    if any(server.fuse for server in servers) and not os.access("/dev/fuse", os.R_OK | os.W_OK):
        raise Failure("cannot open /dev/fuse; choose paths without FUSE with --paths")


def _run(options: Options, daemon: Daemon, files: Path) -> None:
    def show(text: str) -> None:
        if not options.json:
            print(text, flush=True)

    _check_needs(options)
    show(f"{report.machine()}. Medians of {options.rounds} rounds of {options.seconds} s.\n"
         "CPU is that of all the server's processes, for each request. IO is direct unless it is marked.")
    loads = {}
    for load, rounds in _measure_loads(options, daemon, files / "pool.img"):
        loads[load.name] = rounds
        show("\n" + report.load_table(load, rounds, options.servers))
    controller = measure_controller(options.program.parent, options.rounds) if options.controller else None
    idle = measure_idle(daemon, files / "idle.img") if options.idle else None
    judged = list(verdicts(loads, idle, controller))
    if judged:
        show("\n" + report.goal_table(judged))
    if options.json:
        print(json.dumps(report.as_json(loads, options.servers, judged), indent=2))


def _measure_loads(options: Options, daemon: Daemon, path: Path) -> Iterator[tuple[Load, Rounds]]:
    if not options.trials:
        return
    print(f"Making, profiling and filling {path}", file=sys.stderr)
    pool = Pool(daemon, path, options.disk_bytes, max(LOADS[name].tenants for name in options.trials))
    for name, servers in options.trials.items():
        yield LOADS[name], _measure(options, pool, LOADS[name], servers)


def _measure(options: Options, pool: Pool, load: Load, servers: Sequence[Server]) -> Rounds:
    """Every other round runs backwards, so that no server always follows the same one."""
    rounds: dict[str, list[Sample]] = {server.name: [] for server in servers}
    for index in range(options.rounds):
        for server in reversed(servers) if index % 2 else servers:
            with server.start(pool, pool.regions(load)) as service:
                sample = run_trial(service, load, pool.daemon.directory, options.warm_up, options.seconds)
            rounds[server.name].append(sample)
    return rounds
