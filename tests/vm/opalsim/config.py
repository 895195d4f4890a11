"""What is fixed when a drive is manufactured."""
from typing import NamedTuple

from .errors import SimulatorError, check_integer

MAX_PIN_BYTES = 32
ADMINS = 4

_BOUNDS = {
    "port": (0, 65535), "size_bytes": (4096, 1 << 43), "align_blocks": (1, 1 << 20),
    "ranges": (1, 64), "users": (1, 64), "try_limit": (0, 1 << 20),
    "session_timeout_ms": (0, 1 << 31), "datastore_bytes": (0, 1 << 30),
    "mbr_bytes": (4096, 1 << 30), "allocation_blocks": (0, 1 << 20), "lba_status_page": (1, 4096),
}
_TEXT_LIMITS = {"serial": 20, "model": 40, "nqn": 223, "msid": MAX_PIN_BYTES, "psid": MAX_PIN_BYTES}


class Config(NamedTuple):
    """One drive's settings; docs/opal-simulator.md describes each."""
    serial: str = "OPALSIM0001"
    model: str = "opalsim drive"
    nqn: str = ""
    port: int = 0
    size_bytes: int = 64 << 20
    block_bytes: int = 512
    namespace_uuid: bool = True
    opal: bool = True
    msid: str = "OPALSIM-FACTORY-MSID"
    psid: str = "OPALSIMPSID0123456789ABCDEFGHJKL"
    align_blocks: int = 8
    lowest_aligned_lba: int = 0
    ranges: int = 8
    users: int = 8
    try_limit: int = 5
    persistent_tries: bool = False
    session_timeout_ms: int = 0
    datastore_bytes: int = 10 << 20
    mbr_bytes: int = 1 << 20
    allocation_blocks: int = 8
    lba_status_page: int = 256
    zeroing_deallocates: bool = True

    @property
    def blocks(self) -> int:
        """The capacity in logical blocks."""
        return self.size_bytes // self.block_bytes

    @property
    def subsystem_nqn(self) -> str:
        """The name to connect to. The default differs per serial, so that drives can coexist."""
        return self.nqn or "nqn.2000-01.test.opalsim:" + "".join(
            char if char.isalnum() else f"-{ord(char):02x}" for char in self.serial)

    def check(self) -> None:
        """Raise SimulatorError, naming the setting, unless such a drive can exist."""
        for name, (lowest, highest) in _BOUNDS.items():
            check_integer(name, getattr(self, name), lowest, highest)
        check_integer("lowest_aligned_lba", self.lowest_aligned_lba, 0, self.align_blocks - 1)
        if self.block_bytes not in (512, 4096):
            raise SimulatorError(f"block_bytes is {self.block_bytes}; use 512 or 4096")
        for name in ("size_bytes", "mbr_bytes"):
            if getattr(self, name) % self.block_bytes:
                raise SimulatorError(
                    f"{name} is {getattr(self, name)}; use a multiple of {self.block_bytes}")
        for name, limit in _TEXT_LIMITS.items():
            text = getattr(self, name)
            if len(text) > limit or not (text.isascii() and text.isprintable()):
                raise SimulatorError(
                    f"{name} is {text!r}; use at most {limit} printable ASCII characters")
        if self.nqn and (not self.nqn.startswith("nqn.") or "," in self.nqn):
            raise SimulatorError(f"nqn is {self.nqn!r}; start it with 'nqn.' and use no comma")
