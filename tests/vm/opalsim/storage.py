"""The kinds of file in a drive's directory. They outlive the process, but are never synced."""
import os
import struct
from bisect import bisect_left, bisect_right

_CHANGE = struct.Struct("<QQ?")


def replace_file(path: str, content: bytes) -> None:
    """Write a file so that a killed process leaves either the old or the new content."""
    with open(path + ".new", "wb") as file:
        file.write(content)
    os.replace(path + ".new", path)


class SparseFile:
    """A fixed number of bytes that start out as zeros."""

    def __init__(self, path: str, size_bytes: int) -> None:
        self.size_bytes = size_bytes
        self._fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        os.ftruncate(self._fd, size_bytes)

    def read(self, offset_bytes: int, size_bytes: int) -> bytes:
        return os.pread(self._fd, size_bytes, offset_bytes)

    def write(self, offset_bytes: int, data: bytes) -> None:
        done = 0
        while done < len(data):
            done += os.pwrite(self._fd, data[done:], offset_bytes + done)

    def clear(self) -> None:
        os.ftruncate(self._fd, 0)
        os.ftruncate(self._fd, self.size_bytes)

    def close(self) -> None:
        os.close(self._fd)


class AllocationMap:
    """The set of written LBAs, kept as extents so that its cost does not grow with the drive."""

    def __init__(self, path: str) -> None:
        self._edges: list[int] = []  # ascending; even entries open an extent, odd ones close it
        if os.path.exists(path):
            with open(path, "rb") as file:
                journal = file.read()
            for change in _CHANGE.iter_unpack(journal[:len(journal) - len(journal) % _CHANGE.size]):
                self._apply(*change)
        replace_file(path, b"".join(_CHANGE.pack(*run, True) for run in self.extents(0, 1 << 64)))
        self._journal = open(path, "ab", buffering=0)

    def _apply(self, lba: int, end_lba: int, allocated: bool) -> bool:
        left, right = bisect_left(self._edges, lba), bisect_right(self._edges, end_lba)
        edges = [edge for edge, index in ((lba, left), (end_lba, right)) if index % 2 != allocated]
        changed = self._edges[left:right] != edges
        self._edges[left:right] = edges
        return changed

    def mark(self, lba: int, end_lba: int, allocated: bool) -> None:
        """Allocate or deallocate the LBAs from `lba` up to, not including, `end_lba`."""
        if lba < end_lba and self._apply(lba, end_lba, allocated):
            self._journal.write(_CHANGE.pack(lba, end_lba, allocated))

    def extents(self, lba: int, end_lba: int) -> list[tuple[int, int]]:
        """The allocated (first LBA, end LBA) runs, clipped to a span."""
        first, last = bisect_right(self._edges, lba) & ~1, bisect_left(self._edges, end_lba)
        return [(max(lba, self._edges[at]), min(end_lba, self._edges[at + 1]))
                for at in range(first, last, 2)]

    def close(self) -> None:
        self._journal.close()
