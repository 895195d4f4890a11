"""The command line."""

import argparse
import tempfile
import time
from pathlib import Path

from . import allocation, fleet, get, keys, latency, memory, report, start, throughput, trim
from .harness import Plan

SECTIONS = {"nbd": throughput.measure, "allocation": allocation.measure, "trim": trim.measure,
            "get": get.measure, "keys": keys.measure, "latency": latency.measure,
            "memory": memory.measure, "start": start.measure, "fleet": fleet.measure}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="./dev bench", description="Measures bandd beside its peers, on files and loopback. "
        "A missed goal is reported, and does not change the exit status.")
    parser.add_argument("sections", nargs="*", metavar="SECTION",
                        help=f"any of {', '.join(SECTIONS)}; by default, all")
    parser.add_argument("--quick", action="store_true",
                        help="a small, short run, to try the benchmark rather than to judge by")
    parser.add_argument("--directory", type=Path, default=Path("/var/tmp"),
                        help="where to put up to 2 GiB of scratch files (default: %(default)s)")
    arguments = parser.parse_args()
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"there is no section {name!r}; choose from {', '.join(SECTIONS)}")
    if not arguments.directory.is_dir():
        parser.error(f"{arguments.directory} is not a directory; create it, or name another")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    started_s = time.monotonic()
    rows = []
    report.print_heading(arguments.directory)
    for name in arguments.sections or SECTIONS:
        with tempfile.TemporaryDirectory(prefix="bench-", dir=arguments.directory) as directory:
            for row in SECTIONS[name](Plan(Path(directory).resolve(), arguments.quick)):
                report.print_row(row)
                rows.append(row)
    report.print_summary(rows, time.monotonic() - started_s, arguments.quick)


if __name__ == "__main__":
    main()
