"""A simulated Opal drive with a daemon on it, for the guest tests."""

import fcntl
import os
import struct
from typing import Any, Callable, Iterator, Optional

import pytest

from conformance.targets import DISK_ID, DriveTarget
from opalsim.config import Config
from opalsim.guest import Disk as Drive
from opalsim.guest import attached
from opalsim.ioctls import ADMIN1, LOCKED, READ_WRITE
from support import KIB, MIB, Daemon, pattern

START, LENGTH = 4 * MIB, 2 * MIB  # of the usual band
DATA = pattern(16 * KIB, seed=1)
KEY, NEW_KEY = "a key of the caller's", "a newer key of the caller's"

EXHAUSTIVE = os.environ.get("BANDD_EXHAUSTIVE") == "1"
exhaustive_only = pytest.mark.skipif(not EXHAUSTIVE, reason="slow: set BANDD_EXHAUSTIVE=1")

TABLE_OFFSETS = (96 * KIB, 100 * KIB)
TABLE_BYTES = 1536
_INTENT_KIND_AT = 64
_KEY_IN_KEYRING = 1
_LOCK_UNLOCK = 221


class Bench(DriveTarget):
    def __init__(self, daemon: Daemon, drive: Drive) -> None:
        self.drive, self.sim = drive, drive.sim
        super().__init__(daemon, lambda: drive.path, drive.power_cycle)

    def add_band(self, start_bytes: int = START, **fields: Any) -> Any:
        band = self.disk.create_band(offset=start_bytes, length=LENGTH, **fields)
        self.write(start_bytes, DATA)
        return band

    def has_data(self, start_bytes: int = START) -> bool:
        return self.read(start_bytes, len(DATA)) == DATA

    def locks(self, band: int = 1) -> tuple[str, str]:
        found = self.disk.band(band)
        return found["read_lock"], found["write_lock"]

    def pin(self, authority: str) -> bytes:
        return bytes.fromhex(self.sim.state()["authorities"][authority]["pin_hex"])

    def failed_logins(self) -> int:
        return sum(self.sim.counters()["failed_authentications"].values())

    def changes(self) -> list[tuple[str, str]]:
        """The calls since `reset_counters` that can alter the drive, as (method, target)."""
        return [(call["method"], call["target"]) for call in self.sim.history()
                if call["method"] not in ("StartSession", "Get", "EndSession")]

    def table_is_at_rest(self) -> bool:
        """Both copies agree, and hold no intent."""
        first, second = (self.sim.read_datastore(at, TABLE_BYTES) for at in TABLE_OFFSETS)
        return first == second and first.startswith(b"banddOPL") and not first[_INTENT_KIND_AT]

    def _set_lock_without_key(self, who: int, number: int, key_type: int, state: int) -> bool:
        request = bytearray(struct.pack("4xIBxB261xI4x", who, number, key_type, state))
        code = 1 << 30 | len(request) << 16 | ord("p") << 8 | _LOCK_UNLOCK
        with open(self.drive.path, "rb", buffering=0) as device:
            try:
                return not fcntl.ioctl(device, code, request)
            except OSError:
                return False

    def kernel_keyring_opens(self, who: int, number: int) -> bool:
        """Whether the key that the kernel keeps after a key change unlocks a range."""
        return self._set_lock_without_key(who, number, _KEY_IN_KEYRING, READ_WRITE)

    def lock_with_saved_key(self, number: int) -> bool:
        """Works only if the range's resume request holds a key that the drive accepts."""
        return self._set_lock_without_key(ADMIN1, number, 0, LOCKED)


def start_bench(new_daemon: Callable[..., Daemon], drive: Drive,
                config: Optional[dict[str, Any]] = None) -> Bench:
    return Bench(new_daemon(config, disks={DISK_ID: drive.path}), drive)


def as_new(drive: Drive) -> Drive:
    drive.sim.factory_reset()
    drive.wait_live()
    drive.drop_cache()
    return drive


@pytest.fixture(scope="session")
def shared_opal_drive(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Drive]:
    # Each request logs in once for each range, so few ranges halve the tests' time.
    with attached(tmp_path_factory.mktemp("drive"), Config(ranges=3)) as drive:
        yield drive


@pytest.fixture
def drive(shared_opal_drive: Drive) -> Drive:
    """As it left the factory."""
    return as_new(shared_opal_drive)


@pytest.fixture
def blank(new_daemon: Callable[..., Daemon], drive: Drive) -> Iterator[Bench]:
    """A new daemon on that drive."""
    yield start_bench(new_daemon, drive)
    drive.sim.clear_faults()


@pytest.fixture
def bench(blank: Bench) -> Bench:
    """Activated, with band 1 at START: it has a stored key, the label "data", and DATA."""
    blank.activate()
    blank.add_band(label="data")
    blank.sim.reset_counters()
    return blank
