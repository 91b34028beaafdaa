"""One load on one server, measured between two of fio's running totals.

Connecting and warming up fall before the first of the two, so neither counts in the rate or the CPU time.
"""

import os
import select
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .loads import KIB, Load
from .processes import PATIENCE_SECONDS, Child, cpu_seconds, family, started
from .servers import Service

REPORT_MS = 100

# Fields of a line in fio's terse format, version 3. The last three count from the direction's first.
ERROR, READS, WRITES = 4, 5, 46
KIB_MOVED, RUNTIME_MS, MEAN_LATENCY_US = 0, 3, 34


@dataclass(frozen=True)
class Totals:
    """Of one tenant, since it began."""
    requests: float
    seconds: float
    latency_us: float  # summed over requests


@dataclass(frozen=True)
class Sample:
    iops: float
    latency_us: float  # the mean
    cpu_us: float | None  # of all the server's processes, for each request


def parse_totals(fields: Sequence[str], load: Load) -> Totals:
    own = fields[WRITES if load.writes else READS:]
    requests = int(own[KIB_MOVED]) * KIB / load.block_bytes
    return Totals(requests, int(own[RUNTIME_MS]) / 1000, float(own[MEAN_LATENCY_US]) * requests)


def sample_between(first: Sequence[Totals], last: Sequence[Totals], cores: float | None) -> Sample:
    pairs = list(zip(first, last))
    requests = sum(b.requests - a.requests for a, b in pairs)
    iops = sum((b.requests - a.requests) / (b.seconds - a.seconds) for a, b in pairs if b.seconds > a.seconds)
    return Sample(iops, sum(b.latency_us - a.latency_us for a, b in pairs) / requests,
                  None if cores is None else cores / iops * 1e6)


def run_trial(service: Service, load: Load, directory: Path, warm_up: float, seconds: float) -> Sample:
    with started(_command(service, load), directory, piped=True) as fio:
        reports = _reports(fio, load)
        begun = next(r for r in reports if all(tenant.requests > 0 for tenant in r))
        pids = [] if service.pid is None else family(service.pid)
        first = later_report(reports, begun, warm_up)
        start, cpu_before = time.monotonic(), cpu_seconds(pids)
        last = later_report(reports, first, seconds)
        end, cpu_after = time.monotonic(), cpu_seconds(pids)
    cpu = sum(after - cpu_before[pid] for pid, after in cpu_after.items())
    return sample_between(first, last, cpu / (end - start) if pids else None)


def later_report(reports: Iterator[list[Totals]], since: list[Totals], seconds: float) -> list[Totals]:
    """The report nearest to that much later, or else the first in which something has been done.

    The time must pass by our clock too. Reports queue up while we wait for a core, and two that are read
    together have no CPU time between them.
    """
    least = seconds - REPORT_MS / 2000
    fio_due, own_due = since[0].seconds + least, time.monotonic() + least
    timely = (r for r in reports if r[0].seconds >= fio_due and time.monotonic() >= own_due)
    return next(r for r in timely if r[0].requests > since[0].requests)


def _command(service: Service, load: Load) -> list[str]:
    command = ["fio", "--output-format=terse", "--terse-version=3", f"--status-interval={REPORT_MS}ms",
               "--thread", "--time_based", "--runtime=24h", "--norandommap", "--randrepeat=0",
               "--invalidate=0", "--disable_clat=1", "--disable_slat=1", "--clat_percentiles=0",
               "--disk_util=0", f"--rw={load.pattern}", f"--bs={load.block_bytes}", f"--iodepth={load.depth}"]
    for index, options in enumerate(service.tenants):
        command += [f"--name={index}", *options]
    return command


def _reports(fio: Child, load: Load) -> Iterator[list[Totals]]:
    """Every tenant's totals, again and again."""
    report: list[Totals] = []
    progress, deadline = 0.0, time.monotonic() + PATIENCE_SECONDS
    for line in _lines(fio):
        if not line.startswith("3;"):
            continue
        fields = line.split(";")
        if fields[ERROR] != "0":
            raise fio.failure(f"met an error ({os.strerror(int(fields[ERROR]))})")
        report.append(parse_totals(fields, load))
        if len(report) < load.tenants:
            continue
        if (least := min(tenant.requests for tenant in report)) > progress:
            progress, deadline = least, time.monotonic() + PATIENCE_SECONDS
        if time.monotonic() > deadline:
            raise fio.failure(f"had no answer for {PATIENCE_SECONDS} s")
        yield report
        report = []


def _lines(fio: Child) -> Iterator[str]:
    output = fio.process.stdout
    assert output is not None
    rest = b""
    while select.select([output], [], [], PATIENCE_SECONDS)[0] and (more := output.read(64 * KIB)):
        *lines, rest = (rest + more).split(b"\n")
        yield from (line.decode(errors="replace") for line in lines)
    raise fio.failure("stopped early")
