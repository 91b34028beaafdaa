"""Starts processes, ends them, and reads what they cost."""

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

# Far longer than anything takes that works. The longest wait is for the profile of a new pool.
PATIENCE_SECONDS = 60
EXIT_SECONDS = 6

Command = Sequence[str | Path]


class Failure(Exception):
    """Something that the user is told, without a traceback."""


def run(command: Command, directory: Path) -> bytes:
    result = subprocess.run(command, cwd=directory, stdin=subprocess.DEVNULL, capture_output=True)
    if result.returncode != 0:
        raise Failure(f"{command[0]} failed: {result.stderr.decode(errors='replace').strip()}")
    return result.stdout


def succeeds(command: Command) -> bool:
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).returncode == 0


@dataclass(frozen=True)
class Child:
    name: str
    process: "subprocess.Popen[bytes]"
    log: IO[bytes]

    def failure(self, what: str) -> Failure:
        self.log.seek(0)
        return Failure(f"{self.name} {what}:\n{self.log.read().decode(errors='replace').strip()}")

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not ready():
            if self.process.poll() is not None:
                raise self.failure(f"exited with status {self.process.returncode}")
            if time.monotonic() > deadline:
                raise self.failure(f"was not ready after {PATIENCE_SECONDS} s")
            time.sleep(0.01)


@contextlib.contextmanager
def started(command: Command, directory: Path, piped: bool = False) -> Iterator[Child]:
    """The process is in a group of its own, which ends with the block. It also ends if we are killed."""
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            ["setpriv", "--pdeathsig", "TERM", *command], cwd=directory, start_new_session=True, bufsize=0,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE if piped else log, stderr=log)
        try:
            yield Child(Path(command[0]).name, process, log)
        finally:
            _end(process)


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.communicate(timeout=EXIT_SECONDS)
    except subprocess.TimeoutExpired:
        pass
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def family(pid: int) -> list[int]:
    """A process and all its descendants."""
    children: dict[int, list[int]] = {}
    for entry in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):  # it has just gone
            parent = int(Path("/proc", entry, "stat").read_bytes().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(entry))
    members = [pid]
    for member in members:
        members += children.get(member, [])
    return members


def cpu_seconds(pids: Sequence[int]) -> dict[int, float]:
    """The time that each has run, with all its threads. Those that have gone are left out."""
    times = {}
    for pid in pids:
        with contextlib.suppress(OSError):
            times[pid] = time.clock_gettime(~pid << 3 | 2)  # what clock_getcpuclockid(3) returns
    return times


def resident_bytes(pids: Sequence[int]) -> int:
    pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids)
    return pages * os.sysconf("SC_PAGE_SIZE")
