"""The NVMe Get LBA Status command."""
import struct

from .config import Config
from .errors import Nvme, require
from .storage import AllocationMap

_ALLOCATED, _UNRECOVERABLE = 0x02, (0x10, 0x11)
_MORE_REMAIN, _COMPLETE = 1, 2
_HEADER, _DESCRIPTOR = struct.Struct("<IB3x"), struct.Struct("<QI4x")
_MAX_DESCRIPTOR_BLOCKS = 1 << 32


def _allocated_units(allocation: AllocationMap, unit: int, lba: int,
                     end_lba: int) -> list[tuple[int, int]]:
    """Runs of tracking units that hold any allocated block, clipped to the span."""
    runs: list[tuple[int, int]] = []
    for low, high in allocation.extents(lba - lba % unit, end_lba + -end_lba % unit):
        low, high = max(lba, low - low % unit), min(end_lba, high + -high % unit)
        if runs and low <= runs[-1][1]:
            low = runs.pop()[0]
        runs.append((low, high))
    return [(first, min(high, first + _MAX_DESCRIPTOR_BLOCKS))
            for low, high in runs for first in range(low, high, _MAX_DESCRIPTOR_BLOCKS)]


def lba_status(config: Config, allocation: AllocationMap, lba: int, dword12: int,
               dword13: int) -> bytes:
    """The descriptor list. No block of a simulated drive is ever unrecoverable."""
    room_bytes, action, blocks = (dword12 + 1) * 4, dword13 >> 24, dword13 & 0xFFFF
    require(action == _ALLOCATED or action in _UNRECOVERABLE, Nvme.INVALID_FIELD)
    require(room_bytes >= _HEADER.size, Nvme.INVALID_FIELD)
    end_lba = lba + blocks if blocks else config.blocks
    require(lba < end_lba <= config.blocks, Nvme.LBA_OUT_OF_RANGE)
    runs = []
    if action == _ALLOCATED:
        runs = _allocated_units(allocation, config.allocation_blocks, lba, end_lba)
    page = runs[:min(config.lba_status_page, (room_bytes - _HEADER.size) // _DESCRIPTOR.size)]
    header = _HEADER.pack(len(page), _MORE_REMAIN if len(page) < len(runs) else _COMPLETE)
    # A descriptor's block count is zero-based.
    return header + b"".join(_DESCRIPTOR.pack(low, high - low - 1) for low, high in page)
