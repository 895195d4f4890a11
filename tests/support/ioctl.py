"""Builds and parses Windows storage IOCTL buffers, from their specification and not from our C.

    disk.ioctl(ioctl.create_band(0, MIB, key=b"a long secret")).expect(Status.SUCCESS)
    entries = ioctl.parse_bands(disk.ioctl(ioctl.enumerate_bands()).expect())

A key of None has offset 0, and b"" is an AUTH_KEY with KeySize 0. Capitalised keywords overwrite
fields of the fixed structure, and `layout` moves the parts, for buffers that are odd or wrong.
"""

import struct
from enum import IntEnum
from typing import Any, Mapping, NamedTuple, Optional, Sequence

from . import ioctl_structs as structs
from .ioctl_structs import Struct


class Code(IntEnum):
    QUERY_CAPABILITIES = 0x002D1480
    ACTIVATE = 0x002DD484
    REVERT = 0x002DD488
    ENUMERATE_BANDS = 0x002D148C
    CREATE_BAND = 0x002DD490
    SET_BAND_LOCATION = 0x002DD494
    SET_BAND_SECURITY = 0x002DD498
    GET_BAND_METADATA = 0x002D149C
    SET_BAND_METADATA = 0x002DD4A0
    DELETE_BAND = 0x002DD4A4
    ERASE_BAND = 0x002DD4A8
    SET_SID = 0x002DD4AC
    ERASE_ALL_BANDS = 0x002DD4B0
    RELINQUISH_SILO = 0x0046C800
    MANAGE_DATA_SET_ATTRIBUTES = 0x002D9404
    QUERY_PROPERTY = 0x002D1400
    GET_LENGTH_INFO = 0x0007405C


class Status(IntEnum):
    SUCCESS = 0
    BUFFER_OVERFLOW = 0x80000005
    UNSUCCESSFUL = 0xC0000001
    INFO_LENGTH_MISMATCH = 0xC0000004
    INVALID_PARAMETER = 0xC000000D
    INVALID_DEVICE_REQUEST = 0xC0000010
    CONFLICTING_ADDRESSES = 0xC0000018
    ACCESS_DENIED = 0xC0000022
    BUFFER_TOO_SMALL = 0xC0000023
    INSUFFICIENT_RESOURCES = 0xC000009A
    DEVICE_DATA_ERROR = 0xC000009C
    NOT_SUPPORTED = 0xC00000BB
    DEVICE_CONFIGURATION_ERROR = 0xC0000182
    INVALID_DEVICE_STATE = 0xC0000184
    IO_DEVICE_ERROR = 0xC0000185
    INVALID_BUFFER_SIZE = 0xC0000206
    NOT_FOUND = 0xC0000225
    TRIM_READ_ZERO_NOT_SUPPORTED = 0xC0000472


PERSISTENT_UNLOCK, NONPERSISTENT_UNLOCK, PERSISTENT_LOCK = 1, 2, 3
CAPS_ACTIVATED, CAPS_BANDCROSSING_SUPPORTED, CAPS_SID_SECURED = 1, 2, 4
ACTIVATE_DISABLE_SID, ACTIVATE_IGNORE_POLICY, REVERT_PSID_AUTHKEY = 1, 2, 1
ENUM_ALL_BANDS, REPORT_CRYPTO_ALGO = 1, 2
AUTHKEY_CACHING = ERASE_BEFORE_DELETE = 1
BY_START = 0xFFFFFFFF

TRIM, WRITE_ZEROES, NOTIFICATION, ALLOCATION = 1, 0x19, 0x80000002, 0x80000005
ENTIRE_DATA_SET_RANGE = 1
TRIM_NOT_FS_ALLOCATED, TRIM_BYPASS_RZAT, CONSOLIDATEABLE_ONLY = 0x80000000, 0x40000000, 0x40000000
STATE_V1, STATE_V2 = 32, 40
PAGE_FILE_GUID = bytes.fromhex("a1640a0dfc38b84d9fe73f4352cd7c5c")

DEVICE_PROPERTY, ALIGNMENT_PROPERTY, TRIM_PROPERTY, PROVISIONING_PROPERTY = 0, 6, 8, 11

Key = Optional[bytes]
Ranges = Sequence[tuple[int, int]]


class Request(NamedTuple):
    code: int
    input: bytes = b""
    output_bytes: int = 0

    def offering(self, output_bytes: int) -> "Request":
        return self._replace(output_bytes=output_bytes)

    def cut(self, input_bytes: int) -> "Request":
        """Keeps that many bytes of the input, or drops them from its end if negative."""
        return self._replace(input=self.input[:input_bytes])


class Answer(NamedTuple):
    output: bytes
    status: int
    information: int

    def expect(self, status: Status = Status.SUCCESS) -> bytes:
        __tracebackhide__ = True
        names = {known.value: known.name for known in Status}
        assert self.status == status, (
            f"expected {status.name}, got {names.get(self.status, hex(self.status))}")
        return self.output


class Layout(NamedTuple):
    """Where the parts go. By default in the documented order, aligned, with nothing between."""

    reverse: bool = False
    aligned: bool = True
    gap_bytes: int = 0
    trailing_bytes: int = 0


def _assemble(header: Struct, values: Mapping[str, Any],
              parts: Mapping[str, tuple[Optional[bytes], int]], layout: Layout = Layout(),
              **overrides: Any) -> bytes:
    """`parts` maps each offset field to the part's bytes, if it is present, and alignment."""
    tail, offsets = b"", {}
    for field in reversed(list(parts)) if layout.reverse else parts:
        part, alignment = parts[field]
        if part is not None:
            tail += b"\xEE" * layout.gap_bytes
            tail += bytes(-(header.size_bytes + len(tail)) % alignment if layout.aligned else 0)
            offsets[field] = header.size_bytes + len(tail)
            tail += part
    return header.pack(**{**values, **offsets, **overrides}) + tail + (
        b"\xEE" * layout.trailing_bytes)


def _key(key: Key) -> tuple[Optional[bytes], int]:
    return None if key is None else struct.pack("<I", len(key)) + key, 4


def location(start: int, size: int, metadata: bytes = b"", **fields: Any) -> bytes:
    return structs.LOCATION.pack(BandStart=start, BandSize=size, Metadata=metadata, **fields)


def security(read_lock: int, write_lock: int, metadata: bytes = b"", **fields: Any) -> bytes:
    return structs.SECURITY.pack(ReadLock=read_lock, WriteLock=write_lock, Metadata=metadata,
                                 **fields)


def query_capabilities() -> Request:
    return Request(Code.QUERY_CAPABILITIES, b"", structs.CAPABILITIES.size_bytes)


def activate(key: Key = None, **extra: Any) -> Request:
    return Request(Code.ACTIVATE,
                   _assemble(structs.ACTIVATE_REVERT, {}, {"AuthKeyOffset": _key(key)}, **extra))


def revert(key: Key = None, **extra: Any) -> Request:
    return activate(key, **extra)._replace(code=Code.REVERT)


def enumerate_bands(band: Optional[int] = None, **extra: Any) -> Request:
    """All bands, unless one is selected."""
    values = {"Flags": ENUM_ALL_BANDS} if band is None else {"BandId": band}
    return Request(Code.ENUMERATE_BANDS, _assemble(structs.ENUMERATE, values, {}, **extra), 32768)


def create_band(start: int, size: int, key: Key = None, locks: Optional[bytes] = None,
                place: Optional[bytes] = None, **extra: Any) -> Request:
    """`locks` is a `security`; `place` is a `location` that stands in for start and size."""
    parts = {"BandLocationInfoOffset": (place or location(start, size), 8),
             "BandSecurityInfoOffset": (locks, 4), "AuthKeyOffset": _key(key)}
    return Request(Code.CREATE_BAND, _assemble(structs.CREATE, {}, parts, **extra), 4)


def set_location(band: int, place: bytes, key: Key = None, **extra: Any) -> Request:
    parts = {"AuthKeyOffset": _key(key), "BandLocationInfoOffset": (place, 8)}
    return Request(Code.SET_BAND_LOCATION,
                   _assemble(structs.SET_LOCATION, {"BandId": band}, parts, **extra))


def set_security(band: int, key: Key = None, new_key: Key = None, locks: Optional[bytes] = None,
                 **extra: Any) -> Request:
    parts = {"CurrentAuthKeyOffset": _key(key), "NewAuthKeyOffset": _key(new_key),
             "BandSecurityInfoOffset": (locks, 4)}
    return Request(Code.SET_BAND_SECURITY,
                   _assemble(structs.SET_SECURITY, {"BandId": band}, parts, **extra))


def get_metadata(band: int, offset: int, size: int, **extra: Any) -> Request:
    values = {"BandId": band, "MetadataOffset": offset, "MetadataSize": size}
    return Request(Code.GET_BAND_METADATA, _assemble(structs.GET_METADATA, values, {}, **extra),
                   size)


def set_metadata(band: int, offset: int, data: bytes, key: Key = None, **extra: Any) -> Request:
    values = {"BandId": band, "MetadataOffset": offset, "MetadataSize": len(data)}
    parts = {"BufferOffset": (data, 1), "AuthKeyOffset": _key(key)}
    return Request(Code.SET_BAND_METADATA, _assemble(structs.SET_METADATA, values, parts, **extra))


def delete_band(band: int, key: Key = None, **extra: Any) -> Request:
    return Request(Code.DELETE_BAND, _assemble(structs.DELETE, {"BandId": band},
                                               {"AuthKeyOffset": _key(key)}, **extra))


def erase_band(band: int, new_key: Key = None, **extra: Any) -> Request:
    return Request(Code.ERASE_BAND, _assemble(structs.ERASE, {"BandId": band},
                                              {"NewAuthKeyOffset": _key(new_key)}, **extra))


def set_sid(key: Key, new_key: Key, **extra: Any) -> Request:
    parts = {"CurrentSidPinOffset": _key(key), "NewSidPinOffset": _key(new_key)}
    return Request(Code.SET_SID, _assemble(structs.SET_SID, {}, parts, **extra))


def dsm(action: int, ranges: Ranges = (), block: Optional[bytes] = None, **extra: Any) -> Request:
    packed = b"".join(struct.pack("<qQ", *pair) for pair in ranges)
    values = {"Action": action, "ParameterBlockLength": len(block or b""),
              "DataSetRangesLength": len(packed)}
    parts = {"ParameterBlockOffset": (block, 4), "DataSetRangesOffset": (packed or None, 8)}
    return Request(Code.MANAGE_DATA_SET_ATTRIBUTES,
                   _assemble(structs.DSM_INPUT, values, parts, **extra))


def allocation(start: int, length: int, version: Optional[int] = None, **extra: Any) -> Request:
    """Without a version there is no parameter block."""
    block = None if version is None else allocation_parameters(version)
    return dsm(ALLOCATION, [(start, length)], block, **extra).offering(65536)


def allocation_parameters(version: int, **fields: int) -> bytes:
    return structs.ALLOCATION_PARAMETERS.pack(**{"Version": 1, "OutputVersion": version, **fields})


def notification_parameters(flags: int, guids: Sequence[bytes] = (PAGE_FILE_GUID,)) -> bytes:
    return struct.pack("<III", 12 + 16 * len(guids), flags, len(guids)) + b"".join(guids)


def query_property(property_id: int, query_type: int = 0) -> Request:
    return Request(Code.QUERY_PROPERTY, struct.pack("<II4x", property_id, query_type), 1024)


def get_length() -> Request:
    return Request(Code.GET_LENGTH_INFO, b"", 8)


class Band(NamedTuple):
    id: int
    start: int
    size: int
    read_lock: int
    write_lock: int
    location_metadata: bytes
    security_metadata: bytes
    algorithm_type: int
    oid: bytes  # with its NUL


def parse_bands(output: bytes) -> list[Band]:
    table = structs.BAND_TABLE.unpack(output)
    bands = []
    for index in range(table["BandTableEntryCount"]):
        at = table["BandTableOffset"] + index * table["BandTableEntrySize"]
        place, locks = structs.LOCATION.unpack(output, at + 8), structs.SECURITY.unpack(
            output, at + 64)
        oid_at = at + 64 + locks["OidOffset"]
        assert bool(locks["OidOffset"]) == bool(locks["OidLength"]), locks
        bands.append(Band(struct.unpack_from("<I", output, at)[0], place["BandStart"],
                          place["BandSize"], locks["ReadLock"], locks["WriteLock"],
                          place["Metadata"], locks["Metadata"], locks["CryptoAlgoIdType"],
                          output[oid_at:oid_at + locks["OidLength"]]))
    return bands


class Allocation(NamedTuple):
    header: dict[str, Any]
    state: dict[str, Any]
    mapped: list[int]  # the numbers of the bits that are set

    @property
    def bit_count(self) -> int:
        return int(self.state["SlabAllocationBitMapBitCount"])

    @property
    def delta_bytes(self) -> int:
        return int(self.state["SlabOffsetDeltaInBytes"])


def parse_allocation(output: bytes) -> Allocation:
    header = structs.DSM_OUTPUT.unpack(output)
    at = header["OutputBlockOffset"]
    version = struct.unpack_from("<I", output, at + 4)[0]
    layout = {STATE_V1: structs.STATE_V1, STATE_V2: structs.STATE_V2}[version]
    state = layout.unpack(output, at)
    words = struct.unpack_from(f"<{state['SlabAllocationBitMapLength']}I", output,
                               at + layout.size_bytes)
    return Allocation(header, state, [32 * index + bit for index, word in enumerate(words)
                                      for bit in range(32) if word >> bit & 1])
