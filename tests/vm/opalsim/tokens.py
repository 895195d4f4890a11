"""The TCG data stream: atoms, lists and named values, and the packets that carry them."""
import struct
from functools import lru_cache
from typing import NamedTuple, Union

from .errors import MethodError, Tcg, require

START_LIST, END_LIST, START_NAME, END_NAME = 0xF0, 0xF1, 0xF2, 0xF3
CALL, END_OF_DATA, END_OF_SESSION, EMPTY = 0xF8, 0xF9, 0xFA, 0xFF
HEADER_BYTES = 56  # ComPacket, Packet and SubPacket headers
MAX_PACKET_BYTES = 2048
_MAX_DEPTH = 16

# A tuple is a named value.
Value = Union[int, bytes, list["Value"], tuple["Value", "Value"]]


class Packet(NamedTuple):
    """The payload of a ComPacket, and the session that it belongs to (0, 0 for none)."""
    tper_session: int
    host_session: int
    payload: bytes


class Call(NamedTuple):
    """A method invocation."""
    target: int
    method: int
    arguments: list[Value]


def uid_bytes(uid: int) -> bytes:
    """A UID as it travels."""
    return uid.to_bytes(8, "big")


def as_int(value: Value | None) -> int:
    """Like the other as_ functions: the value if it has this type, else INVALID_PARAMETER."""
    if not isinstance(value, int) or not 0 <= value < 1 << 64:
        raise MethodError(Tcg.INVALID_PARAMETER)
    return value


def as_bool(value: Value | None) -> bool:
    require(value in (0, 1), Tcg.INVALID_PARAMETER)
    return value == 1


def as_bytes(value: Value | None) -> bytes:
    if not isinstance(value, bytes):
        raise MethodError(Tcg.INVALID_PARAMETER)
    return value


def as_uid(value: Value | None) -> int:
    raw = as_bytes(value)
    require(len(raw) == 8, Tcg.INVALID_PARAMETER)
    return int.from_bytes(raw, "big")


def as_list(value: Value | None) -> list[Value]:
    if not isinstance(value, list):
        raise MethodError(Tcg.INVALID_PARAMETER)
    return value


def as_named(values: Value | None) -> dict[int, Value]:
    """A list of values with distinct numeric names, such as optional parameters or cells."""
    named: dict[int, Value] = {}
    for item in as_list(values):
        if not isinstance(item, tuple) or as_int(item[0]) in named:
            raise MethodError(Tcg.INVALID_PARAMETER)
        named[as_int(item[0])] = item[1]
    return named


def encode(value: Value) -> bytes:
    """The shortest encoding of a value."""
    if isinstance(value, list):
        return bytes([START_LIST]) + b"".join(map(encode, value)) + bytes([END_LIST])
    if isinstance(value, tuple):
        return bytes([START_NAME]) + encode(value[0]) + encode(value[1]) + bytes([END_NAME])
    if isinstance(value, int):
        if value < 64:
            return bytes([value])
        size = (value.bit_length() + 7) // 8
        return bytes([0x80 | size]) + value.to_bytes(size, "big")
    if len(value) < 16:
        return bytes([0xA0 | len(value)]) + value
    if len(value) < 2048:
        return struct.pack(">H", 0xD000 | len(value)) + value
    return struct.pack(">I", 0xE2000000 | len(value)) + value


def _decode_atom(raw: bytes, at: int) -> tuple[Value, int]:
    head = raw[at]
    if head < 0x80:
        return (head - 0x80 if head >= 0x60 else head & 0x3F), at + 1
    if head < 0xC0:
        start, size, flags = at + 1, head & 0x0F, head >> 4
    elif head < 0xE0:
        start, size, flags = at + 2, int.from_bytes(raw[at:at + 2], "big") & 0x7FF, head >> 3
    else:
        require(head < 0xE4, Tcg.INVALID_PARAMETER)
        start, size, flags = at + 4, int.from_bytes(raw[at + 1:at + 4], "big"), head
    require(start + size <= len(raw), Tcg.INVALID_PARAMETER)
    body = raw[start:start + size]
    return body if flags & 2 else int.from_bytes(body, "big", signed=bool(flags & 1)), start + size


def decode(raw: bytes, at: int = 0, depth: int = 0) -> tuple[Value, int]:
    """The value that starts at offset `at`, and the offset after it."""
    require(at < len(raw) and depth < _MAX_DEPTH, Tcg.INVALID_PARAMETER)
    if raw[at] not in (START_LIST, START_NAME):
        return _decode_atom(raw, at)
    closer, at = raw[at] + 1, at + 1
    items: list[Value] = []
    while at >= len(raw) or raw[at] != closer:
        if at < len(raw) and raw[at] == EMPTY:
            at += 1
            continue
        item, at = decode(raw, at, depth + 1)
        items.append(item)
    if closer == END_LIST:
        return items, at + 1
    require(len(items) == 2, Tcg.INVALID_PARAMETER)
    return (items[0], items[1]), at + 1


# Hosts repeat a few calls, and parsing them is much of the drive's time in an emulated guest.
@lru_cache(maxsize=256)
def decode_call(payload: bytes) -> Call:
    """Parse one method invocation with its status list. The result is shared: do not change it."""
    require(payload[:1] == bytes([CALL]), Tcg.INVALID_PARAMETER)
    target, at = decode(payload, 1)
    method, at = decode(payload, at)
    arguments, at = decode(payload, at)
    require(payload[at:at + 1] == bytes([END_OF_DATA]), Tcg.INVALID_PARAMETER)
    require(decode(payload, at + 1)[0] == [0, 0, 0], Tcg.FAIL)  # the host aborted the call
    return Call(as_uid(target), as_uid(method), as_list(arguments))


def encode_result(results: list[Value], status: int) -> bytes:
    """A method's answer."""
    return encode(results) + bytes([END_OF_DATA]) + encode([status, 0, 0])


def encode_call(call: Call, status: int = 0) -> bytes:
    """A method invocation, which is also the form in which the session manager answers."""
    return (bytes([CALL]) + encode(uid_bytes(call.target)) + encode(uid_bytes(call.method))
            + encode_result(call.arguments, status))


def unwrap(com_packet: bytes) -> Packet | None:
    """The first subpacket, or None if the headers' lengths do not nest."""
    if len(com_packet) < HEADER_BYTES:
        return None
    outer, tper, host, middle, inner = struct.unpack_from(">16xIII12xI8xI", com_packet)
    if not inner + HEADER_BYTES <= middle + 44 <= outer + 20 <= len(com_packet):
        return None
    return Packet(tper, host, com_packet[HEADER_BYTES:HEADER_BYTES + inner])


def wrap(com_id: int, packet: Packet) -> bytes:
    """A ComPacket that holds one packet with one subpacket."""
    padded = packet.payload + bytes(-len(packet.payload) % 4)
    return struct.pack(">4xH10xIII12xI8xI", com_id, len(padded) + 36, packet.tper_session,
                       packet.host_session, len(padded) + 12, len(packet.payload)) + padded
