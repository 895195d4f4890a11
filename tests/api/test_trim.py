"""Trim and write-zeroes."""

import os

import pytest

from raw import DISK_BYTES, SECTOR, SLAB
from support import MIB, pattern, unchanged

DATA = pattern(4 * SLAB)
BOTH_ROUTES = pytest.mark.parametrize("route", ["/trim", "/write-zeroes"])


def spans(*pairs):
    return [{"offset": offset, "length": length} for offset, length in pairs]


@pytest.fixture
def written(active_disk):
    active_disk.write(0, DATA)
    return active_disk


def test_trim_frees_space_and_reads_zeros(written):
    path = written.info()["path"]
    blocks = os.stat(path).st_blocks
    answer = written.post("/trim", ranges=spans(("64KiB", "128KiB"))).expect()
    assert answer["trimmed_bytes"] == 2 * SLAB
    assert written.read(0, len(DATA)) == DATA[:SLAB] + bytes(2 * SLAB) + DATA[3 * SLAB:]
    assert written.extents() == [(0, SLAB), (3 * SLAB, SLAB)]
    assert os.stat(path).st_blocks < blocks


def test_overlapping_ranges_count_once(written):
    ranges = spans((SLAB, SLAB), (0, SLAB + SECTOR), (SLAB, SLAB))
    assert written.post("/trim", ranges=ranges).expect()["trimmed_bytes"] == 2 * SLAB


@BOTH_ROUTES
def test_one_small_sector_leaves_its_neighbours(new_disk, route):
    disk = new_disk(sector_size=512)
    disk.write(0, DATA[:SECTOR])
    disk.post(route, ranges=spans((1024, 512))).expect()
    assert disk.read(0, SECTOR) == DATA[:1024] + bytes(512) + DATA[1536:SECTOR]


@BOTH_ROUTES
def test_range_may_cross_bands(active_disk, route):
    active_disk.create_band(offset=SLAB, length=SLAB)
    active_disk.write(0, DATA)
    active_disk.post(route, ranges=spans((SECTOR, 3 * SLAB - SECTOR))).expect()
    assert active_disk.read(0, len(DATA)) == DATA[:SECTOR].ljust(3 * SLAB, b"\0") + DATA[3 * SLAB:]


def test_entire_needs_confirmation_and_spares_the_bands(written):
    written.create_band(offset=MIB, length=MIB)
    bands = written.bands()
    with unchanged(written):
        written.post("/trim", entire=True).refused("confirmation_required", written.id)
        written.post("/trim", entire=True, confirm="yes").refused("confirmation_required")
    answer = written.post(f"/trim?confirm={written.id}", entire=True).expect()
    assert answer["trimmed_bytes"] == DISK_BYTES
    assert written.extents() == [] and written.bands() == bands
    assert written.read(0, len(DATA)) == bytes(len(DATA))


@BOTH_ROUTES
def test_one_bad_range_refuses_them_all(written, route):
    with unchanged(written):
        for bad, code, mentions in (
                ((512, SECTOR), "misaligned", (512, SECTOR)),
                ((0, SECTOR + 1), "misaligned", (SECTOR + 1,)),
                ((DISK_BYTES, SECTOR), "out_of_range", (DISK_BYTES,)),
                ((2**63 - SECTOR, 2**63 - SECTOR), "out_of_range", (DISK_BYTES,)),
                ((SLAB, 0), "invalid_request", ())):
            problem = written.post(route, ranges=spans((0, SLAB), bad)).refused(code, *mentions)
            assert (problem["status"], problem["ntstatus"]) == (400, "0xC000000D")


@BOTH_ROUTES
def test_malformed_bodies(written, route):
    good = spans((0, SLAB))
    with unchanged(written):
        for body, mention in (
                ({}, "ranges"), ({"ranges": []}, "ranges"), ({"ranges": good[0]}, "ranges"),
                ({"ranges": good + [[0, SLAB]]}, "ranges"),
                ({"ranges": good + [{"offset": 0}]}, "length"),
                ({"ranges": good + [{"length": SLAB}]}, "offset"),
                ({"ranges": good + [{"offset": 0, "length": SLAB, "size": 1}]}, "size"),
                ({"ranges": good + spans((-SECTOR, SECTOR))}, "offset"),
                ({"ranges": good, "entire": True, "confirm": written.id}, "entire"),
                ({"entire": False, "confirm": written.id}, ""),
                ({"ranges": good, "force": True}, "force")):
            assert mention in written.post(route, body).expect(400)["detail"], body


@BOTH_ROUTES
def test_write_locked_band_refuses_the_whole_request(written, route):
    written.create_band(offset=MIB, length=MIB, label="db")
    written.post("/bands/db/lock", read=False, write=True).expect()
    with unchanged(written):
        problem = written.post(route, ranges=spans((0, SLAB), (2 * MIB - SECTOR, MIB))).refused(
            "band_locked", status=423)
        assert problem["ntstatus"] == "0xC0000022"
        written.post("/trim", entire=True, confirm=written.id).refused("band_locked")
    written.post(route, ranges=spans((0, MIB), (2 * MIB, MIB))).expect()


def test_locked_global_band_guards_only_the_gaps(written):
    written.create_band(offset=MIB, length=MIB)
    written.post("/bands/0/lock").expect()
    written.post("/trim", ranges=spans((MIB, MIB + SECTOR))).refused("band_locked")
    written.post("/trim", ranges=spans((MIB, MIB))).expect()


def test_file_cannot_promise_a_secure_trim(written):
    with unchanged(written):
        written.post("/trim", ranges=spans((0, SLAB)), secure=True).refused(
            "not_supported", status=501)


def test_free_space_needs_a_mounted_file_system(written):
    with unchanged(written):
        written.post("/trim-free-space").refused("not_supported")


def test_given_file_is_trimmed_in_place(new_daemon, tmp_path):
    image = tmp_path / "given.img"
    image.write_bytes(pattern(MIB))
    disk = new_daemon(disks={"given": image}).disk("given")
    disk.post("/trim", ranges=spans((0, SLAB))).expect()
    assert image.read_bytes() == bytes(SLAB) + pattern(MIB)[SLAB:]
    assert disk.extents() == [(SLAB, MIB - SLAB)]
