"""What the controller costs with no IO, from the program that is built of bench/controller.cc."""

import json
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from .processes import run

PROGRAM = "bench/controller_bench"  # in the build directory
CASES = "^(request/iocost/|planning/iocost/(100|1000)/|threads/(one|two)/)"

NANOSECONDS = {"ns": 1, "us": 1e3, "ms": 1e6}


@dataclass(frozen=True)
class ControllerCost:
    request_ns: float  # with 1,000 disks
    request_growth: float  # that, over the same with 10
    planning_ms: float  # with 1,000 disks
    planning_growth: float  # that for each disk, over the same with 100
    two_threads: float  # requests a second, over those of one


def measure_controller(build: Path, rounds: int) -> ControllerCost:
    output = run([build / PROGRAM, f"--benchmark_filter={CASES}", f"--benchmark_repetitions={rounds}",
                  "--benchmark_enable_random_interleaving=true", "--benchmark_format=json"], build)
    rows = [row for row in json.loads(output)["benchmarks"] if row["run_type"] == "iteration"]

    def nanoseconds(case: str) -> float:
        """For each item, where the case counts those, and otherwise for each iteration."""
        return median(1e9 / float(row["items_per_second"]) if "items_per_second" in row
                      else float(row["real_time"]) * NANOSECONDS[row["time_unit"]]
                      for row in rows if row["name"].startswith(f"{case}/"))

    request, planning = nanoseconds("request/iocost/1000"), nanoseconds("planning/iocost/1000")
    return ControllerCost(request, request / nanoseconds("request/iocost/10"),
                          planning / 1e6, planning / 10 / nanoseconds("planning/iocost/100"),
                          nanoseconds("threads/one") / nanoseconds("threads/two"))
