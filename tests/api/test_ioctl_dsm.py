"""Data set management: the input's shape, trim, write-zeroes and notification."""

import pytest

import raw
from raw import DISK_BYTES, SECTOR, SLAB, refuses
from support import MIB, ioctl, pattern, unchanged
from support.ioctl import (ENTIRE_DATA_SET_RANGE, NOTIFICATION, TRIM, WRITE_ZEROES, Layout, Status,
                           dsm)

DATA = pattern(4 * SLAB)
FIRST = [(0, SLAB)]
ZEROING = pytest.mark.parametrize("action", [TRIM, WRITE_ZEROES], ids=["trim", "write-zeroes"])


@pytest.fixture
def written(disk):
    disk.write(0, DATA)
    return disk


def zeroed(ranges):
    data = bytearray(DATA)
    for start, length in ranges:
        data[start:start + length] = bytes(length)
    return data


@pytest.mark.parametrize("action", [TRIM, WRITE_ZEROES, ioctl.ALLOCATION], ids=hex)
def test_malformed_input(written, action):
    def build(**extra):
        return dsm(action, FIRST, **extra).offering(4096)

    roomy = Layout(trailing_bytes=64)
    refuses(written, Status.INVALID_PARAMETER,
            build(Size=0), build(Size=32), build().cut(47), build().cut(44),
            build(layout=Layout(aligned=False)),
            build(layout=Layout(aligned=False, gap_bytes=8)),
            build(DataSetRangesOffset=0), build(DataSetRangesOffset=24),
            build(DataSetRangesOffset=40), build(DataSetRangesOffset=2**32 - 8),
            build(DataSetRangesLength=0), build(DataSetRangesLength=8),
            build(DataSetRangesLength=24, layout=roomy), build(DataSetRangesLength=2**32 - 16),
            build(ParameterBlockLength=16), build(ParameterBlockOffset=48, layout=roomy),
            build(Flags=ENTIRE_DATA_SET_RANGE), dsm(action).offering(4096),
            dsm(action, Flags=ENTIRE_DATA_SET_RANGE, DataSetRangesOffset=32,
                layout=roomy).offering(4096))


def test_input_shorter_than_the_header(written):
    refuses(written, Status.INVALID_PARAMETER, dsm(TRIM, FIRST).cut(27), dsm(TRIM, FIRST).cut(0))


def test_trim_takes_no_parameter_block(written):
    refuses(written, Status.INVALID_PARAMETER, dsm(TRIM, FIRST, bytes(16)))


@pytest.mark.parametrize("action", [
    0, 4, 5, 2, 0x17, 0x1D, 0x80000001, 0x80000003, 0x80000019, 0x8000001E, 0xFFFFFFFF], ids=hex)
def test_all_32_bits_name_the_action_and_unhandled_ones_fail(written, action):
    with unchanged(written):
        answer = written.ioctl(dsm(action, FIRST).offering(4096))
    assert answer.status in (Status.INVALID_DEVICE_REQUEST, Status.NOT_SUPPORTED)
    assert answer.output == b""


@ZEROING
def test_ranges_in_any_order_may_overlap_and_are_not_rounded(written, action):
    ranges = [(3 * SLAB, SECTOR), (SECTOR, SLAB), (2 * SECTOR, SLAB), (3 * SLAB, SECTOR)]
    assert written.ioctl(dsm(action, ranges).offering(64)) == (b"", Status.SUCCESS, 0)
    assert written.read(0, len(DATA)) == zeroed(ranges)


@ZEROING
def test_all_ranges_are_checked_before_the_first_is_touched(written, action):
    bad = [(SLAB, 0), (512, SECTOR), (0, 512), (-SECTOR, 2 * SECTOR), (DISK_BYTES, SECTOR),
           (DISK_BYTES - SECTOR, 2 * SECTOR), (SECTOR, 2**64 - SECTOR), (2**63 - SECTOR, 2**63)]
    refuses(written, Status.INVALID_PARAMETER, *(dsm(action, FIRST + [one]) for one in bad))


@ZEROING
def test_entire_range(written, action):
    written.write(DISK_BYTES - SECTOR, DATA[:SECTOR])
    written.ioctl(dsm(action, Flags=ENTIRE_DATA_SET_RANGE)).expect()
    assert written.read(0, len(DATA)) == bytes(len(DATA))
    assert written.read(DISK_BYTES - SECTOR, SECTOR) == bytes(SECTOR)


@ZEROING
def test_write_lock_refuses_the_whole_request(raw_disk, action):
    raw_disk.write(0, DATA)
    raw.create(raw_disk, MIB, MIB, locks=ioctl.security(1, 3))
    raw.create(raw_disk, 2 * MIB, MIB, locks=ioctl.security(3, 1))
    refuses(raw_disk, Status.ACCESS_DENIED, dsm(action, FIRST + [(MIB - SECTOR, 2 * SECTOR)]),
            dsm(action, Flags=ENTIRE_DATA_SET_RANGE))
    raw_disk.ioctl(dsm(action, [(MIB - SECTOR, SECTOR), (2 * MIB, MIB)])).expect()


@pytest.mark.parametrize("extra", [
    {"Flags": ioctl.TRIM_NOT_FS_ALLOCATED}, {"Flags": ioctl.TRIM_BYPASS_RZAT},
    {"layout": Layout(gap_bytes=100, trailing_bytes=3)}], ids=["not-fs", "bypass", "roomy"])
def test_trim_variants(written, extra):
    written.ioctl(dsm(TRIM, FIRST, **extra)).expect()
    assert written.read(0, len(DATA)) == zeroed(FIRST)
    assert written.extents() == [(SLAB, 3 * SLAB)]


@pytest.mark.parametrize("flags", [1, 2], ids=["begin", "end"])
def test_notification_changes_nothing(written, flags):
    block = ioctl.notification_parameters(flags, [ioctl.PAGE_FILE_GUID] * flags)
    with unchanged(written):
        for request in (dsm(NOTIFICATION, FIRST, block),
                        dsm(NOTIFICATION, FIRST, block, layout=Layout(reverse=True)),
                        dsm(NOTIFICATION, (), block, Flags=ENTIRE_DATA_SET_RANGE)):
            assert written.ioctl(request.offering(64)) == (b"", Status.SUCCESS, 0)


def test_malformed_notification(written):
    good = ioctl.notification_parameters(1)
    blocks = [None, good[:11], good[:-1], b"\x0C" + good[1:], good[:8] + b"\x02" + good[9:],
              good[:8] + (2**28 + 1).to_bytes(4, "little") + good[12:],
              ioctl.notification_parameters(0), ioctl.notification_parameters(3)]
    refuses(written, Status.INVALID_PARAMETER,
            *(dsm(NOTIFICATION, FIRST, block) for block in blocks))
