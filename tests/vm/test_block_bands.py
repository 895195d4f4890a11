"""Software bands on block devices, with the kernel's nbd and dm-crypt drivers as witnesses."""

import errno
import os
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import pytest

from block_devices import (dmsetup, make_ext4, mounted, partition, qemu_drives, read, scsi_drives,
                           sg_map, sysfs, undone_by, wait_for_state, write)
from rig.inside import sh
from support import BUILD_DIR, KIB, MIB, Daemon, pattern

KEY = "a key of the caller's"
HEADER_BYTES = MIB


def activate(disk, **fields):
    return disk.post("/activate", provider="software", confirm=disk.id, **fields)


@contextmanager
def kernel_nbd(disk):
    uri = urlsplit(disk.info()["nbd_uri"])
    sh("modprobe", "nbd", "nbds_max=1")
    sh("nbd-client", "-unix", parse_qs(uri.query)["socket"][0], "/dev/nbd0", "-block-size", 4096,
       "-name", uri.path.lstrip("/"))
    with undone_by("nbd-client", "-d", "/dev/nbd0"):
        yield "/dev/nbd0"


def test_format_needs_confirmation_and_names_what_it_would_destroy():
    with scsi_drives() as (drive,), Daemon(disks={"d": drive.path}) as daemon:
        disk = daemon.start().disk("d")
        assert disk.info()["band_provider"] == "none"
        disk.post("/activate", confirm="d").refused("not_supported")
        disk.post("/activate", provider="software").refused("confirmation_required")

        make_ext4(drive.path, "-L", "payroll")
        before = read(drive.path, 0, MIB)
        activate(disk).refused("not_empty", "ext4", "payroll", "overwrite", status=409)
        assert read(drive.path, 0, MIB) == before

        write(drive.path, 0, bytes(64 * KIB))
        first, = partition(drive.path, [(MIB, 8 * MIB)])
        activate(disk).refused("not_empty", "partition table", "dos")

        assert activate(disk, overwrite=True).expect()["band_provider"] == "software"
        assert not sysfs(first).exists()
        assert disk.read(0, 2 * MIB) == bytes(2 * MIB)
        with pytest.raises(OSError) as refusal:
            os.close(os.open(drive.path, os.O_RDONLY | os.O_EXCL))
        assert refusal.value.errno == errno.EBUSY


@pytest.mark.parametrize("parameters", [
    pytest.param({"lbprz": 2, "lbpws": 1}, id="unmapped-reads-as-ones"),
    pytest.param({"lbpu": 0}, id="no-discard"),
])
def test_trimmed_sectors_read_as_zeros_whatever_the_drive_does(parameters):
    with scsi_drives(dev_size_mb=8, **parameters) as (drive,), \
            Daemon(disks={"d": drive.path}) as daemon:
        disk = daemon.start().disk("d")
        activate(disk).expect()
        assert disk.read(MIB, 64 * KIB) == bytes(64 * KIB)
        data = pattern(64 * KIB)
        disk.write(0, data)
        with disk.nbd() as handle:
            handle.trim(32 * KIB, 4 * KIB)
        daemon.restart()
        assert disk.read(0, 64 * KIB) == data[:4 * KIB] + bytes(32 * KIB) + data[36 * KIB:]


@pytest.fixture(scope="class", params=[512, 4096])
def formatted(request):
    """A thin drive on which write-zeroes allocates, and whose slabs straddle those of the bands."""
    with scsi_drives(sector_size=request.param, unmap_alignment=4) as (drive,), \
            Daemon(disks={"d": drive.path}) as daemon:
        disk = daemon.start().disk("d")
        activate(disk).expect()
        yield daemon, disk, drive.path


class TestThinDrive:
    def test_format_leaves_the_drive_thin(self, formatted):
        _, _, device = formatted
        assert sum(length for _, length in sg_map(device)) <= HEADER_BYTES + 128 * KIB

    def test_trim_zeroes_the_edges_that_the_drive_keeps(self, formatted):
        _, disk, _ = formatted
        data = pattern(256 * KIB)
        disk.write(56 * MIB, data)
        trimmed = {"offset": 56 * MIB + 64 * KIB, "length": 128 * KIB}
        assert disk.post("/trim", ranges=[trimmed]).expect()["reads_zeros"]
        assert disk.read(56 * MIB, len(data)) == \
            data[:64 * KIB] + bytes(128 * KIB) + data[192 * KIB:]
        assert disk.extents(offset=56 * MIB + 96 * KIB, length=64 * KIB) == []

    def test_ext4_on_a_band_through_the_kernel(self, formatted, tmp_path):
        _, disk, _ = formatted
        band = f"/bands/{disk.create_band(offset=0, length=16 * MIB)['id']}"

        def allocated_bytes():
            return disk.get("/allocation", length=16 * MIB).expect()["allocated_bytes"]

        with kernel_nbd(disk) as device:
            make_ext4(device, size="16m")
            with mounted(device, tmp_path / "band") as directory:
                (directory / "kept").write_bytes(pattern(64 * KIB))
                (directory / "dropped").write_bytes(pattern(2 * MIB))
                os.sync()
                full = allocated_bytes()
                (directory / "dropped").unlink()
                os.sync()
                sh("fstrim", directory)
                assert allocated_bytes() <= full - 2 * MIB + 128 * KIB
            disk.post(band + "/lock").expect()
            with pytest.raises(OSError):
                read(device, 0, 4096)
            disk.post(band + "/unlock").expect()
            with mounted(device, tmp_path / "band") as directory:
                assert (directory / "kept").read_bytes() == pattern(64 * KIB)

    def test_dm_crypt_and_the_daemon_read_each_other(self, formatted, tmp_path):
        daemon, disk, device = formatted
        disk.create_band(offset=32 * MIB, length=4 * MIB, label="rescue", key=KEY)
        disk.write(33 * MIB, pattern(64 * KIB))
        daemon.stop()
        assert read(device, HEADER_BYTES + 33 * MIB, 4096) not in (pattern(4096), bytes(4096))
        (tmp_path / "key").write_text(KEY)
        table = sh(BUILD_DIR / "bandd", "dm-crypt", "--disk", device, "--band", "rescue",
                   "--key-file", tmp_path / "key")
        dmsetup("create", "rescue", stdin=table)
        with undone_by("dmsetup", "remove", "rescue"):
            assert read("/dev/mapper/rescue", MIB, 64 * KIB) == pattern(64 * KIB)
            write("/dev/mapper/rescue", 4 * MIB - 4096, pattern(4096, seed=1))
        daemon.start().disk("d")
        disk.post("/bands/rescue/unlock", key=KEY).expect()
        assert disk.read(36 * MIB - 4096, 4096) == pattern(4096, seed=1)


def test_bands_come_back_with_a_replugged_drive():
    with scsi_drives() as (drive,), Daemon(disks={"d": drive.path}) as daemon:
        disk = daemon.start().disk("d")
        activate(disk).expect()
        disk.create_band(offset=0, length=MIB)
        disk.write(0, pattern(64 * KIB))
        drive.pull()
        wait_for_state(disk, "absent")
        drive.plug()
        wait_for_state(disk, "ready")
        assert disk.read(0, 64 * KIB) == pattern(64 * KIB)


def test_bands_on_a_volume_leave_the_rest_of_its_drive_alone():
    with scsi_drives(dev_size_mb=8) as (drive,):
        before = pattern(8 * MIB)
        write(drive.path, 0, before)
        dmsetup("create", "slice", "--table", f"0 8192 linear {drive.path} 2048")
        with undone_by("dmsetup", "remove", "slice"), \
                Daemon(disks={"d": "/dev/mapper/slice"}) as daemon:
            disk = daemon.start().disk("d")
            activate(disk).expect()
            disk.write(0, pattern(4096, seed=1))
            assert disk.read(0, 3 * MIB) == pattern(4096, seed=1) + bytes(3 * MIB - 4096)
        after = read(drive.path, 0, 8 * MIB)
        assert after[:MIB] + after[5 * MIB:] == before[:MIB] + before[5 * MIB:]


@pytest.mark.parametrize("kind", ["nvme4k", "virtio"])
def test_bands_on_qemu_drives_survive_a_restart(kind):
    device = qemu_drives()[kind]
    write(device, 8 * MIB, pattern(64 * KIB))
    try:
        with Daemon(disks={"d": device}) as daemon:
            disk = daemon.start().disk("d")
            activate(disk, overwrite=True).expect()
            assert disk.read(8 * MIB - HEADER_BYTES, 64 * KIB) == bytes(64 * KIB)
            disk.create_band(offset=MIB, length=MIB)
            disk.write(MIB - 4096, pattern(8192))
            daemon.restart(kill=True)
            assert daemon.disk("d").read(MIB - 4096, 8192) == pattern(8192)
    finally:
        write(device, 0, bytes(HEADER_BYTES))  # other tests share the drive
