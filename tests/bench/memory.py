"""Resident memory, shared libraries included, of a daemon that serves HTTPS."""

import re
import time
from pathlib import Path
from typing import Iterator, Optional

from support import KIB, TIB, Daemon

from .get import disk_url, wrk
from .harness import TMPFS, Plan, require, scatter
from .report import Row, at_most


def status_mib(daemon: Daemon, name: str) -> float:
    status = Path(f"/proc/{daemon.pid}/status").read_text()
    return int(re.findall(rf"{name}:\s*(\d+) kB", status)[0]) / KIB


def measure_serving(plan: Plan) -> Iterator[Row]:
    with plan.daemon(scheme="https") as daemon:
        url = disk_url(daemon)
        yield Row("Memory, idle with one disk", "MiB", status_mib(daemon, "VmRSS"),
                  goal=at_most(20))
        wrk(url, daemon.token, 1)
        warm_mib = status_mib(daemon, "VmRSS")
        wanted, served = plan.choose(1_000_000, 1000), 0
        while served < wanted:
            served += wrk(url, daemon.token, plan.choose(3, 1)).requests
        yield Row(f"Memory after {served:,} GETs", "MiB", status_mib(daemon, "VmRSS"),
                  "before them", warm_mib, at_most(1.05))


def measure_mapping(plan: Plan) -> Iterator[Row]:
    count = plan.choose(100_000, 1000)
    # ext4 has no file of 64 TiB.
    with plan.daemon(scheme="https", parent_dir=TMPFS) as daemon:
        disk = daemon.create_disk(size=64 * TIB)
        scatter(disk, count)
        found = len(disk.extents(limit=count))
        require(found == count, f"bandd found {found} extents instead of {count}")
        offset: Optional[int] = 0
        while offset is not None:
            page = disk.get("/allocation", format="bitmap", offset=offset).expect()
            offset = None if plan.quick else page["next_offset"]
        yield Row(f"Peak memory, mapping 64 TiB with {count:,} extents", "MiB",
                  status_mib(daemon, "VmHWM"), goal=at_most(64))
        # The daemon gives free memory back every 10 s.
        time.sleep(11)
        yield Row("Memory 11 s after that", "MiB", status_mib(daemon, "VmRSS"))


def measure(plan: Plan) -> Iterator[Row]:
    yield from measure_serving(plan)
    yield from measure_mapping(plan)
