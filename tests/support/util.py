"""Paths, sizes, test data and waiting."""

import os
import random
import time
from pathlib import Path
from typing import Callable, Optional, TypeVar

KIB, MIB, GIB, TIB = 1 << 10, 1 << 20, 1 << 30, 1 << 40

CHECKOUT = Path(__file__).resolve().parents[2]
BUILD_DIR = CHECKOUT / (os.environ.get("BANDD_BUILD_DIR") or "build/asan")
IN_GUEST = "bandd_rig=guest" in Path("/proc/cmdline").read_text().split()

# Only a failing test waits this long, so it allows for a busy machine or an emulated one.
DEADLINE_S = 300.0 if IN_GUEST else 90.0
MAX_PAUSE_S = 0.2

T = TypeVar("T")


def wait_until(probe: Callable[[], Optional[T]], what: str = "the condition",
               timeout_s: float = DEADLINE_S, max_pause_s: float = MAX_PAUSE_S) -> T:
    """Returns the first true value that `probe` gives."""
    deadline = time.monotonic() + timeout_s
    pause_s = min(0.005, max_pause_s)
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout_s:g} s for {what}")
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.5, max_pause_s)
    return value


def pattern(size_bytes: int, seed: int = 0) -> bytes:
    """Reproducible data in which no two sectors are alike."""
    return random.Random(seed).randbytes(size_bytes)
