"""Linux's IOC_OPAL_* calls, for acting on a drive as some other tool would."""
import ctypes
import fcntl
import os
import struct
from typing import NamedTuple

ADMIN1 = 0  # `who`; N stands for UserN
READ_ONLY, READ_WRITE, LOCKED = 1, 2, 4
FLAG_SUPPORTED, FLAG_ACTIVATED, FLAG_LOCKED, FLAG_MBR_ENABLED = 0x01, 0x04, 0x08, 0x10
_IOW, _IOR = 1, 2
_DATASTORE_UID = bytes.fromhex("0000100100000000")
_TABLE_READ, _TABLE_WRITE = 1, 2


class OpalRefusal(Exception):
    """The ioctl returned a positive value: a TCG method status or an NVMe status."""

    def __init__(self, status: int) -> None:
        super().__init__(f"the drive answered {status:#x}")
        self.status = status


class RangeStatus(NamedTuple):
    """What IOC_OPAL_GET_LR_STATUS reports."""
    start_lba: int
    blocks: int
    read_lock_enabled: int
    write_lock_enabled: int
    state: int


def _key(pin: bytes, number: int = 0) -> bytes:
    return struct.pack("BB6x256s", number, len(pin), pin)


def _session(who: int, pin: bytes, number: int = 0) -> bytes:
    return struct.pack("4xI", who) + _key(pin, number)


class Opal:
    """One method per ioctl. `number` is a range's; errors of the kernel raise OSError."""

    def __init__(self, path: str) -> None:
        self._path = path

    def _call(self, code: int, argument: bytes, direction: int = _IOW) -> bytes:
        buffer = bytearray(argument)
        fd = os.open(self._path, os.O_RDONLY)
        try:
            request = direction << 30 | len(buffer) << 16 | ord("p") << 8 | code
            status = fcntl.ioctl(fd, request, buffer)
        finally:
            os.close(fd)
        if status:
            raise OpalRefusal(status)
        return bytes(buffer)

    def flags(self) -> int:
        return int(struct.unpack("I4x", self._call(236, bytes(8), _IOR))[0])

    def geometry(self) -> tuple[int, ...]:
        """Alignment required, block size, granularity, lowest aligned LBA."""
        return struct.unpack("B3xIQQ8x", self._call(238, bytes(32), _IOR))

    def take_ownership(self, pin: bytes) -> None:
        self._call(222, _key(pin))

    def activate(self, pin: bytes) -> None:
        self._call(223, _key(pin) + struct.pack("4xB11x", 1))

    def enable_user(self, admin_pin: bytes, user: int) -> None:
        self._call(225, _session(user, admin_pin))

    def grant(self, admin_pin: bytes, user: int, number: int) -> None:
        """Hand both lock bits of a range to a user."""
        for bit in (READ_ONLY, READ_WRITE):
            self._call(228, _session(user, admin_pin, number) + struct.pack("I4x", bit))

    def set_pin(self, who: int, pin: bytes, whose: int, new_pin: bytes) -> None:
        self._call(224, _session(who, pin) + _session(whose, new_pin))

    def set_up_range(self, admin_pin: bytes, number: int, start_lba: int, blocks: int) -> None:
        """Place a range and enable both of its locks."""
        self._call(227, struct.pack("QQII", start_lba, blocks, 1, 1)
                   + _session(ADMIN1, admin_pin, number))

    def set_lock(self, who: int, pin: bytes, number: int, state: int) -> None:
        self._call(221, _session(who, pin, number) + struct.pack("I4x", state))

    def range_status(self, who: int, pin: bytes, number: int) -> RangeStatus:
        reply = self._call(237, _session(who, pin, number) + bytes(32))
        return RangeStatus._make(struct.unpack("QQIII4x", reply[-32:]))

    def erase_range(self, admin_pin: bytes, number: int) -> None:
        self._call(231, _session(ADMIN1, admin_pin, number))

    def set_mbr_done(self, admin_pin: bytes, done: bool) -> None:
        self._call(233, _key(admin_pin) + struct.pack("B7x", done))

    def revert(self, sid_pin: bytes) -> None:
        self._call(226, _key(sid_pin))

    def revert_with_psid(self, psid: bytes) -> None:
        self._call(232, _key(psid))

    def revert_locking(self, admin_pin: bytes, keep_global_key: bool) -> None:
        self._call(240, _key(admin_pin) + struct.pack("I4x", keep_global_key))

    def _transfer(self, admin_pin: bytes, offset_bytes: int, data: bytes, flags: int) -> bytes:
        buffer = ctypes.create_string_buffer(data, len(data))
        self._call(235, _key(admin_pin) + struct.pack(
            "Q8sQQQ8x", ctypes.addressof(buffer), _DATASTORE_UID, offset_bytes, len(data), flags))
        return buffer.raw

    def read_datastore(self, admin_pin: bytes, offset_bytes: int, size_bytes: int) -> bytes:
        return self._transfer(admin_pin, offset_bytes, bytes(size_bytes), _TABLE_READ)

    def write_datastore(self, admin_pin: bytes, offset_bytes: int, data: bytes) -> None:
        self._transfer(admin_pin, offset_bytes, data, _TABLE_WRITE)
