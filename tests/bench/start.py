"""From starting the process until every disk is ready, with few disks and with ten times more."""

import time
from functools import partial
from typing import Iterator

from support import MIB, Daemon

from .harness import POLL_S, Plan, interleave, require
from .report import Row, at_most


def start_ms(daemon: Daemon, count: int) -> float:
    start_s = time.perf_counter()
    daemon.start(POLL_S)
    # Listing a thousand disks over and over would slow the start that it waits for.
    while daemon.api.get(f"/v1/disks/d{count - 1:04}").expect()["state"] == "starting":
        time.sleep(POLL_S)
    states = ["starting"]
    while "starting" in states:
        states = [disk["state"] for disk in daemon.api.get("/v1/disks").expect()["disks"]]
    elapsed_ms = (time.perf_counter() - start_s) * 1000
    require(states == ["ready"] * count, f"of {count} disks, {states.count('ready')} are ready")
    daemon.stop()
    return elapsed_ms


def measure(plan: Plan) -> Iterator[Row]:
    few = plan.choose(100, 10)
    many = 10 * few
    with plan.daemon() as small, plan.daemon() as large:
        for daemon, count in ((small, few), (large, many)):
            for number in range(count):
                daemon.create_disk(f"d{number:04}", MIB, activate=True)
            daemon.stop()
        times = interleave(plan.choose(7, 1), {"few": partial(start_ms, small, few),
                                               "many": partial(start_ms, large, many)})
    yield Row(f"Start with {many:,} activated disks", "ms", times["many"], f"with {few}",
              times["few"], at_most(10))
