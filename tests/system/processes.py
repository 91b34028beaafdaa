"""Looks at the processes that a test has started, through /proc."""

import contextlib
import os
import re
import select
import signal
import time
from pathlib import Path


def _unless_it_has_ended():
    return contextlib.suppress(FileNotFoundError, ProcessLookupError)


def _of_each_thread(pid, name):
    with _unless_it_has_ended():
        for task in Path(f"/proc/{pid}/task").iterdir():
            with _unless_it_has_ended():
                yield (task / name).read_text()


def children(pid):
    """Zombies too."""
    return {int(child) for text in _of_each_thread(pid, "children") for child in text.split()}


def of_each_child(pid, read):
    """read(child) by child, without those that end meanwhile."""
    found = {}
    for child in children(pid):
        with _unless_it_has_ended():
            found[child] = read(child)
    return found


def stat(pid):
    return Path(f"/proc/{pid}/stat").read_text()


def context_switches(pid):
    """Of each of its threads."""
    return [re.findall(r"ctxt_switches:\s*(\d+)", status) for status in _of_each_thread(pid, "status")]


def descriptors(pid):
    return len(os.listdir(f"/proc/{pid}/fd"))


def memory_map(pid):
    return Path(f"/proc/{pid}/maps").read_text()


def channels(pid):
    return memory_map(pid).count("fairdisk-channel")


def resident_bytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def cpu_seconds(pid):
    """Of all its threads, to the nanosecond. The clock is the one that clock_getcpuclockid(3) gives."""
    return time.clock_gettime(~pid << 3 | 2)


def threads(pid):
    """Their names."""
    return [name.strip() for name in _of_each_thread(pid, "comm")]


def mappings(pid):
    return memory_map(pid).count("\n")


def private_bytes(pid):
    """Resident, and not shared with other processes: the heap and the stacks."""
    resident, shared = Path(f"/proc/{pid}/statm").read_text().split()[1:3]
    return (int(resident) - int(shared)) * os.sysconf("SC_PAGE_SIZE")


def sanitized(pid):
    """Whether it runs under a sanitizer, whose own memory hides that of the program."""
    return bool(re.search(r"lib[at]san|clang_rt", memory_map(pid)))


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


def written_bytes(pid):
    """To block devices."""
    return int(Path(f"/proc/{pid}/io").read_text().partition("write_bytes: ")[2].split()[0])
