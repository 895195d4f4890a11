"""Any legal arrangement of a buffer is accepted, and every malformed one refused."""

import struct

import pytest

import raw
from raw import KEY, refuses
from support import MIB, ioctl, ioctl_structs
from support.ioctl import Code, Layout, Request, Status

PLACE = ioctl.location(MIB, MIB)

# For each request: how to build one for band 1, the size of its fixed part, and its offset fields.
REQUESTS = {
    "activate": (lambda **extra: ioctl.activate(b"", **extra), 12, ["AuthKeyOffset"]),
    "revert": (lambda **extra: ioctl.revert(b"", **extra), 12, ["AuthKeyOffset"]),
    "enumerate": (lambda **extra: ioctl.enumerate_bands(1, **extra), 32, []),
    "create": (lambda **extra: ioctl.create_band(8 * MIB, MIB, b"", raw.OPEN, **extra), 20,
               ["BandLocationInfoOffset", "BandSecurityInfoOffset", "AuthKeyOffset"]),
    "set_location": (lambda **extra: ioctl.set_location(1, PLACE, b"", **extra), 24,
                     ["AuthKeyOffset", "BandLocationInfoOffset"]),
    "set_security": (lambda **extra: ioctl.set_security(1, b"", b"", raw.LOCKED, **extra), 40,
                     ["CurrentAuthKeyOffset", "NewAuthKeyOffset", "BandSecurityInfoOffset"]),
    "get_metadata": (lambda **extra: ioctl.get_metadata(1, 0, 4, **extra), 24, []),
    "set_metadata": (lambda **extra: ioctl.set_metadata(1, 0, b"data", b"", **extra), 32,
                     ["BufferOffset", "AuthKeyOffset"]),
    "delete": (lambda **extra: ioctl.delete_band(1, b"", **extra), 32, ["AuthKeyOffset"]),
    "erase": (lambda **extra: ioctl.erase_band(1, b"", **extra), 32, ["NewAuthKeyOffset"]),
    "set_sid": (lambda **extra: ioctl.set_sid(b"", KEY, **extra), 12,
                ["CurrentSidPinOffset", "NewSidPinOffset"]),
}
FIRST_UNKNOWN_FLAG = {"activate": 4, "revert": 2, "enumerate": 4, "create": 2, "set_security": 2,
                      "delete": 2, "erase": 2}
WITH_RESERVED = ("enumerate", "set_security", "delete", "erase")


@pytest.mark.parametrize("name", REQUESTS)
def test_malformed_buffers(disk, name):
    if name != "activate":
        raw.create(raw.activated(disk), 0, MIB)
    build, fixed_bytes, offset_fields = REQUESTS[name]
    whole_bytes = len(build().input)
    refuses(disk, Status.INVALID_BUFFER_SIZE, build().cut(0), build().cut(fixed_bytes - 1))
    bad = [build(StructSize=size) for size in (0, fixed_bytes - 4, fixed_bytes + 4)]
    bad += [build(**{field: offset}) for field in offset_fields
            for offset in (4, fixed_bytes - 1, whole_bytes - 3, whole_bytes + 1, 2**32 - 2)]
    if offset_fields:
        bad += [build().cut(-1), build().cut(fixed_bytes)]
    if name in FIRST_UNKNOWN_FLAG:
        bad += [build(Flags=FIRST_UNKNOWN_FLAG[name]), build(Flags=1 << 31)]
    if name in WITH_RESERVED:
        bad.append(build(Reserved=1))
    refuses(disk, Status.INVALID_PARAMETER, *bad)
    disk.ioctl(build(layout=Layout(trailing_bytes=1))).expect()


def test_malformed_parts(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB)
    places = [ioctl.location(8 * MIB, MIB, **field)
              for field in ({"StructSize": 48}, {"StructSize": 64}, {"Reserved": 1})]
    locks = [ioctl.security(1, 1, **field) for field in (
        {"StructSize": 52}, {"CryptoAlgoIdType": 1}, {"OidOffset": 56}, {"OidLength": 4})]
    locks += [ioctl.security(*pair) for pair in ((0, 1), (1, 0), (4, 1), (1, 2**32 - 1))]
    refuses(raw_disk, Status.INVALID_PARAMETER,
            *(ioctl.create_band(0, 0, place=place) for place in places),
            *(ioctl.set_location(band_id, place) for place in places),
            *(ioctl.create_band(8 * MIB, MIB, locks=info) for info in locks),
            *(ioctl.set_security(band_id, locks=info) for info in locks),
            ioctl.create_band(8 * MIB, MIB, BandLocationInfoOffset=0),
            ioctl.set_location(band_id, PLACE, BandLocationInfoOffset=0),
            ioctl.set_metadata(band_id, 0, b"data", BufferOffset=0))


def test_key_size_that_wraps_in_32_bits(raw_disk):
    header = ioctl_structs.ERASE.pack(NewAuthKeyOffset=32)
    refuses(raw_disk, Status.INVALID_PARAMETER,
            *(Request(Code.ERASE_BAND, header + struct.pack("<I", size) + KEY)
              for size in (2**32 - 1, 2**32 - 36 + 8, len(KEY) + 1)))


def test_2017_layout_of_set_security_does_not_reach_the_global_band(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB)
    old = struct.pack("<IIIxxxxqIIIxxxx", 40, 0, band_id, 0, 0, 0, 40) + raw.LOCKED
    refuses(raw_disk, Status.INVALID_PARAMETER, Request(Code.SET_BAND_SECURITY, old))


@pytest.mark.parametrize("layout", [
    Layout(aligned=False), Layout(reverse=True), Layout(gap_bytes=24, trailing_bytes=1000),
    Layout(reverse=True, aligned=False, gap_bytes=3, trailing_bytes=1),
], ids=["packed", "reversed", "roomy", "odd"])
def test_legal_layouts(disk, layout):
    disk.ioctl(ioctl.activate(b"", layout=layout)).expect()
    band_id = raw.create(disk, 0, 0, b"", ioctl.security(2, 1, b"s"),
                         ioctl.location(MIB, MIB, b"l"), layout=layout)
    assert raw.band(disk, band_id, layout=layout)[:7] == (
        band_id, MIB, MIB, 2, 1, b"l".ljust(32, b"\0"), b"s".ljust(32, b"\0"))
    for request in (
            ioctl.set_location(band_id, ioctl.location(MIB, 3 * MIB), b"", layout=layout),
            ioctl.set_metadata(band_id, 1, b"odd", b"", layout=layout),
            ioctl.set_security(band_id, b"", b"nine byte", ioctl.security(3, 2), layout=layout)):
        disk.ioctl(request).expect()
    assert raw.band(disk, band_id)[:5] == (band_id, MIB, 3 * MIB, 3, 2)
    assert disk.ioctl(ioctl.get_metadata(band_id, 0, 5, layout=layout)).expect() == b"\0odd\0"
    for request in (ioctl.delete_band(band_id, b"nine byte", layout=layout),
                    ioctl.erase_band(0, b"", layout=layout),
                    ioctl.set_sid(b"", b"", layout=layout), ioctl.revert(b"", layout=layout)):
        disk.ioctl(request).expect()
    assert not disk.info()["activated"]
