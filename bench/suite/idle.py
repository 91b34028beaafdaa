"""What it costs to serve many disks that nobody uses."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from .daemon import Daemon, Settings
from .loads import MIB
from .pool import SPARE_BYTES
from .processes import cpu_seconds, family, resident_bytes

DISKS = 1000

# The daemon has this long to finish starting, and then as long again in which to do nothing.
REST_SECONDS = 0.5

# Any model will do: it keeps the profile, which a pool needs once in its life, out of the time.
MODEL = {f"model.{rate}": 10**9 for rate in ("rbps", "wbps")} | {
    f"model.{rate}": 10**5 for rate in ("rseqiops", "rrandiops", "wseqiops", "wrandiops")}


@dataclass(frozen=True)
class IdleCost:
    ready_seconds: float
    resident_mib: float
    cpu_percent: float  # of one core


def measure_idle(daemon: Daemon, path: Path) -> IdleCost:
    """The worse of the first start, which makes the disks, and the second."""
    settings: Settings = {"device.path": str(path), "device.size": DISKS * MIB + SPARE_BYTES, **MODEL,
                          **{f"disks.idle{index}.size": MIB for index in range(DISKS)}}
    starts = [_start(replace(daemon, extra_lines=()), settings) for _ in range(2)]
    path.unlink()
    return IdleCost(max(s.ready_seconds for s in starts), max(s.resident_mib for s in starts),
                    max(s.cpu_percent for s in starts))


def _start(daemon: Daemon, settings: Settings) -> IdleCost:
    start = time.monotonic()
    with daemon.serving(settings) as child:
        ready, pids = time.monotonic() - start, family(child.process.pid)
        time.sleep(REST_SECONDS)
        before = sum(cpu_seconds(pids).values())
        time.sleep(REST_SECONDS)
        cpu = sum(cpu_seconds(pids).values()) - before
        return IdleCost(ready, resident_bytes(pids) / MIB, 100 * cpu / REST_SECONDS)
