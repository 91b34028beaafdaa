"""The arithmetic on samples, and the goals that it is held to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from .controller import ControllerCost
from .idle import DISKS, IdleCost
from .trial import Sample

# One load's samples: for each server, one for each round.
Rounds = Mapping[str, Sequence[Sample]]


@dataclass(frozen=True)
class Summary:
    iops: float
    spread: float  # the range of the rounds' rates, over their median
    latency_us: float
    cpu_us: float | None


def summarise(samples: Sequence[Sample]) -> Summary:
    rates = [sample.iops for sample in samples]
    cpu = [sample.cpu_us for sample in samples if sample.cpu_us is not None]
    return Summary(median(rates), (max(rates) - min(rates)) / median(rates),
                   median(sample.latency_us for sample in samples), median(cpu) if cpu else None)


def ratio(rounds: Rounds, server: str, other: str | None, figure: str = "iops") -> float | None:
    """The median of the rounds' ratios, in which the machine's drift cancels."""
    if other is None or server not in rounds or other not in rounds:
        return None
    return median(float(getattr(a, figure) / getattr(b, figure))
                  for a, b in zip(rounds[server], rounds[other]))


@dataclass(frozen=True)
class Goal:
    load: str
    server: str
    other: str
    bound: float
    figure: str = "iops"


GOALS = [
    Goal("read-32", "nbdkit", "qemu-nbd", 1.3),
    Goal("read-1m", "nbdkit", "qemu-nbd", 2),
    Goal("read-32", "direct", "qemu-nbd", 3.5),
    Goal("read-1m", "direct", "qemu-nbd", 3),
    Goal("read-32", "direct", "bare", 0.55),
    Goal("read-1m", "direct", "bare", 0.7),
    Goal("read-32", "fuse", "qemu-fuse", 1.5),
    *(Goal("read-1", "direct", peer, 1, "latency_us") for peer in ("qemu-nbd", "qemu-fuse")),
    *(Goal("read-32", path, f"{path}-none", 0.97) for path in ("nbdkit", "direct", "fuse")),
]
IDLE_GOAL = IdleCost(ready_seconds=2, resident_mib=64, cpu_percent=0)
CONTROLLER_GOAL = ControllerCost(request_ns=100, request_growth=2, planning_ms=1, planning_growth=2,
                                 two_threads=1.7)


@dataclass(frozen=True)
class Verdict:
    what: str
    measured: float
    goal: float
    at_most: bool

    @property
    def met(self) -> bool:
        return self.measured <= self.goal if self.at_most else self.measured >= self.goal


def verdicts(loads: Mapping[str, Rounds], idle: IdleCost | None,
             controller: ControllerCost | None = None) -> Iterator[Verdict]:
    """On those goals for which everything was measured."""
    for goal in GOALS:
        measured = ratio(loads.get(goal.load, {}), goal.server, goal.other, goal.figure)
        if measured is not None:
            latency = goal.figure == "latency_us"
            what = f"{goal.load}: {'latency of ' if latency else ''}{goal.server} / {goal.other}"
            yield Verdict(what, measured, goal.bound, at_most=latency)
    if controller:
        cost, most = controller, CONTROLLER_GOAL
        yield Verdict("controller: ns a request, 1,000 disks", cost.request_ns, most.request_ns, True)
        yield Verdict("controller: 1,000 disks / 10", cost.request_growth, most.request_growth, True)
        yield Verdict("controller: two threads / one", cost.two_threads, most.two_threads, False)
        yield Verdict("planning: ms a pass, 1,000 disks", cost.planning_ms, most.planning_ms, True)
        yield Verdict("planning: a disk, 1,000 / 100", cost.planning_growth, most.planning_growth, True)
    if idle:
        what = f"{DISKS:,} idle disks"
        yield Verdict(f"{what}: seconds until ready", idle.ready_seconds, IDLE_GOAL.ready_seconds, True)
        yield Verdict(f"{what}: MiB resident", idle.resident_mib, IDLE_GOAL.resident_mib, True)
        yield Verdict(f"{what}: % of a core", idle.cpu_percent, IDLE_GOAL.cpu_percent, True)
