"""What users run on a volume. Each is given the directory of a mounted file system."""

import contextlib
import os
import re
import shutil
import sqlite3
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .loads import KIB, MIB, Load
from .processes import Failure, cpu_seconds, family, run
from .servers import Service
from .trial import Sample, run_trial

FILE_BYTES = 64 * MIB
PGBENCH_CLIENTS, PGBENCH_SCALE = 4, 4
SQLITE_KEYS, SQLITE_VALUE_BYTES = 5000, 200


@dataclass(frozen=True)
class Trial:
    directory: Path
    server: int | None  # the process whose family's CPU time counts
    warm_up: float
    seconds: float
    beside: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext  # what is measured

    def measure(self, work: Callable[[float], float], clients: int) -> Sample:
        """`work` runs for so many seconds, and returns its rate."""
        work(self.warm_up)
        pids = [] if self.server is None else family(self.server)
        start, before = time.monotonic(), cpu_seconds(pids)
        with self.beside():
            rate = work(self.seconds)
        cores = sum(now - before[pid] for pid, now in cpu_seconds(pids).items()) / (time.monotonic() - start)
        return Sample(rate, clients / rate * 1e6, cores / rate * 1e6 if pids else None)


@dataclass(frozen=True)
class Application:
    name: str
    title: str
    prepare: Callable[[Path], None]
    run: Callable[[Trial], Sample]


def _postgres(directory: Path, program: str, *arguments: str | Path) -> str:
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{program}"))
    if not found:
        raise Failure(f"cannot find {program}; install postgresql, or leave pgbench out of --loads")
    return run(["setpriv", "--reuid=postgres", "--regid=postgres", "--init-groups", "env", "PGDATA=.",
                f"PGHOST={directory}", "PGUSER=postgres", found[-1], *arguments], directory).decode()


def _start_postgres(directory: Path) -> None:
    _postgres(directory, "pg_ctl", "-t", "600", "-l", "log", "-o", "-c listen_addresses= -k .", "start")


def _prepare_pgbench(mount: Path) -> None:
    directory = mount / "postgres"
    directory.mkdir(0o700)
    shutil.chown(directory, "postgres")
    _postgres(directory, "initdb", "--no-sync", "--no-locale")
    _start_postgres(directory)
    try:
        _postgres(directory, "pgbench", "-i", "-q", "-s", str(PGBENCH_SCALE))
    finally:
        _postgres(directory, "pg_ctl", "-t", "600", "stop")


def _run_pgbench(trial: Trial) -> Sample:
    directory = trial.directory / "postgres"

    def transactions(seconds: float) -> float:
        report = _postgres(directory, "pgbench", "-n", "-c", str(PGBENCH_CLIENTS), "-T",
                           str(max(round(seconds), 1)))
        return float(re.findall(r"tps = ([\d.]+)", report)[-1])

    for table in directory.glob("base/*/*"):  # a database that has run for a while has these in memory
        table.read_bytes()
    _start_postgres(directory)
    try:
        return trial.measure(transactions, PGBENCH_CLIENTS)
    finally:
        _postgres(directory, "pg_ctl", "-t", "600", "stop")


def _run_sqlite(trial: Trial) -> Sample:
    database = sqlite3.connect(trial.directory / "sqlite.db", isolation_level=None)

    def commits(seconds: float) -> float:
        began, count = time.monotonic(), 0
        while time.monotonic() < began + seconds:
            database.execute("replace into t values(abs(random()) % ?, ?)",
                             [SQLITE_KEYS, os.urandom(SQLITE_VALUE_BYTES)])
            count += 1
        return count / (time.monotonic() - began)

    try:
        database.executescript("pragma journal_mode=wal; pragma synchronous=full; "
                               "create table if not exists t(k integer primary key, v)")
        return trial.measure(commits, 1)
    finally:
        database.close()


def _prepare_file(mount: Path) -> None:
    (mount / "file").write_bytes(os.urandom(MIB) * (FILE_BYTES // MIB))


def _run_fio(load: Load, trial: Trial) -> Sample:
    options = ["--ioengine=libaio", "--direct=1", "--filename=file", f"--size={FILE_BYTES}"]
    return run_trial(Service(trial.server, [options]), load, trial.directory, trial.warm_up, trial.seconds)


def _fio(load: Load) -> Application:
    return Application(load.name, load.title, _prepare_file, partial(_run_fio, load))


APPLICATIONS = {application.name: application for application in [
    Application("pgbench", f"pgbench, {PGBENCH_CLIENTS} clients", _prepare_pgbench, _run_pgbench),
    Application("sqlite", "SQLite, one durable commit after another", lambda _: None, _run_sqlite),
    _fio(Load("read-32", "4 KiB random reads, depth 32", "randread", 4 * KIB, 32)),
    _fio(Load("write-1m", "1 MiB writes, depth 16", "write", MIB, 16)),
]}
