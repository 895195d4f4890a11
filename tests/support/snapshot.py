"""Shows that a request changed nothing."""

import hashlib
import os
from contextlib import contextmanager
from typing import Any, Iterator

from .disk import Disk


def file_digest(path: str) -> str:
    """Covers a sparse file's data and where it lies, without reading the holes."""
    digest = hashlib.blake2b()
    with open(path, "rb", buffering=0) as file:
        size_bytes, at = os.fstat(file.fileno()).st_size, 0
        while at < size_bytes:
            hole = file.seek(at, os.SEEK_HOLE)
            digest.update(b"%d:" % at + os.pread(file.fileno(), hole - at, at))
            try:
                at = file.seek(hole, os.SEEK_DATA)
            except OSError:
                break
    return digest.hexdigest()


def snapshot(disk: Disk) -> dict[str, Any]:
    """What the API says of a virtual disk, and every byte of its file, the header included."""
    info = disk.info()
    return {"disk": info, "bands": disk.bands() if info["activated"] else None,
            "file": file_digest(info["path"])}


@contextmanager
def unchanged(disk: Disk) -> Iterator[None]:
    __tracebackhide__ = True
    before = snapshot(disk)
    yield
    assert snapshot(disk) == before, "the disk has changed"
