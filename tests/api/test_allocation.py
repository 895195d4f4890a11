"""The allocation map, as extents and as a bitmap."""

import base64
import random

import pytest

from raw import DISK_BYTES, SECTOR, SLAB
from support import KIB, MIB, pattern

RUNS = [(0, SLAB), (2 * SLAB, 3 * SLAB), (31 * SLAB, 2 * SLAB), (DISK_BYTES - SLAB, SLAB)]


@pytest.fixture(scope="module")
def mapped(new_module_daemon):
    """One sector written in each slab of RUNS. These tests only read."""
    disk = new_module_daemon().create_disk(activate=True)
    for offset, length in RUNS:
        for at in range(offset, offset + length, SLAB):
            disk.write(at + 5 * SECTOR, pattern(SECTOR))
    return disk


def set_bits(page):
    bitmap = base64.b64decode(page["bitmap"], validate=True)
    assert len(bitmap) == (page["bit_count"] + 31) // 32 * 4
    return [bit for bit in range(8 * len(bitmap)) if bitmap[bit // 8] >> bit % 8 & 1]


def test_new_disk_has_nothing_allocated(active_disk):
    page = active_disk.get("/allocation").expect()
    assert (page["extents"], page["allocated_bytes"], page["next_offset"]) == ([], 0, None)


def test_extents_are_whole_slabs_and_merged(mapped):
    page = mapped.get("/allocation", format="extents").expect()
    assert page == mapped.get("/allocation").expect()
    assert mapped.extents() == RUNS
    assert (page["allocated_bytes"], page["next_offset"]) == (7 * SLAB, None)


@pytest.mark.parametrize("query, expected", [
    ({"offset": 1, "length": 1}, [(0, SLAB)]),
    ({"offset": SLAB, "length": SLAB}, []),
    ({"offset": SLAB - 1, "length": SLAB + 2}, [(0, SLAB), (2 * SLAB, SLAB)]),
    ({"offset": 3 * SLAB + 9, "length": "1MiB"}, [(3 * SLAB, 2 * SLAB)]),
    ({"offset": "2MiB"}, [(32 * SLAB, SLAB), RUNS[-1]]),
    ({"length": "1MiB"}, RUNS[:2]),
    ({"offset": DISK_BYTES - 1}, RUNS[-1:]),
])
def test_range_is_rounded_outward(mapped, query, expected):
    assert mapped.extents(**query) == expected


@pytest.mark.parametrize("limit", [1, 2, 3, 4, 1_000_000])
def test_pages_add_up_to_the_map(mapped, limit):
    found, offset = [], 0
    while offset is not None:
        page = mapped.get("/allocation", offset=offset, limit=limit).expect()
        runs = [(extent["offset"], extent["length"]) for extent in page["extents"]]
        assert len(runs) <= limit
        assert page["allocated_bytes"] == sum(length for _, length in runs)
        assert page["next_offset"] is None or page["next_offset"] > offset
        found, offset = found + runs, page["next_offset"]
    assert found == RUNS


def test_bitmap_of_the_whole_disk(mapped):
    page = mapped.get("/allocation", format="bitmap").expect()
    assert (page["slab_size"], page["slab_offset_delta"], page["bit_count"]) == (SLAB, 0, 1024)
    assert set_bits(page) == [0, 2, 3, 4, 31, 32, 1023]
    assert page["source"]


def test_bitmap_starts_at_the_next_boundary(mapped):
    page = mapped.get("/allocation", format="bitmap", offset=SECTOR, length=4 * SLAB).expect()
    assert (page["slab_offset_delta"], page["bit_count"]) == (SLAB - SECTOR, 3)
    assert set_bits(page) == [1, 2]


@pytest.mark.parametrize("query, mention", [
    ({"offset": DISK_BYTES}, DISK_BYTES), ({"length": DISK_BYTES + 1}, DISK_BYTES),
    ({"offset": 2**63 - 1, "length": 2**63 - 1}, DISK_BYTES),
    ({"format": "bitmap", "offset": DISK_BYTES + SLAB}, DISK_BYTES),
])
def test_range_off_the_disk(mapped, query, mention):
    mapped.get("/allocation", **query).refused("out_of_range", mention, status=400)


@pytest.mark.parametrize("query, mention", [
    ({"length": 0}, "length"), ({"offset": -1}, "offset"), ({"offset": "soon"}, "soon"),
    ({"format": "png"}, "png"), ({"limit": 0}, "limit"), ({"limit": 1_000_001}, "limit"),
    ({"format": "bitmap", "length": SLAB - 1}, "slab"), ({"lenght": 1}, "lenght"),
])
def test_bad_query(mapped, query, mention):
    assert mention in mapped.get("/allocation", **query).expect(400)["detail"]


def test_last_partial_slab_ends_with_the_disk(new_disk):
    disk = new_disk(MIB + SECTOR)
    disk.write(MIB, pattern(SECTOR))
    assert disk.extents() == [(MIB, SECTOR)]


def test_locked_band_still_shows_in_the_map(active_disk):
    band = active_disk.create_band(offset=MIB, length=MIB)
    active_disk.write(MIB, pattern(SECTOR))
    active_disk.post(f"/bands/{band['id']}/lock").expect()
    assert active_disk.extents() == [(MIB, SLAB)]


@pytest.mark.parametrize("slab", [4 * KIB, 64 * KIB, MIB])
def test_map_follows_random_writes_and_trims(new_disk, slab):
    disk, rng, written = new_disk(4 * MIB, slab_size=slab), random.Random(slab), set()
    with disk.nbd() as handle:
        for _ in range(40):
            first, count = rng.randrange(960), rng.randint(1, 64)
            if rng.random() < 0.5:
                handle.pwrite(b"x" * count * SECTOR, first * SECTOR)
                written |= set(range(first, first + count))
            else:
                ranges = [{"offset": first * SECTOR, "length": count * SECTOR}]
                disk.post("/trim", ranges=ranges).expect()
                written -= set(range(first, first + count))
            expected = sorted({sector * SECTOR // slab for sector in written})
            assert set_bits(disk.get("/allocation", format="bitmap").expect()) == expected
