"""Selecting a band by id, by start and as the global band, in every request that selects one."""

import pytest

import raw
from raw import SECTOR, refuses
from support import MIB, ioctl
from support.ioctl import BY_START, Status

SELECTING = {
    "enumerate": ioctl.enumerate_bands,
    "set_location": lambda band, **extra: ioctl.set_location(
        band, ioctl.location(32 * MIB, MIB), **extra),
    "set_security": lambda band, **extra: ioctl.set_security(band, locks=raw.LOCKED, **extra),
    "get_metadata": lambda band, **extra: ioctl.get_metadata(band, 0, 1, **extra),
    "set_metadata": lambda band, **extra: ioctl.set_metadata(band, 0, b"!", **extra),
    "delete": ioctl.delete_band,
    "erase": ioctl.erase_band,
}


@pytest.fixture
def two_bands(raw_disk):
    """The band with the lower id lies higher, so the order of ids is not that of starts."""
    high, low = raw.create(raw_disk, 16 * MIB, 2 * MIB), raw.create(raw_disk, 4 * MIB, MIB)
    for band_id in (0, high, low):
        raw_disk.ioctl(ioctl.set_metadata(band_id, 0, bytes([band_id + 100]))).expect()
    return raw_disk, low, high


def table(disk):
    return {entry.id: (entry, disk.ioctl(ioctl.get_metadata(entry.id, 0, 1)).expect())
            for entry in raw.bands(disk)}


def test_start_selects_the_first_band_at_or_after_it(two_bands):
    disk, low, high = two_bands
    for start, expected in ((0, low), (4 * MIB, low), (4 * MIB + SECTOR, high), (16 * MIB, high),
                            (-1, 0)):
        assert raw.band(disk, BY_START, BandStart=start).id == expected
        output = disk.ioctl(ioctl.get_metadata(BY_START, 0, 1, BandStart=start)).expect()
        assert output == bytes([expected + 100])


def test_id_ignores_the_start(two_bands):
    disk, low, high = two_bands
    for band_id in (0, low, high):
        for start in (4 * MIB, -5, 123):
            assert raw.band(disk, band_id, BandStart=start).id == band_id


@pytest.mark.parametrize("name", ["set_location", "set_security", "set_metadata", "delete"])
def test_change_by_start_touches_only_the_next_band(two_bands, name):
    disk, low, high = two_bands
    before = table(disk)
    disk.ioctl(SELECTING[name](BY_START, BandStart=4 * MIB + SECTOR)).expect()
    after = table(disk)
    assert [band_id for band_id in before if before[band_id] != after.get(band_id)] == [high]


def test_erase_by_start_touches_only_the_next_band(two_bands):
    disk, low, high = two_bands
    for band_id in (low, high):
        disk.ioctl(ioctl.set_security(band_id, locks=raw.LOCKED)).expect()
    disk.ioctl(ioctl.erase_band(BY_START, BandStart=4 * MIB + SECTOR)).expect()
    assert (raw.locks(disk, low), raw.locks(disk, high)) == ((3, 3), (1, 1))


@pytest.mark.parametrize("name", SELECTING)
def test_miss_and_malformed_selector(two_bands, name):
    disk, build = two_bands[0], SELECTING[name]
    count = raw.capabilities(disk)["MaxBandCount"]
    refuses(disk, Status.NOT_FOUND, build(count - 1), build(BY_START, BandStart=17 * MIB))
    refuses(disk, Status.INVALID_PARAMETER, build(count), build(BY_START - 1),
            build(BY_START, BandStart=-2), build(BY_START, BandStart=-2**63))


@pytest.mark.parametrize("selector", [{"band": 0}, {"band": BY_START, "BandStart": -1}])
def test_global_band_has_two_selectors(raw_disk, selector):
    raw_disk.ioctl(ioctl.set_location(place=ioctl.location(0, -1, b"rest"), **selector)).expect()
    raw_disk.ioctl(ioctl.set_security(locks=raw.LOCKED, **selector)).expect()
    raw_disk.ioctl(ioctl.set_metadata(offset=0, data=b"note", **selector)).expect()
    entry = raw.band(raw_disk, 0)
    assert (entry.location_metadata[:5], entry.read_lock) == (b"rest\0", 3)
    assert raw_disk.ioctl(ioctl.get_metadata(0, 0, 4)).expect() == b"note"
    refuses(raw_disk, Status.INVALID_PARAMETER, ioctl.delete_band(**selector),
            ioctl.delete_band(Flags=ioctl.ERASE_BEFORE_DELETE, **selector))
    raw_disk.ioctl(ioctl.erase_band(**selector)).expect()
    assert raw.locks(raw_disk, 0) == (1, 1)


def test_enumerating_all_ignores_the_selector_and_lists_the_global_band_first(two_bands):
    disk, low, high = two_bands
    entries = raw.bands(disk, BandId=0x7FFFFFFF, BandStart=-7, BandSize=3)
    assert entries[0][:3] == (0, 0, raw.DISK_BYTES)
    assert sorted(entry[:3] for entry in entries[1:]) == [
        (high, 16 * MIB, 2 * MIB), (low, 4 * MIB, MIB)]


def test_enumerate_size_rules(two_bands):
    disk, low, _ = two_bands
    assert raw.band(disk, BY_START, BandStart=4 * MIB, BandSize=MIB).id == low
    refuses(disk, Status.NOT_FOUND,
            ioctl.enumerate_bands(BY_START, BandStart=4 * MIB, BandSize=3 * MIB))
    refuses(disk, Status.INVALID_PARAMETER, ioctl.enumerate_bands(low, BandSize=MIB),
            ioctl.enumerate_bands(BY_START, BandStart=512),
            ioctl.enumerate_bands(BY_START, BandStart=4 * MIB, BandSize=MIB + 512))


def test_without_bands_only_enumerate_falls_back_to_the_global_band(raw_disk):
    assert raw.band(raw_disk, BY_START, BandStart=MIB).id == 0
    refuses(raw_disk, Status.NOT_FOUND, ioctl.enumerate_bands(1),
            *(build(BY_START) for name, build in SELECTING.items() if name != "enumerate"))


def test_algorithm_is_reported_only_on_request(two_bands):
    disk = two_bands[0]
    assert {(entry.algorithm_type, entry.oid) for entry in raw.bands(disk)} == {(0, b"")}
    entries = raw.bands(disk, Flags=ioctl.ENUM_ALL_BANDS | ioctl.REPORT_CRYPTO_ALGO)
    entries.append(raw.band(disk, 1, Flags=ioctl.REPORT_CRYPTO_ALGO))
    assert [(entry.algorithm_type, entry.oid) for entry in entries] == [
        (1, b"1.3.111.2.1619.0.1.2\0")] * 4
