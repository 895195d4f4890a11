"""Level 0 Discovery: what a drive tells anybody without a session."""
import struct

from .config import ADMINS, Config
from .state import State

COM_ID = 0x1000


def _locking_flags(state: State) -> int:
    supported, media_encryption = 0x01, 0x08
    locked = any(row.denies_read or row.denies_write for row in state.ranges)
    return (supported | state.activated << 1 | locked << 2 | media_encryption
            | state.mbr.enabled << 4 | state.mbr.done << 5)


def level0(config: Config, state: State, block_bytes: int, sid_blocked: bool) -> bytes:
    """The reply, with `block_bytes` as the block size that the Opal firmware believes in."""
    features = {
        0x001: struct.pack("B11x", 0x11),  # TPer: synchronous, streaming
        0x002: struct.pack("B11x", _locking_flags(state)),
        0x003: struct.pack(">B7xIQQ", config.align_blocks > 1, block_bytes, config.align_blocks,
                           config.lowest_aligned_lba),
        0x202: struct.pack(">2xHII", 1, config.datastore_bytes, 1),
        # Opal 2: one ComID, I/O may cross ranges, SID starts as the MSID and reverts to it.
        0x203: struct.pack(">HHBHH7x", COM_ID, 1, 0, ADMINS, config.users),
        0x402: struct.pack("B11x", state.owned | sid_blocked << 1),
    }
    body = b"".join(struct.pack(">HBB", code, 0x10, len(data)) + data
                    for code, data in features.items())
    return struct.pack(">II40x", 44 + len(body), 1) + body
