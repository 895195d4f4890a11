"""Stops a daemon's changes in their tracks, for tests of what happens meanwhile."""

import os
from contextlib import contextmanager
from typing import Iterator

from .daemon import Daemon


@contextmanager
def changes_held(daemon: Daemon) -> Iterator[None]:
    """Every fault point waits until the block ends, because its `arm` file is an open pipe."""
    path = daemon.faults.directory / "arm"
    os.mkfifo(path)
    pipe = os.open(path, os.O_RDWR)
    try:
        yield
    finally:
        path.unlink()
        os.close(pipe)
