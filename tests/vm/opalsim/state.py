"""The Opal state that survives a power cycle, and the rules that keep it consistent."""
import json
import os
from dataclasses import dataclass, field

from .config import ADMINS, Config

POWER_CYCLE = 0  # a member of LockOnReset and DoneOnReset


def new_media_key() -> str:
    """An AES-256 key in hexadecimal."""
    return os.urandom(32).hex()


@dataclass
class Authority:
    """An Authority row together with its C_PIN row."""
    pin_hex: str = ""
    enabled: bool = False
    tries: int = 0


@dataclass
class Range:
    """A Locking row together with its media key."""
    start_lba: int = 0
    blocks: int = 0
    read_lock_enabled: bool = False
    write_lock_enabled: bool = False
    read_locked: bool = False
    write_locked: bool = False
    lock_on_reset: list[int] = field(default_factory=lambda: [POWER_CYCLE])
    key_hex: str = field(default_factory=new_media_key)

    @property
    def denies_read(self) -> bool:
        return self.read_lock_enabled and self.read_locked

    @property
    def denies_write(self) -> bool:
        return self.write_lock_enabled and self.write_locked


@dataclass
class MbrControl:
    """The switches of the shadow MBR."""
    enabled: bool = False
    done: bool = False
    done_on_reset: list[int] = field(default_factory=lambda: [POWER_CYCLE])


class State:
    """Both security providers' tables. A new State is that of a drive fresh from the factory."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.activated = False
        self.authorities = {"SID": Authority(config.msid.encode().hex(), enabled=True),
                            "PSID": Authority(config.psid.encode().hex(), enabled=True)}
        self.ranges: list[Range] = []
        self.aces: dict[str, list[str]] = {}  # the changeable ACEs, as postfix expressions
        self.mbr = MbrControl()
        self.reset_locking_sp()

    @property
    def owned(self) -> bool:
        """Whether SID's PIN differs from the MSID."""
        return self.authorities["SID"].pin_hex != self._config.msid.encode().hex()

    @property
    def shadowing(self) -> bool:
        """Whether the MBR table hides the first blocks."""
        return self.mbr.enabled and not self.mbr.done

    def reset_locking_sp(self) -> None:
        """Return the Locking SP to its factory state, which replaces every media key."""
        self.activated = False
        self.mbr = MbrControl()
        self.ranges = [Range() for _ in range(self._config.ranges + 1)]
        self.aces = {name: ["Admins"] for name in
                     ("ACE_MBRControl_Done", "ACE_DataStore_Get", "ACE_DataStore_Set")}
        for number in range(1, ADMINS + 1):
            self.authorities[f"Admin{number}"] = Authority(enabled=number == 1)
        for number in range(1, self._config.users + 1):
            self.authorities[f"User{number}"] = Authority()
            self.aces[f"ACE_C_PIN_User{number}"] = ["Admins", f"User{number}", "or"]
        for number in range(len(self.ranges)):
            for right in ("GenKey", "Get", "ReadLocked", "WriteLocked"):
                self.aces[f"ACE_Range{number}_{right}"] = ["Admins"]

    def reset_admin_sp(self) -> None:
        """Give up ownership."""
        self.authorities["SID"] = Authority(self._config.msid.encode().hex(), enabled=True)
        self.authorities["PSID"].tries = 0

    def activate(self) -> None:
        """Bring the Locking SP to life; Admin1 starts with SID's PIN."""
        if not self.activated:
            self.activated = True
            self.authorities["Admin1"].pin_hex = self.authorities["SID"].pin_hex

    def power_cycle(self) -> None:
        """Apply LockOnReset and DoneOnReset, and forget failed tries."""
        for row in self.ranges:
            if self.activated and POWER_CYCLE in row.lock_on_reset:
                row.read_locked = row.write_locked = True
        if POWER_CYCLE in self.mbr.done_on_reset:
            self.mbr.done = False
        if not self._config.persistent_tries:
            for authority in self.authorities.values():
                authority.tries = 0

    def bounds_problem(self, number: int, start_lba: int, blocks: int) -> str | None:
        """Why range `number` cannot have these bounds, or None if it can."""
        step, lowest = self._config.align_blocks, self._config.lowest_aligned_lba
        end_lba = start_lba + blocks
        # LBA 0 is always a valid edge, or the blocks below the lowest aligned one were unusable.
        if any(edge and (edge - lowest) % step for edge in (start_lba, end_lba)):
            return f"is misaligned; both ends must be 0, or {lowest} plus a multiple of {step}"
        if end_lba > self._config.blocks:
            return f"ends past the drive's {self._config.blocks} blocks"
        for other, row in enumerate(self.ranges):
            shared = min(end_lba, row.start_lba + row.blocks) - max(start_lba, row.start_lba)
            if other != number and shared > 0:
                return f"overlaps range {other}"
        return None

    def segments(self, lba: int, blocks: int) -> list[tuple[int, int, Range]]:
        """Cut a span at range boundaries into (first LBA, end LBA, governing range)."""
        end_lba = lba + blocks
        pieces = []
        for row in sorted((row for row in self.ranges if row.blocks), key=lambda r: r.start_lba):
            low, high = max(lba, row.start_lba), min(end_lba, row.start_lba + row.blocks)
            if low < high:
                pieces += [(lba, low, self.ranges[0]), (low, high, row)]
                lba = high
        pieces.append((lba, end_lba, self.ranges[0]))
        return [piece for piece in pieces if piece[0] < piece[1]]

    def to_json(self) -> str:
        """Everything, PINs and media keys included."""
        return json.dumps({"activated": self.activated, "authorities": self.authorities,
                           "ranges": self.ranges, "aces": self.aces, "mbr": self.mbr}, default=vars)

    def load_json(self, text: str) -> None:
        """The reverse of to_json."""
        saved = json.loads(text)
        self.activated = saved["activated"]
        self.authorities = {name: Authority(**row) for name, row in saved["authorities"].items()}
        self.ranges = [Range(**row) for row in saved["ranges"]]
        self.aces = saved["aces"]
        self.mbr = MbrControl(**saved["mbr"])
