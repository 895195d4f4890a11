"""The allocation action: both output versions, slab rounding and short buffers."""

import pytest

from raw import DISK_BYTES, SECTOR, SLAB, refuses
from support import MIB, ioctl, pattern
from support.ioctl import ALLOCATION, STATE_V1, STATE_V2, Layout, Status, allocation

MAPPED = [0, 2, 31, 32, 33, 100, 1023]
VERSIONS = pytest.mark.parametrize("version", [STATE_V1, STATE_V2], ids=["v1", "v2"])


@pytest.fixture(scope="module")
def mapped(new_module_daemon):
    """One sector written in each slab of MAPPED. These tests only read."""
    disk = new_module_daemon().create_disk()
    for slab in MAPPED:
        disk.write(slab * SLAB + slab % 16 * SECTOR, pattern(SECTOR))
    return disk


def query(disk, request):
    answer = disk.ioctl(request)
    assert answer.information == len(answer.expect())
    return ioctl.parse_allocation(answer.output)


@VERSIONS
@pytest.mark.parametrize("slabs, words", [(1, 1), (32, 1), (33, 2), (1024, 32)])
def test_every_field_of_the_output(mapped, version, slabs, words):
    state_bytes, state_at = version + 4 * (words - 1), {STATE_V1: 36, STATE_V2: 40}[version]
    request = allocation(0, slabs * SLAB, version)
    found = query(mapped, request)
    assert found.header == {
        "Size": 36, "Action": ALLOCATION, "Flags": 0, "OperationStatus": 0, "ExtendedError": 0,
        "TargetDetailedError": 0, "ReservedStatus": 0, "OutputBlockOffset": state_at,
        "OutputBlockLength": state_bytes}
    assert found.state == {
        "Size": state_bytes, "Version": version, "SlabSizeInBytes": SLAB,
        "SlabOffsetDeltaInBytes": 0, "SlabAllocationBitMapBitCount": slabs,
        "SlabAllocationBitMapLength": words}
    assert found.mapped == [slab for slab in MAPPED if slab < slabs]
    assert mapped.ioctl(request).information == state_at + state_bytes


@VERSIONS
def test_short_output_gets_no_partial_bitmap(mapped, version):
    request = allocation(0, 33 * SLAB, version)
    whole = mapped.ioctl(request).expect()
    for offered in (0, 3, 4, 36, len(whole) - 4, len(whole) - 1):
        answer = mapped.ioctl(request.offering(offered))
        assert answer.expect(Status.BUFFER_TOO_SMALL) == (
            len(whole).to_bytes(4, "little") if offered >= 4 else b"")
        assert answer.information == 0
    assert mapped.ioctl(request.offering(len(whole))).expect() == whole


@VERSIONS
@pytest.mark.parametrize("start, length, delta, bits", [
    (0, 3 * SLAB - 1, 0, 2),
    (1, 3 * SLAB, SLAB - 1, 2),
    (1, 3 * SLAB - 1, SLAB - 1, 2),
    (1, 3 * SLAB - 2, SLAB - 1, 1),
    (SLAB + SECTOR, 40 * SLAB, SLAB - SECTOR, 39),
    (2 * SLAB - 7, SLAB + 7, 7, 1),
    (DISK_BYTES - SLAB - 1, SLAB + 1, 1, 1),
])
def test_start_moves_up_and_length_rounds_down(mapped, version, start, length, delta, bits):
    found = query(mapped, allocation(start, length, version))
    first = (start + delta) // SLAB
    assert (found.delta_bytes, found.bit_count) == (delta, bits)
    assert found.mapped == [slab - first for slab in MAPPED if first <= slab < first + bits]


def test_last_partial_slab_counts_only_at_the_end_of_the_disk(new_disk):
    size = 4 * MIB + 2 * SECTOR
    disk = new_disk(size)
    disk.write(size - SECTOR, pattern(SECTOR))
    found = query(disk, allocation(0, size))
    assert (found.bit_count, found.mapped) == (65, [64])
    assert query(disk, allocation(0, size - 1)).bit_count == 64
    assert query(disk, allocation(4 * MIB, 2 * SECTOR)).mapped == [0]
    refuses(disk, Status.INVALID_PARAMETER, allocation(4 * MIB + SECTOR, SECTOR))


def test_ranges_without_a_whole_slab_or_off_the_disk(mapped):
    bad = [(0, 0), (0, SLAB - 1), (1, SLAB), (1, 10), (1, 2 * SLAB - 2), (-SLAB, 2 * SLAB),
           (0, DISK_BYTES + 1), (DISK_BYTES, SLAB), (SLAB, 2**64 - SLAB)]
    refuses(mapped, Status.INVALID_PARAMETER, *(allocation(*extent) for extent in bad),
            ioctl.dsm(ALLOCATION, [(0, SLAB), (SLAB, SLAB)]).offering(4096))


def test_entire_range(mapped):
    found = query(mapped, ioctl.dsm(ALLOCATION, Flags=ioctl.ENTIRE_DATA_SET_RANGE).offering(4096))
    assert (found.bit_count, found.mapped) == (DISK_BYTES // SLAB, MAPPED)
    assert found.header["Flags"] == 0


@pytest.mark.parametrize("block, version", [
    (None, STATE_V1),
    (ioctl.allocation_parameters(STATE_V2)[:12], STATE_V1),
    (ioctl.allocation_parameters(STATE_V2, Size=12), STATE_V1),
    (ioctl.allocation_parameters(STATE_V2, Version=2), STATE_V1),
    (ioctl.allocation_parameters(99, Version=0), STATE_V1),
    (ioctl.allocation_parameters(STATE_V2, Size=24) + bytes(8), STATE_V2),
], ids=["absent", "short", "small-size", "other-version", "other-version-bad-output", "longer"])
def test_parameter_block_picks_the_version(mapped, block, version):
    request = ioctl.dsm(ALLOCATION, [(0, SLAB)], block).offering(4096)
    assert query(mapped, request).state["Version"] == version


def test_versions_are_structure_sizes(mapped):
    refuses(mapped, Status.INVALID_PARAMETER,
            *(allocation(0, SLAB, version) for version in (0, 1, 2, 36, 48)))


def test_blocks_may_come_in_either_order_but_not_overlap(mapped):
    found = query(mapped, allocation(0, MIB, STATE_V2, layout=Layout(reverse=True, gap_bytes=8)))
    assert (found.state["Version"], found.mapped) == (STATE_V2, [0, 2])
    refuses(mapped, Status.INVALID_PARAMETER,
            *(allocation(0, MIB, STATE_V2, ParameterBlockOffset=offset)
              for offset in (12, 36, 48, 52, 2**32 - 4)))


def test_consolidateable_slabs_are_not_guessed(mapped):
    refuses(mapped, Status.NOT_SUPPORTED,
            allocation(0, DISK_BYTES, Flags=ioctl.CONSOLIDATEABLE_ONLY))
