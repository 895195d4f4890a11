"""Allocation maps, trim and write-zeroes on each kind of device."""

import base64
import os

import pytest

from block_devices import (SCSI_BYTES, loop_device, mounted, partition, qemu_drives, read,
                           scsi_drives, sg_map, sysfs, write)
from support import KIB, MIB, Daemon, pattern


def ranges(*extents):
    return [{"offset": offset, "length": length} for offset, length in extents]


@pytest.fixture(scope="class", params=[512, 4096])
def scsi(request):
    """Slabs of 8 sectors, the first whole one starting at sector 4."""
    with scsi_drives(sector_size=request.param, unmap_alignment=4) as (drive,), \
            Daemon(disks={"d": drive.path}) as daemon:
        yield daemon.start().disk("d"), drive.path, request.param


class TestScsi:
    @pytest.fixture(autouse=True)
    def empty(self, scsi):
        scsi[0].post("/trim", entire=True, confirm="d").expect()

    def test_geometry_comes_from_the_drive(self, scsi):
        disk, _, sector = scsi
        info = disk.info()
        assert (info["size"], info["sector_size"]) == (SCSI_BYTES, sector)
        assert info["slab_size"] == 8 * sector
        assert disk.get("/allocation").expect()["source"] == "scsi_get_lba_status"

    def test_map_equals_sg_get_lba_status(self, scsi):
        disk, device, sector = scsi
        for lba, blocks in ((13, 1), (99, 30), (SCSI_BYTES // sector - 9, 1)):
            write(device, lba * sector, pattern(blocks * sector))
        disk.post("/trim", ranges=ranges((108 * sector, 8 * sector))).expect()
        witness = sg_map(device)
        assert len(witness) == 4
        assert disk.extents() == witness

    def test_bitmap_starts_at_the_next_aligned_slab(self, scsi):
        disk, device, sector = scsi
        write(device, 12 * sector, pattern(sector))
        write(device, 35 * sector, pattern(sector))
        answer = disk.get("/allocation", format="bitmap", offset=5 * sector,
                          length=71 * sector).expect()
        assert (answer["slab_offset_delta"], answer["bit_count"]) == (7 * sector, 8)
        assert base64.b64decode(answer["bitmap"])[0] == 0b101

    def test_partly_trimmed_slab_stays_and_no_zeros_are_promised(self, scsi):
        disk, device, sector = scsi
        data = pattern(24 * sector)
        write(device, 4 * sector, data)
        answer = disk.post("/trim", ranges=ranges((8 * sector, 16 * sector))).expect()
        assert answer["trimmed_bytes"] == 16 * sector
        assert not answer["reads_zeros"]
        assert disk.extents() == [(4 * sector, 8 * sector), (20 * sector, 8 * sector)]
        assert read(device, 4 * sector, 8 * sector) == data[:8 * sector]

    def test_pages_join_up(self, scsi):
        disk, device, sector = scsi
        expected = [((4 + 16 * index) * sector, 8 * sector) for index in range(7)]
        for offset, length in expected:
            write(device, offset, pattern(length))
        found, offset = [], 0
        while offset is not None:
            page = disk.get("/allocation", offset=offset, limit=3).expect()
            found += [(extent["offset"], extent["length"]) for extent in page["extents"]]
            offset = page["next_offset"]
        assert found == expected

    def test_map_includes_writes_still_in_the_page_cache(self, scsi):
        disk, device, sector = scsi
        with open(device, "r+b", buffering=0) as file:
            os.pwrite(file.fileno(), b"x", MIB + 8 * sector)
            assert disk.extents(offset=MIB + 8 * sector, length=sector)

    def test_bad_range_spoils_the_whole_request(self, scsi):
        disk, device, sector = scsi
        data = pattern(64 * KIB)
        write(device, MIB, data)
        good = (MIB, 64 * KIB)
        disk.post("/trim", ranges=ranges(good, (2 * MIB + 256, sector))).refused("misaligned")
        disk.post("/trim", ranges=ranges(good, (SCSI_BYTES, sector))).refused("out_of_range")
        disk.post("/trim", entire=True).refused("confirmation_required")
        assert read(device, *good) == data


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """One daemon with QEMU's drives and a loop device."""
    image = tmp_path_factory.mktemp("loop") / "image"
    with loop_device(image, 17 * MIB, "--offset", MIB + 512) as loop:
        devices = {**qemu_drives(), "looped": loop}
        with Daemon(disks={f"the-{name}": path for name, path in devices.items()}) as daemon:
            daemon.start()
            yield {name: (daemon.disk(f"the-{name}"), path) for name, path in devices.items()}


@pytest.mark.parametrize("kind", ["nvme512", "nvme4k", "virtio", "scsi", "looped"])
@pytest.mark.parametrize("route", ["/trim", "/write-zeroes"])
def test_only_the_range_is_cleared(mixed, kind, route):
    disk, device = mixed[kind]
    data = pattern(192 * KIB)
    write(device, 2 * MIB, data)
    disk.post(route, ranges=ranges((2 * MIB + 64 * KIB, 64 * KIB))).expect()
    assert read(device, 2 * MIB, len(data)) == data[:64 * KIB] + bytes(64 * KIB) + data[128 * KIB:]


@pytest.mark.parametrize("kind", ["nvme512", "virtio", "scsi"])
def test_map_is_never_guessed(mixed, kind):
    """QEMU's SCSI disk says that it is thin, and refuses GET LBA STATUS."""
    disk, _ = mixed[kind]
    assert disk.info()["capabilities"]["allocation"] is False
    disk.get("/allocation").refused("not_supported", status=501)


@pytest.mark.parametrize("kind", ["nvme512", "virtio", "looped"])
def test_secure_discard_never_falls_back_to_a_plain_one(mixed, kind):
    disk, device = mixed[kind]
    write(device, MIB, pattern(64 * KIB))
    disk.post("/trim", ranges=ranges((MIB, 64 * KIB)), secure=True).refused("not_supported")
    assert read(device, MIB, 64 * KIB) == pattern(64 * KIB)


def test_loop_map_follows_the_file_behind_its_offset(mixed):
    disk, device = mixed["looped"]
    assert disk.post("/trim", entire=True, confirm=disk.id).expect()["reads_zeros"]
    write(device, 5 * MIB, pattern(512))
    assert disk.extents(offset=MIB, length=8 * MIB) == [(5 * MIB - 512, 4096)]
    assert disk.get("/allocation").expect()["source"] == "loop_backing_file"


def test_loop_file_that_was_replaced_is_not_consulted(tmp_path):
    with loop_device(tmp_path / "image", 8 * MIB) as device:
        (tmp_path / "image").unlink()
        (tmp_path / "image (deleted)").write_bytes(b"the name that sysfs now shows")
        with Daemon(disks={"d": device}) as daemon:
            daemon.start().disk("d").get("/allocation").refused("not_supported")


def test_thick_drive_can_only_be_zeroed():
    with scsi_drives(lbpu=0) as (drive,), Daemon(disks={"d": drive.path}) as daemon:
        disk = daemon.start().disk("d")
        write(drive.path, 0, pattern(8 * KIB))
        assert disk.info()["capabilities"]["trim"] is False
        disk.post("/trim", ranges=ranges((0, 4 * KIB))).refused("not_supported", status=501)
        disk.get("/allocation").refused("not_supported")
        disk.post("/write-zeroes", ranges=ranges((4 * KIB, 4 * KIB))).expect()
        assert read(drive.path, 0, 8 * KIB) == pattern(8 * KIB)[:4 * KIB] + bytes(4 * KIB)


def test_drive_that_advertises_discard_and_refuses_it(tmp_path):
    with scsi_drives() as (drive,), Daemon(disks={"d": drive.path}) as daemon, \
            mounted("none", tmp_path / "debug", "-t", "debugfs") as debug:
        disk = daemon.start().disk("d")
        address = (sysfs(drive.path) / "device").resolve().name
        # Fail every UNMAP with ILLEGAL REQUEST, "invalid command operation code".
        (debug / "scsi_debug" / address / "error").write_text("2 1 0x42 0x0 0x0 0x2 0x5 0x20 0x0")
        disk.post("/trim", ranges=ranges((0, MIB))).refused("not_supported")


def test_managed_partition_counts_from_its_own_start():
    with scsi_drives() as (drive,):
        _, second = partition(drive.path, [(MIB, 8 * MIB), (9 * MIB + 1024, 8 * MIB)])
        write(drive.path, 8 * MIB, pattern(2 * MIB))
        with Daemon(disks={"d": second}) as daemon:
            disk = daemon.start().disk("d")
            assert disk.extents() == [(0, MIB - 1024)]
            disk.post("/trim", entire=True, confirm="d").expect()
            assert disk.extents() == [(0, 3072)]  # a slab that begins before the partition
        assert read(drive.path, 8 * MIB, MIB + 1024) == pattern(2 * MIB)[:MIB + 1024]
