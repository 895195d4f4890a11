"""GET latency while one disk is trimmed and another derives keys, against the idle daemon."""

import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Callable, Iterator

from support import MIB, TIB, Daemon, Disk

from .harness import Connection, Plan, require, scatter
from .report import Row, at_most

PASSPHRASE = "a passphrase that needs Argon2"
# Requests sent back to back would crowd into the good moments, and hide a stall among them.
PAUSE_S = 0.001


def probe_us(daemon: Daemon, disk: Disk, is_over: Callable[[], bool]) -> list[float]:
    samples: list[float] = []
    with Connection(daemon) as connection:
        request = connection.encode("GET", disk.path)
        connection.exchange(request)
        while not samples or not is_over():
            samples.append(connection.time_ms(request) * 1000)
            time.sleep(PAUSE_S)
    return samples


def repeat_until(stop: threading.Event, daemon: Daemon, path: str, fields: object) -> None:
    with Connection(daemon) as connection:
        request = connection.encode("POST", path, fields)
        while not stop.is_set():
            connection.exchange(request)


def probe_under_load_us(daemon: Daemon, trimmed: Disk, unlock_path: str) -> list[float]:
    stop = threading.Event()
    with ThreadPoolExecutor() as pool, Connection(daemon) as connection:
        deriving = pool.submit(repeat_until, stop, daemon, unlock_path, {"key": PASSPHRASE})
        trimming = pool.submit(connection.exchange, connection.encode(
            "POST", f"{trimmed.path}/trim", {"entire": True, "confirm": trimmed.id}))
        try:
            samples = probe_us(daemon, trimmed, trimming.done)
        finally:
            stop.set()
        deriving.result()
        trimming.result()
    require(not trimmed.extents(), "the trim left data behind")
    return samples


def measure(plan: Plan) -> Iterator[Row]:
    idle: list[float] = []
    loaded: list[float] = []
    with plan.daemon() as daemon:
        trimmed = daemon.create_disk(size=TIB)
        keyed = daemon.create_disk(activate=True)
        band = keyed.create_band(length=MIB, key=PASSPHRASE)
        for _ in range(plan.choose(3, 1)):
            scatter(trimmed, plan.choose(20_000, 1000))
            end_s = time.monotonic() + plan.choose(1500, 300) / 1000
            idle += probe_us(daemon, trimmed, lambda: time.monotonic() > end_s)
            loaded += probe_under_load_us(daemon, trimmed,
                                          f"{keyed.path}/bands/{band['id']}/unlock")
    yield Row(f"p99 of {len(loaded):,} GETs during a 1 TiB trim and Argon2", "µs",
              statistics.quantiles(loaded, n=100, method="inclusive")[98], "idle",
              statistics.quantiles(idle, n=100, method="inclusive")[98], at_most(10))
