"""User data: encrypted per range, and guarded by the locks and the shadow MBR."""
import os

from .config import Config
from .errors import Nvme, require
from .state import Range, State
from .storage import AllocationMap, SparseFile

_ZERO_STEP_BLOCKS = 256


def _crypt(row: Range, offset_bytes: int, data: bytes) -> bytes:
    """AES-256-CTR, counting from the start of the drive.

    Real drives use XTS, which here would cost one library call per block instead of one per
    command. Through the NVMe interface both look alike: another key yields noise.
    """
    # Slow to import in an emulated guest, and many tests never write a block.
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
    counter = (offset_bytes // 16).to_bytes(16, "big")
    cipher = Cipher(algorithms.AES(bytes.fromhex(row.key_hex)), modes.CTR(counter))
    return bytes(cipher.encryptor().update(data))


class Media:
    """The namespace's blocks. A refused command changes nothing."""

    def __init__(self, directory: str, config: Config, state: State, mbr: SparseFile) -> None:
        self._config, self._state, self._mbr = config, state, mbr
        self._image = SparseFile(os.path.join(directory, "media"), config.size_bytes)
        self.allocation = AllocationMap(os.path.join(directory, "allocation"))

    def _is_shadowed(self, lba: int) -> bool:
        return self._state.shadowing and lba * self._config.block_bytes < self._mbr.size_bytes

    def read(self, lba: int, blocks: int) -> bytes:
        """Deallocated blocks read as zeros under any key."""
        require(lba + blocks <= self._config.blocks, Nvme.LBA_OUT_OF_RANGE)
        unit = self._config.block_bytes
        if self._is_shadowed(lba):
            require(self._is_shadowed(lba + blocks - 1), Nvme.ACCESS_DENIED)
            return self._mbr.read(lba * unit, blocks * unit)
        segments = self._state.segments(lba, blocks)
        denied = [row.denies_read for _, _, row in segments]
        if self._state.shadowing and all(denied):
            return bytes(blocks * unit)  # so that firmware can scan a drive before it boots
        require(not any(denied), Nvme.ACCESS_DENIED)
        data = bytearray(blocks * unit)
        for first_lba, end_lba, row in segments:
            for low, high in self.allocation.extents(first_lba, end_lba):
                stored = self._image.read(low * unit, (high - low) * unit)
                data[(low - lba) * unit:(high - lba) * unit] = _crypt(row, low * unit, stored)
        return bytes(data)

    def _check_writable(self, lba: int, blocks: int) -> None:
        require(lba + blocks <= self._config.blocks, Nvme.LBA_OUT_OF_RANGE)
        locked = any(row.denies_write for _, _, row in self._state.segments(lba, blocks))
        require(not locked and not self._is_shadowed(lba), Nvme.ACCESS_DENIED)

    def write(self, lba: int, data: bytes) -> None:
        unit = self._config.block_bytes
        blocks = len(data) // unit
        self._check_writable(lba, blocks)
        for low, high, row in self._state.segments(lba, blocks):
            piece = data[(low - lba) * unit:(high - lba) * unit]
            self._image.write(low * unit, _crypt(row, low * unit, piece))
        self.allocation.mark(lba, lba + blocks, True)

    def write_zeroes(self, lba: int, blocks: int) -> None:
        """Store encrypted zeros, which stay allocated."""
        self._check_writable(lba, blocks)
        for done in range(0, blocks, _ZERO_STEP_BLOCKS):
            step = min(_ZERO_STEP_BLOCKS, blocks - done)
            self.write(lba + done, bytes(step * self._config.block_bytes))

    def deallocate(self, spans: list[tuple[int, int]]) -> None:
        """Drop every (LBA, blocks) span, or none of them."""
        for lba, blocks in spans:
            self._check_writable(lba, blocks)
        for lba, blocks in spans:
            self.allocation.mark(lba, lba + blocks, False)

    def clear(self) -> None:
        """Forget every block, whatever the locks say."""
        self.allocation.mark(0, self._config.blocks, False)
        self._image.clear()

    def close(self) -> None:
        self._image.close()
        self.allocation.close()
