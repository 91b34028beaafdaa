"""Looks at the processes that a test has started, through /proc."""

import contextlib
import os
import select
import signal
from pathlib import Path


def children(pid):
    """Zombies too."""
    return {int(child) for task in Path(f"/proc/{pid}/task").iterdir()
            for child in (task / "children").read_text().split()}


def descriptors(pid):
    return len(os.listdir(f"/proc/{pid}/fd"))


def channels(pid):
    return Path(f"/proc/{pid}/maps").read_text().count("fairdisk-channel")


def resident_bytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Descendant:
    """A process that one of ours started. It is killed when the test ends."""

    def __init__(self, box, pid):
        self.pid = pid
        self._fd = os.pidfd_open(pid)
        box.callback(os.close, self._fd)
        box.callback(self.signal, signal.SIGKILL)

    def signal(self, number):
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._fd, number)

    def ends(self, timeout=10):
        return bool(select.select([self._fd], [], [], timeout)[0])
