"""The extents of a fragmented disk over HTTP, against tools that read the same file."""

import json
from typing import Iterator

from support import TIB

from .harness import Connection, Plan, interleave, require, run, scatter, time_ms
from .report import Row, at_least


def measure(plan: Plan) -> Iterator[Row]:
    count = plan.choose(100_000, 5000)
    with plan.daemon() as daemon:
        disk = daemon.create_disk(size=TIB)
        scatter(disk, count)
        file = disk.info()["path"]
        qemu_img = ["qemu-img", "map", "--force-share", "-f", "raw", "--output=json", file]
        with Connection(daemon) as connection:
            request = connection.encode("GET", f"{disk.path}/allocation?limit={count}")
            found = len(json.loads(connection.exchange(request))["extents"])
            require(found == count, f"bandd found {found} extents instead of {count}")
            found = sum(extent["data"] for extent in json.loads(run(*qemu_img)))
            require(found >= count, f"qemu-img found {found} extents instead of {count}")
            times = interleave(plan.choose(7, 1), {
                "bandd": lambda: connection.time_ms(request),
                "qemu-img map": lambda: time_ms(lambda: run(*qemu_img)),
                "filefrag": lambda: time_ms(lambda: run("/usr/sbin/filefrag", file))})
    for peer, goal in (("qemu-img map", at_least(3)), ("filefrag", None)):
        yield Row(f"{count:,} extents of a 1 TiB disk", "ms", times["bandd"], peer, times[peer],
                  goal)
