"""Drives as other tools leave them."""
import hashlib
import os
from typing import Sequence

from .config import MAX_PIN_BYTES
from .drive import Drive
from .errors import SimulatorError, check_integer
from .state import Authority, Range, State

TOOLS = ("sedutil", "nvme-cli", "cryptsetup", "owner-only")
# PBKDF2 hash and rounds: the original sedutil, the ChubbyAnt fork, the ladar fork.
_HASHES = {"sedutil-sha1": ("sha1", 75_000), "sedutil-sha512": ("sha512", 500_000),
           "sedutil-sha512-75000": ("sha512", 75_000)}
SCHEMES = ("raw", *_HASHES)
SHADOW_SECTOR = b"opalsim shadow MBR".ljust(510, b"\0") + b"\x55\xaa"


def derive_pin(password: bytes, scheme: str, serial: str) -> bytes:
    """The bytes that a tool sends for a password. sedutil salts with the padded serial field."""
    if scheme not in SCHEMES:
        raise SimulatorError(f"there is no scheme {scheme!r}; use one of {', '.join(SCHEMES)}")
    if scheme == "raw":
        check_integer("the length of a raw password", len(password), 1, MAX_PIN_BYTES)
        return password
    digest, rounds = _HASHES[scheme]
    return hashlib.pbkdf2_hmac(digest, password, serial.encode().ljust(20), rounds, MAX_PIN_BYTES)


def enable_shadow_mbr(drive: Drive, done: bool) -> None:
    """Load a recognisable boot sector into the MBR table and switch it on."""
    drive.byte_tables["MBR"].write(0, SHADOW_SECTOR)
    drive.state.mbr.enabled, drive.state.mbr.done = True, done


def place_range(state: State, number: int, start_lba: int, blocks: int) -> None:
    """Set a range's bounds under the same rules as the Set method, but explain a refusal."""
    check_integer("the range number", number, 1, len(state.ranges) - 1)
    check_integer("start_lba", start_lba, 0, 1 << 63)
    check_integer("blocks", blocks, 0, 1 << 63)
    if problem := state.bounds_problem(number, start_lba, blocks):
        raise SimulatorError(f"range {number} ({blocks} blocks from LBA {start_lba}) {problem}")
    state.ranges[number].start_lba, state.ranges[number].blocks = start_lba, blocks


def _enable_locking(row: Range, locked: bool) -> None:
    row.read_lock_enabled = row.write_lock_enabled = True
    row.read_locked = row.write_locked = locked


def _grant_to_user(state: State, number: int) -> None:
    """cryptsetup gives range N to User(N+1), whose PIN is part of the volume key."""
    user = f"User{number + 1}"
    if user not in state.authorities:
        raise SimulatorError(f"range {number} needs {user}; make the drive with more users")
    state.authorities[user] = Authority(os.urandom(MAX_PIN_BYTES).hex(), enabled=True)
    state.aces[f"ACE_Range{number}_ReadLocked"] = [user]
    state.aces[f"ACE_Range{number}_WriteLocked"] = [user]
    state.aces[f"ACE_Range{number}_Get"] = ["Admin1", user, "or"]


def _check(drive: Drive, tool: str, has_ranges: bool, needs_locking: bool) -> None:
    if tool not in TOOLS:
        raise SimulatorError(f"there is no preset {tool!r}; use one of {', '.join(TOOLS)}")
    if drive.state.owned or drive.state.activated:
        raise SimulatorError("the drive already has an owner; do a factory reset first")
    if tool == "cryptsetup" and not has_ranges:
        raise SimulatorError("cryptsetup never uses the global range; give at least one range")
    if tool == "nvme-cli" and has_ranges:
        raise SimulatorError("nvme-cli uses only the global range; give no ranges")
    if tool == "owner-only" and (has_ranges or needs_locking):
        raise SimulatorError("owner-only leaves locking off; give no ranges, lock or shadow MBR")


def apply_preset(drive: Drive, tool: str, pin: bytes, ranges: Sequence[Sequence[int]],
                 shadow_mbr: bool, locked: bool) -> None:
    """Set up an unowned drive. Ranges are (start LBA, blocks), numbered from 1."""
    _check(drive, tool, bool(ranges), shadow_mbr or locked)
    draft = State(drive.config)  # so that a refused range changes nothing
    draft.load_json(drive.state.to_json())
    draft.authorities["SID"] = Authority(pin.hex(), enabled=True)
    if tool != "owner-only":
        draft.activate()
        if not ranges:
            _enable_locking(draft.ranges[0], locked)
    for number, (start_lba, blocks) in enumerate(ranges, 1):
        place_range(draft, number, start_lba, blocks)
        if blocks:
            _enable_locking(draft.ranges[number], locked)
        if blocks and tool == "cryptsetup":
            _grant_to_user(draft, number)
    drive.state.load_json(draft.to_json())
    if shadow_mbr:
        enable_shadow_mbr(drive, done=not locked)
