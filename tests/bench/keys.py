"""Durable band changes with a stored key, against one write and fsync in the same directory."""

import os
from typing import BinaryIO, Iterator

from support import MIB, TIB, pattern

from .harness import BLOCK_BYTES, Connection, Plan, interleave, time_ms
from .report import Row, at_most

BAND_BYTES = {"1 MiB": MIB, "1 TiB": TIB}


def write_and_sync(file: BinaryIO, block: bytes, whence: int) -> None:
    file.seek(0, whence)
    file.write(block)
    os.fsync(file.fileno())


def measure(plan: Plan) -> Iterator[Row]:
    block = pattern(BLOCK_BYTES)
    with plan.daemon() as daemon, Connection(daemon) as connection, \
            open(plan.directory / "synced", "wb", buffering=0) as file:
        disk = daemon.create_disk(size=2 * TIB, activate=True)
        paths = {size: f"{disk.path}/bands/{disk.create_band(length=length_bytes)['id']}"
                 for size, length_bytes in BAND_BYTES.items()}

        def change_ms(size: str, action: str) -> float:
            # Locking what is locked already would be no work.
            if before := {"lock": "unlock", "unlock": "lock"}.get(action):
                connection.exchange(connection.encode("POST", f"{paths[size]}/{before}"))
            return connection.time_ms(connection.encode("POST", f"{paths[size]}/{action}"))

        for action in ("lock", "unlock", "rekey"):
            times = interleave(plan.choose(200, 10), {
                "1 MiB": lambda: change_ms("1 MiB", action),
                "1 TiB": lambda: change_ms("1 TiB", action),
                "fsync": lambda: time_ms(lambda: write_and_sync(file, block, os.SEEK_END))})
            for size in BAND_BYTES:
                yield Row(f"{action.capitalize()} of a {size} band", "ms", times[size],
                          "append and fsync", times["fsync"], at_most(5))

        # The cheapest fsync there is, since no metadata changes.
        times = interleave(plan.choose(200, 10), {
            "lock": lambda: change_ms("1 TiB", "lock"),
            "fsync": lambda: time_ms(lambda: write_and_sync(file, block, os.SEEK_SET))})
        yield Row("Lock of a 1 TiB band", "ms", times["lock"], "overwrite and fsync",
                  times["fsync"])
