"""A disk under test: its API, its data as a user reaches it, and its power switch."""

import errno
import mmap
import os
from abc import ABC, abstractmethod
from typing import Callable

from support import MIB, Daemon, Disk, wait_until

SIZE_BYTES = 64 * MIB  # the suite stays within this
DISK_ID = "drive"

# What NVMe and SATA drivers make of a locked range.
_REFUSALS = (errno.ENODATA, errno.EIO, errno.EACCES)


class Target(ABC):
    provider: str

    def __init__(self, daemon: Daemon) -> None:
        self.daemon = daemon
        self.disk: Disk = daemon.disk(DISK_ID)

    def activate(self) -> None:
        self.disk.post("/activate").expect(200)

    @abstractmethod
    def read(self, offset_bytes: int, size_bytes: int) -> bytes: ...

    @abstractmethod
    def write(self, offset_bytes: int, data: bytes) -> None: ...

    @abstractmethod
    def can_read(self, offset_bytes: int) -> bool:
        """False if a lock refuses the read; any other failure raises."""

    @abstractmethod
    def can_write(self, offset_bytes: int) -> bool:
        """Really writes 4096 bytes."""

    @abstractmethod
    def power_cycle(self) -> None:
        """As a reboot would: the disk loses power, and the daemon starts anew."""

    def restart(self, kill: bool = False, meanwhile: Callable[[], object] = lambda: None) -> None:
        if kill:
            self.daemon.kill()
        elif self.daemon.process:
            self.daemon.stop()
        meanwhile()
        self.daemon.start()
        self.wait_ready()

    def wait_ready(self) -> None:
        wait_until(lambda: bool(self.disk.info()["state"] == "ready"), "the disk to be ready")


class SoftwareTarget(Target):
    """A virtual disk, reached through NBD."""

    provider = "software"

    def __init__(self, daemon: Daemon, sector_bytes: int) -> None:
        daemon.create_disk(DISK_ID, SIZE_BYTES, sector_size=sector_bytes)
        super().__init__(daemon)

    def read(self, offset_bytes: int, size_bytes: int) -> bytes:
        return self.disk.read(offset_bytes, size_bytes)

    def write(self, offset_bytes: int, data: bytes) -> None:
        self.disk.write(offset_bytes, data)

    def can_read(self, offset_bytes: int) -> bool:
        return self.disk.can_read(offset_bytes)

    def can_write(self, offset_bytes: int) -> bool:
        return self.disk.can_write(offset_bytes)

    def power_cycle(self) -> None:
        self.restart()


class DriveTarget(Target):
    """An Opal drive, reached with direct I/O. `find_node` says where it is now."""

    provider = "opal"

    def __init__(self, daemon: Daemon, find_node: Callable[[], str],
                 cycle_power: Callable[[], object]) -> None:
        super().__init__(daemon)
        self._find_node = find_node
        self._cycle_power = cycle_power

    def _transfer(self, flags: int, transfer: Callable[[int], int], size_bytes: int) -> None:
        fd = os.open(self._find_node(), flags | os.O_DIRECT)
        try:
            if transfer(fd) != size_bytes:
                raise OSError(errno.ERANGE, "short transfer")
        finally:
            os.close(fd)

    def read(self, offset_bytes: int, size_bytes: int) -> bytes:
        with mmap.mmap(-1, size_bytes) as aligned:
            self._transfer(os.O_RDONLY, lambda fd: os.preadv(fd, [aligned], offset_bytes),
                           size_bytes)
            return aligned[:]

    def write(self, offset_bytes: int, data: bytes) -> None:
        with mmap.mmap(-1, len(data)) as aligned:
            aligned[:] = data
            self._transfer(os.O_WRONLY | os.O_SYNC,
                           lambda fd: os.pwritev(fd, [aligned], offset_bytes), len(data))

    def can_read(self, offset_bytes: int) -> bool:
        return _permitted(lambda: self.read(offset_bytes, 4096))

    def can_write(self, offset_bytes: int) -> bool:
        return _permitted(lambda: self.write(offset_bytes, b"w" * 4096))

    def power_cycle(self) -> None:
        self.restart(meanwhile=self._cycle_power)


def _permitted(transfer: Callable[[], object]) -> bool:
    try:
        transfer()
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
        return False
    return True
