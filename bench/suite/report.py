"""The results as tables, and as JSON."""

import argparse
import json
import os
import platform
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import median

from .loads import MIB, Load
from .results import Rounds, Verdict, ratio, summarise
from .servers import Server


def machine() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    cores = len(os.sched_getaffinity(0))
    return f"{cores} cores of {model[1] if model else platform.machine()}, Linux {platform.release()}"


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
                     for row in rows)


def figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _ratios(rounds: Rounds, server: Server) -> dict[str, float | None]:
    return {"to_peer": ratio(rounds, server.name, server.rival),
            "to_bare": ratio(rounds, server.name, "bare"),
            "to_none": ratio(rounds, server.name, f"{server.name}-none")}


def load_table(load: Load, rounds: Rounds, servers: Mapping[str, Server]) -> str:
    rows = [["", "IOPS", "MiB/s", "spread", "latency us", "CPU us", "/ QEMU", "/ bare", "/ none", ""]]
    for name, samples in rounds.items():
        summary = summarise(samples)
        rows.append([name, f"{summary.iops:,.0f}", f"{summary.iops * load.block_bytes / MIB:,.0f}",
                     f"{summary.spread:.0%}", f"{summary.latency_us:,.0f}", figure(summary.cpu_us, ",.1f"),
                     *(figure(value, ".2f") for value in _ratios(rounds, servers[name]).values()),
                     "page cache" if servers[name].page_cache else ""])
    return f"{load.name}: {load.title}\n{table(rows)}"


def goal_table(verdicts: Sequence[Verdict]) -> str:
    return table([["Goals", "measured", "goal", ""], *(
        [v.what, f"{v.measured:.2f}", f"{'<=' if v.at_most else '>='} {v.goal:.2f}",
         "met" if v.met else "MISSED"] for v in verdicts)])


def as_json(loads: Mapping[str, Rounds], servers: Mapping[str, Server],
            verdicts: Sequence[Verdict]) -> dict[str, object]:
    return {
        "machine": machine(),
        "loads": {load: {name: {**asdict(summarise(samples)), **_ratios(rounds, servers[name]),
                                "page_cache": servers[name].page_cache,
                                "rounds": [asdict(sample) for sample in samples]}
                         for name, samples in rounds.items()} for load, rounds in loads.items()},
        "goals": [{**asdict(verdict), "met": verdict.met} for verdict in verdicts],
    }


def print_ratios(figures: Mapping[str, list[float]], options: argparse.Namespace) -> None:
    if options.json:
        print(json.dumps({"machine": machine(), "ratios": figures}, indent=2))
        return
    print(f"{machine()}. Medians of {options.rounds} rounds.\n")
    print(table([["", "ratio", "least", "most"], *(
        [title, *(f"{each:.2f}" for each in (median(ratios), min(ratios), max(ratios)))]
        for title, ratios in figures.items())]))
