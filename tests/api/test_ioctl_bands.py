"""Creating, moving, deleting and erasing bands, and their metadata, through raw buffers."""

import pytest

import raw
from raw import DISK_BYTES, KEY, OTHER_KEY, SECTOR, refuses
from support import MIB, ioctl, pattern
from support.ioctl import Code, Request, Status

DATA = pattern(2 * SECTOR)
BAD_EXTENTS = [(8 * MIB, 0), (8 * MIB + 512, MIB), (8 * MIB, MIB + 512), (-SECTOR, MIB),
               (8 * MIB, -SECTOR), (0, -1), (DISK_BYTES, SECTOR), (DISK_BYTES - SECTOR, 2 * SECTOR),
               (2**63 - SECTOR, 2**63 - SECTOR)]


def test_create_without_security_info_is_open_with_zero_metadata(raw_disk):
    band_id = raw.create(raw_disk, MIB, 2 * MIB)
    assert raw.band(raw_disk, band_id) == (band_id, MIB, 2 * MIB, 1, 1, bytes(32), bytes(32), 0,
                                           b"")


def test_create_returns_the_id_only_if_there_is_room(raw_disk):
    assert raw_disk.ioctl(ioctl.create_band(0, MIB).offering(0)) == (b"", Status.SUCCESS, 0)
    answer = raw_disk.ioctl(ioctl.create_band(MIB, MIB).offering(100))
    assert answer == (raw.bands(raw_disk)[2].id.to_bytes(4, "little"), Status.SUCCESS, 4)


def test_both_tags_hold_any_32_bytes_and_need_no_key(raw_disk):
    tags = pattern(32, 1), pattern(32, 2)
    band_id = raw.create(raw_disk, 0, 0, KEY, ioctl.security(3, 3, tags[1]),
                         ioctl.location(0, MIB, tags[0]))
    assert raw.band(raw_disk, band_id)[5:7] == tags
    assert raw_disk.band(band_id)["length"] == MIB


def test_bad_extents(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB)
    refuses(raw_disk, Status.INVALID_PARAMETER,
            *(ioctl.create_band(*extent) for extent in BAD_EXTENTS),
            *(ioctl.set_location(band_id, ioctl.location(*extent)) for extent in BAD_EXTENTS))


def test_bands_may_touch_but_not_overlap(raw_disk):
    raw.create(raw_disk, 4 * MIB, 4 * MIB)
    last = raw.create(raw_disk, DISK_BYTES - SECTOR, SECTOR)
    overlapping = [(4 * MIB, 4 * MIB), (5 * MIB, MIB), (0, 16 * MIB), (0, 4 * MIB + SECTOR),
                   (8 * MIB - SECTOR, MIB)]
    refuses(raw_disk, Status.CONFLICTING_ADDRESSES,
            *(ioctl.create_band(*extent) for extent in overlapping),
            *(ioctl.set_location(last, ioctl.location(*extent)) for extent in overlapping))
    raw.create(raw_disk, 0, 4 * MIB)
    raw_disk.ioctl(ioctl.set_location(last, ioctl.location(8 * MIB, MIB))).expect()


def test_every_slot_can_be_used_and_then_none_is_left(raw_disk):
    count = raw.capabilities(raw_disk)["MaxBandCount"]
    ids = [raw.create(raw_disk, index * SECTOR, SECTOR) for index in range(count - 1)]
    assert sorted(ids) == list(range(1, count))
    assert len(raw.bands(raw_disk)) == count
    refuses(raw_disk, Status.INSUFFICIENT_RESOURCES, ioctl.create_band(8 * MIB, MIB))
    raw_disk.ioctl(ioctl.delete_band(7)).expect()
    assert raw.create(raw_disk, 8 * MIB, MIB) == 7


def test_move_keeps_only_the_sectors_in_both_extents(raw_disk):
    band_id = raw.create(raw_disk, SECTOR, 2 * SECTOR)
    sectors = [pattern(SECTOR, seed) for seed in range(5)]
    raw_disk.write(0, b"".join(sectors))
    raw_disk.ioctl(ioctl.set_location(band_id, ioctl.location(2 * SECTOR, 2 * SECTOR))).expect()
    kept = [raw_disk.read(index * SECTOR, SECTOR) == sector for index, sector in enumerate(sectors)]
    assert kept == [True, False, True, False, True]


def test_global_location_must_say_start_0_and_size_minus_1(raw_disk):
    refuses(raw_disk, Status.INVALID_PARAMETER,
            *(ioctl.set_location(0, ioctl.location(*extent))
              for extent in ((0, DISK_BYTES), (0, 0), (SECTOR, -1), (0, 2**63 - 1))))
    raw_disk.ioctl(ioctl.set_location(0, ioctl.location(0, -1))).expect()
    assert raw.band(raw_disk, 0)[1:3] == (0, DISK_BYTES)


def test_metadata_store(raw_disk):
    size = raw.capabilities(raw_disk)["BandMetadataSize"]
    band_id, whole = raw.create(raw_disk, 0, MIB), pattern(size)
    raw_disk.ioctl(ioctl.set_metadata(band_id, 0, whole)).expect()
    raw_disk.ioctl(ioctl.set_metadata(band_id, size - 3, b"end")).expect()
    raw_disk.ioctl(ioctl.set_security(band_id, None, KEY, raw.LOCKED)).expect()
    assert raw_disk.ioctl(ioctl.get_metadata(band_id, 0, size)).expect() == whole[:-3] + b"end"
    assert raw_disk.ioctl(ioctl.get_metadata(band_id, 5, 3).offering(24)) == (whole[5:8], 0, 3)
    assert raw_disk.ioctl(ioctl.get_metadata(0, 0, size)).expect() == bytes(size)


def test_metadata_bounds(raw_disk):
    size = raw.capabilities(raw_disk)["BandMetadataSize"]
    beyond = [(size - 3, 4), (size, 1), (0, size + 1), (2**32 - 1, 2)]
    refuses(raw_disk, Status.INVALID_PARAMETER,
            *(ioctl.get_metadata(0, offset, length) for offset, length in beyond),
            *(ioctl.set_metadata(0, offset, bytes(length)) for offset, length in beyond))
    refuses(raw_disk, Status.INVALID_BUFFER_SIZE, ioctl.get_metadata(0, 0, 32).offering(31),
            ioctl.get_metadata(0, 0, 32).offering(24), ioctl.get_metadata(0, 0, 32).offering(0))


@pytest.mark.parametrize("flags, comes_back", [(0, True), (ioctl.ERASE_BEFORE_DELETE, False)])
def test_only_an_erasing_delete_is_final(raw_disk, flags, comes_back):
    band_id = raw.create(raw_disk, MIB, MIB, locks=ioctl.security(2, 2, b"tag"))
    raw_disk.ioctl(ioctl.set_metadata(band_id, 0, b"note")).expect()
    raw_disk.write(MIB, DATA)
    raw_disk.ioctl(ioctl.delete_band(band_id, Flags=flags)).expect()
    assert raw_disk.read(MIB, len(DATA)) != DATA
    assert raw.create(raw_disk, MIB, MIB) == band_id
    assert (raw_disk.read(MIB, len(DATA)) == DATA) == comes_back
    assert raw.band(raw_disk, band_id)[3:7] == (1, 1, bytes(32), bytes(32))
    assert raw_disk.ioctl(ioctl.get_metadata(band_id, 0, 4)).expect() == bytes(4)


def test_deleted_sectors_fall_under_the_global_locks(raw_disk):
    band_id = raw.create(raw_disk, MIB, MIB)
    raw_disk.ioctl(ioctl.set_security(0, locks=raw.LOCKED)).expect()
    assert raw_disk.can_read(MIB)
    raw_disk.ioctl(ioctl.delete_band(band_id)).expect()
    assert not raw_disk.can_read(MIB)


def test_only_a_write_lock_stops_a_plain_delete(raw_disk):
    write_locked = raw.create(raw_disk, 0, MIB, locks=ioctl.security(1, 3))
    read_locked = raw.create(raw_disk, MIB, MIB, locks=ioctl.security(3, 1))
    refuses(raw_disk, Status.ACCESS_DENIED, ioctl.delete_band(write_locked))
    raw_disk.ioctl(ioctl.delete_band(read_locked)).expect()


def test_erasing_delete_ignores_locks_and_takes_no_key(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB, KEY, raw.LOCKED)
    refuses(raw_disk, Status.INVALID_PARAMETER,
            ioctl.delete_band(band_id, KEY, Flags=ioctl.ERASE_BEFORE_DELETE),
            ioctl.delete_band(band_id, b"", Flags=ioctl.ERASE_BEFORE_DELETE))
    raw_disk.ioctl(ioctl.delete_band(band_id, Flags=ioctl.ERASE_BEFORE_DELETE)).expect()
    assert len(raw.bands(raw_disk)) == 1


@pytest.mark.parametrize("new_key", [None, OTHER_KEY], ids=["default", "chosen"])
def test_erase_leaves_only_start_and_size(raw_disk, new_key):
    band_id = raw.create(raw_disk, 0, 0, place=ioctl.location(MIB, MIB, b"place"))
    raw_disk.write(MIB - SECTOR, DATA)
    raw_disk.ioctl(ioctl.set_metadata(band_id, 0, b"note")).expect()
    raw_disk.ioctl(ioctl.set_security(band_id, None, KEY, ioctl.security(3, 3, b"tag"))).expect()
    raw_disk.ioctl(ioctl.erase_band(band_id, new_key)).expect()
    assert raw.band(raw_disk, band_id)[1:7] == (MIB, MIB, 1, 1, bytes(32), bytes(32))
    assert raw_disk.ioctl(ioctl.get_metadata(band_id, 0, 4)).expect() == bytes(4)
    assert raw_disk.read(MIB - SECTOR, SECTOR) == DATA[:SECTOR]
    assert raw_disk.read(MIB, SECTOR) != DATA[SECTOR:]
    assert not raw.accepts_key(raw_disk, band_id, KEY)
    assert raw.accepts_key(raw_disk, band_id, new_key)


def test_erase_all_resets_every_band(raw_disk):
    ids = [raw.create(raw_disk, index * MIB, MIB) for index in range(3)]
    for index in range(3):
        raw_disk.write(index * MIB, DATA)
    raw_disk.ioctl(ioctl.set_security(ids[1], None, KEY, raw.LOCKED)).expect()
    raw_disk.ioctl(Request(Code.ERASE_ALL_BANDS)).expect()
    for index, band_id in enumerate(ids):
        assert raw.band(raw_disk, band_id)[1:5] == (index * MIB, MIB, 1, 1)
        assert raw_disk.read(index * MIB, len(DATA)) != DATA
        assert raw.accepts_key(raw_disk, band_id, None)
