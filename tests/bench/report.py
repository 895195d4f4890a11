"""Results, their goals, and the Markdown table that shows them."""

import math
import os
import platform
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Optional, Sequence

TIME_UNITS = ("s", "ms", "µs")


@dataclass(frozen=True)
class Goal:
    bound: float
    is_ceiling: bool


def at_least(bound: float) -> Goal:
    return Goal(bound, is_ceiling=False)


def at_most(bound: float) -> Goal:
    return Goal(bound, is_ceiling=True)


@dataclass(frozen=True)
class Row:
    """The goal bounds the ratio to the peer, or, without a peer, the value itself."""

    work: str
    unit: str
    value: float
    peer: str = ""
    peer_value: Optional[float] = None
    goal: Optional[Goal] = None

    @property
    def score(self) -> float:
        """Times give a ratio of speeds, unless the goal is a ceiling on the time itself."""
        if self.peer_value is None:
            return self.value
        ratio = self.value / self.peer_value
        return 1 / ratio if self.compares_speeds_by_time else ratio

    @property
    def compares_speeds_by_time(self) -> bool:
        return self.unit in TIME_UNITS and not (self.goal and self.goal.is_ceiling)

    @property
    def is_met(self) -> bool:
        if not self.goal:
            return False
        bound = self.goal.bound
        return self.score <= bound if self.goal.is_ceiling else self.score >= bound


def figure(value: float) -> str:
    """With at least three significant digits."""
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}"


def print_heading(directory: Path) -> None:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    file_system = subprocess.check_output(
        ["findmnt", "--noheadings", "--output", "FSTYPE", "--target", directory], text=True)
    print(f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
          f"{memory_gib:.0f} GiB, Linux {platform.release()}, {file_system.split()[-1]}; "
          f"load {os.getloadavg()[0]:.2f} at the start\n")
    print("| Work | bandd | Peer | Ratio | Goal | Met |\n|---|---|---|---|---|---|", flush=True)


def print_row(row: Row) -> None:
    peer = ratio = goal = verdict = ""
    if row.peer_value is not None:
        peer = f"{row.peer}: {figure(row.peer_value)} {row.unit}"
        ratio = f"{figure(row.score)} ×"
        if row.unit in TIME_UNITS:
            ratio += " as fast" if row.compares_speeds_by_time else " as long"
    if row.goal:
        goal = f"{'≤' if row.goal.is_ceiling else '≥'} {row.goal.bound:g} "
        goal += "×" if ratio else row.unit
        verdict = "yes" if row.is_met else "**no**"
    cells = [row.work, f"{figure(row.value)} {row.unit}", peer, ratio, goal, verdict]
    print(f"| {' | '.join(cells)} |", flush=True)


def print_summary(rows: Sequence[Row], elapsed_s: float, quick: bool) -> None:
    judged = [row for row in rows if row.goal]
    print(f"\n{sum(row.is_met for row in judged)} of {len(judged)} goals met, in {elapsed_s:.0f} s."
          + (" A quick run is too small to judge by." if quick else ""))
