"""One request that trims many small ranges, against the bare system calls on the same file."""

import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Callable, Iterator

from support import ioctl, pattern

from .harness import (BLOCK_BYTES, PEERS_DIR, TMPFS, Connection, Plan, interleave, require, run,
                      time_ms)
from .report import Row, at_least

STRIDE_BYTES = 2 * BLOCK_BYTES


def refill_and_trim(file: Path, count: int, trim_ms: Callable[[], float]) -> float:
    """Every contender starts from the same synced data, and must really free its ranges."""
    with open(file, "r+b") as stream:
        stream.write(pattern(STRIDE_BYTES) * count)
        stream.flush()
        os.fsync(stream.fileno())
        elapsed_ms = trim_ms()
        os.fsync(stream.fileno())
        stream.seek(0)
        expected = (bytes(BLOCK_BYTES) + pattern(STRIDE_BYTES)[BLOCK_BYTES:]) * count
        require(stream.read(len(expected)) == expected, "a trim left the wrong bytes")
    return elapsed_ms


def punch_by_command(file: Path, count: int) -> None:
    """Stands in for blkdiscard, which takes only block devices."""
    for number in range(count):
        run("fallocate", "--punch-hole", "-o", number * STRIDE_BYTES, "-l", BLOCK_BYTES, file)


def compare(plan: Plan, file: Path, count: int, *names: str) -> dict[str, float]:
    file.touch()
    os.truncate(file, count * STRIDE_BYTES)
    ranges = [(number * STRIDE_BYTES, BLOCK_BYTES) for number in range(count)]
    buffer = ioctl.dsm(ioctl.TRIM, ranges)
    with plan.daemon(disks={"d0": file}) as daemon, Connection(daemon) as connection:
        path = daemon.disk("d0").path
        request = connection.encode("POST", f"{path}/trim", {
            "ranges": [{"offset": offset, "length": length} for offset, length in ranges]})
        raw = connection.encode("POST", f"{path}/ioctl/{buffer.code:#010x}", buffer.input)
        trims_ms: dict[str, Callable[[], float]] = {
            "bandd": lambda: connection.time_ms(request),
            "raw": lambda: connection.time_ms(raw),
            "loop": lambda: float(
                run(PEERS_DIR / "trim_loop", file, count, BLOCK_BYTES, STRIDE_BYTES))}
        # Many rounds, because a device's time for a discard drifts by more than the goal's margin.
        return interleave(plan.choose(15, 1), {
            name: partial(refill_and_trim, file, count, trims_ms[name]) for name in names})


def measure(plan: Plan) -> Iterator[Row]:
    count = plan.choose(10_000, 500)
    work = f"Trim of {count:,} ranges of 4 KiB"
    file = plan.directory / "disk.img"
    times = compare(plan, file, count, "bandd", "loop")
    yield Row(work, "ms", times["bandd"], "bare loop", times["loop"], at_least(0.9))

    sample_count = count // 20
    command_ms = refill_and_trim(file, sample_count,
                                 lambda: time_ms(lambda: punch_by_command(file, sample_count)))
    yield Row(work, "ms", times["bandd"], f"a command per range, scaled from {sample_count}",
              command_ms * count / sample_count)

    # Where a hole costs almost nothing, the difference is the cost of the request itself.
    with tempfile.TemporaryDirectory(dir=TMPFS) as directory:
        times = compare(plan, Path(directory) / "disk.img", count, "bandd", "raw", "loop")
    yield Row(f"{work}, on tmpfs", "ms", times["bandd"], "bare loop", times["loop"])
    yield Row(f"{work}, on tmpfs, as a raw IOCTL", "ms", times["raw"], "bare loop", times["loop"])
