"""Ranges in use are refused, by name, while the rest of the drive stays workable."""

import errno
import os
from contextlib import contextmanager

import pytest

from block_devices import (SCSI_DEBUG, dmsetup, load, loop_device, make_ext4, mounted, partition,
                           read, scsi_drives, sysfs, undone_by, write)
from rig.inside import sh
from support import KIB, MIB, Daemon, pattern, wait_until

FIRST = (MIB, 16 * MIB)
SECOND = (17 * MIB, 16 * MIB)
UNPARTITIONED = (40 * MIB, MIB)


def trim(disk, *extents, route="/trim"):
    return disk.post(route, ranges=[{"offset": at, "length": length} for at, length in extents])


@pytest.fixture(scope="module")
def drive():
    with scsi_drives() as (scsi,):
        partition(scsi.path, [FIRST, SECOND])
        # Small commands make small steps, so that a trim of this drive has many.
        (sysfs(scsi.path) / "queue/discard_max_bytes").write_text("4096")
        yield scsi.path


@pytest.fixture(scope="module")
def disk(drive):
    with Daemon(disks={"d": drive}) as daemon:
        yield daemon.start().disk("d")


@pytest.fixture
def first(drive):
    write(drive, FIRST[0], bytes(64 * KIB))
    return drive + "1"


@contextmanager
def as_mount(device, directory):
    make_ext4(device)
    with mounted(device, directory / "my data"):
        yield "mount", str(directory / "my data")


@contextmanager
def as_swap(device, _):
    sh("mkswap", device)
    sh("swapon", device)
    with undone_by("swapoff", device):
        yield "swap", device


@contextmanager
def as_lvm(device, _):
    load("dm_mod")
    sh("lvm", stdin=f"vgcreate -y -An -s 1m --devices {device} pool {device}\n"
                    f"lvcreate -y -An -Zn -L 4m -n home --devices {device} pool\n")
    with undone_by("dmsetup", "remove", "pool-home"):
        yield "lvm", "pool-home"


@contextmanager
def as_raid(device, _):
    sh("mdadm", "--create", "/dev/md7", "--run", "--level=1", "--raid-devices=2", device, "missing")
    with undone_by("mdadm", "--stop", "/dev/md7"):
        yield "raid", "/dev/md7"


@contextmanager
def as_loop(device, _):
    load("loop")
    loop = sh("losetup", "--find", "--show", device).strip()
    with undone_by("losetup", "--detach", loop):
        yield "loop", loop


@pytest.mark.parametrize("use", [as_mount, as_swap, as_lvm, as_raid, as_loop])
def test_partition_in_use(disk, drive, first, tmp_path, use):
    write(drive, SECOND[0], pattern(64 * KIB))
    with use(first, tmp_path) as (kind, name):
        last_sector = (SECOND[0] - 512, 512)
        trim(disk, (SECOND[0], 64 * KIB), last_sector).refused("in_use", first, name, status=409)
        trim(disk, last_sector, route="/write-zeroes").refused("in_use", name)
        disk.post("/trim", entire=True, confirm="d").refused("in_use", name)
        disk.post("/activate", provider="software", confirm="d", overwrite=True).refused("in_use")
        assert read(drive, SECOND[0], 64 * KIB) == pattern(64 * KIB)

        trim(disk, (SECOND[0], 64 * KIB)).expect()
        assert read(drive, SECOND[0], 64 * KIB) == bytes(64 * KIB)
        trim(disk, UNPARTITIONED).expect()

        listed, = (row for row in disk.api.get("/v1/drives").expect()["drives"]
                   if row["path"] == drive)
        assert [(part["offset"], part["length"], part["users"]) for part in listed["partitions"]] \
            == [(*FIRST, [{"kind": kind, "name": name}]), (*SECOND, [])]
    trim(disk, last_sector).expect()


def test_partition_table_of_a_drive_in_use(disk, first, tmp_path):
    with as_swap(first, tmp_path):
        trim(disk, (0, 4 * KIB)).refused("in_use", "partition table", first)


def test_backup_gpt_of_a_drive_in_use(disk, drive, first, tmp_path):
    end = disk.info()["size"]
    with as_swap(first, tmp_path):
        trim(disk, (end - 64 * KIB, 64 * KIB)).expect()
        write(drive, end - 512, b"EFI PART".ljust(512, b"\0"))
        trim(disk, (end - 64 * KIB, 48 * KIB)).refused("in_use", "partition table", first)
        trim(disk, (end - 64 * KIB, 44 * KIB)).expect()
    trim(disk, (end - 64 * KIB, 64 * KIB)).expect()


@pytest.mark.parametrize("sector", [512, 4096])
def test_records_between_the_logical_partitions_of_a_drive_in_use(new_daemon, tmp_path, sector):
    with loop_device(tmp_path / "image", 16 * MIB, "--sector-size", sector) as device:
        sh("sfdisk", "--quiet", device, stdin="1MiB,12MiB,E\n2MiB,1MiB\n5MiB,1MiB\n8MiB,1MiB\n")
        before = read(device, 0, 9 * MIB)
        records = [(at, sector) for at in range(MIB, len(before), sector)
                   if before[at + 510:at + 512] == b"\x55\xaa"]
        assert len(records) == 3
        daemon = new_daemon(disks={"d": device})
        disk, last = daemon.disk("d"), device + "p7"
        with as_swap(last, tmp_path):
            for record in records:
                trim(disk, record).refused("in_use", "partition table", last)
            trim(disk, record, route="/write-zeroes").refused("in_use", "partition table", last)
            trim(disk, (record[0] - sector, sector), (2 * MIB, MIB), (10 * MIB, MIB)).expect()
        assert read(device, 0, 8 * MIB) == before[:8 * MIB]
        trim(disk, *records).expect()
        daemon.stop()


def test_loop_device_over_the_drive_of_a_managed_partition(drive, first, tmp_path):
    with Daemon(disks={"p": first}) as daemon:
        part = daemon.start().disk("p")
        with as_loop(drive, tmp_path) as (_, loop):
            trim(part, (0, 64 * KIB)).refused("in_use", loop)
        trim(part, (0, 64 * KIB)).expect()


def test_dry_run_is_guarded_too(disk, first, tmp_path):
    with as_swap(first, tmp_path):
        trim(disk, FIRST, route="/trim?dry_run=true").refused("in_use", first)


@pytest.mark.parametrize("suffix, extent", [("1", FIRST), ("", SECOND), ("", UNPARTITIONED)])
def test_nameless_holder(disk, drive, suffix, extent):
    with open(os.open(drive + suffix, os.O_RDONLY | os.O_EXCL), "rb"):
        trim(disk, extent).refused("in_use", drive + suffix, "exclusively")


def test_mapping_over_the_whole_drive_covers_every_range(disk, drive):
    dmsetup("create", "whole", "--table", f"0 2048 linear {drive} 0")
    with undone_by("dmsetup", "remove", "whole"):
        trim(disk, UNPARTITIONED).refused("in_use", "whole")


@pytest.mark.parametrize("neighbour_in_use", [False, True])
def test_long_trim_holds_its_range_shows_progress_and_stops(disk, drive, first, neighbour_in_use):
    last = (sum(SECOND) - 64 * KIB, 64 * KIB)
    write(drive, last[0], pattern(last[1]))
    with open(os.open(first, os.O_RDONLY | (os.O_EXCL if neighbour_in_use else 0)), "rb"), \
            slow_commands():
        job = trim(disk.using(disk.api.with_headers({"Prefer": "respond-async"})), SECOND)
        path = f"/v1/jobs/{job.expect(202)['id']}"
        wait_until(lambda: disk.api.get(path).expect()["done_bytes"], "progress")
        with pytest.raises(OSError) as refusal:
            os.close(os.open(drive + "2", os.O_RDONLY | os.O_EXCL))
        assert refusal.value.errno == errno.EBUSY
        assert disk.extents(offset=last[0], length=last[1]) == [last]
        assert disk.api.delete(path).status < 300
        wait_until(lambda: disk.api.get(path).expect()["state"] == "cancelled", "the job to stop")
    assert read(drive, *last) == pattern(last[1])
    os.close(os.open(drive + "2", os.O_RDONLY | os.O_EXCL))


@contextmanager
def slow_commands():
    (SCSI_DEBUG / "ndelay").write_text("500000000")
    try:
        yield
    finally:
        (SCSI_DEBUG / "ndelay").write_text("0")
        (SCSI_DEBUG / "delay").write_text("0")


def allocated_bytes(disk):
    return disk.get("/allocation", offset=FIRST[0], length=FIRST[1]).expect()["allocated_bytes"]


def test_trim_free_space_keeps_files_and_frees_the_rest(disk, first, tmp_path):
    with as_mount(first, tmp_path) as (_, name), mounted(name, tmp_path / "again", "--bind"):
        (tmp_path / "again/kept").write_bytes(pattern(256 * KIB))
        (tmp_path / "again/dropped").write_bytes(pattern(2 * MIB))
        os.sync()
        (tmp_path / "again/dropped").unlink()
        os.sync()
        before = allocated_bytes(disk)
        disk.post("/trim-free-space?dry_run=true").expect()
        assert allocated_bytes(disk) == before
        report, = disk.post("/trim-free-space").expect()["filesystems"]
        assert (report["mount_point"], report["type"]) == (name, "ext4")
        assert report["trimmed_bytes"] >= 2 * MIB
        assert allocated_bytes(disk) <= before - 2 * MIB
    with mounted(first, tmp_path / "again", "-rt", "ext4") as directory:
        assert (directory / "kept").read_bytes() == pattern(256 * KIB)
        report, = disk.post("/trim-free-space").expect()["filesystems"]
        assert "read-only" in report["skipped"]


def test_trim_free_space_follows_volumes_but_stays_on_this_drive(disk, drive, first, tmp_path):
    with loop_device(tmp_path / "other", 8 * MIB) as other:
        dmsetup("create", "--concise",
                f"inside,,,,0 8192 linear {first} 0;"
                f"across,,,,0 8192 linear {drive}2 0,8192 8192 linear {other} 0")
        with undone_by("dmsetup", "remove", "inside", "across"):
            make_ext4("/dev/mapper/inside")
            make_ext4("/dev/mapper/across")
            with mounted("/dev/mapper/inside", tmp_path / "a"), \
                    mounted("/dev/mapper/across", tmp_path / "b"):
                inside, across = disk.post("/trim-free-space").expect()["filesystems"]
    assert inside["trimmed_bytes"] > 0
    assert "other drives" in across["skipped"]


def test_trim_free_space_leaves_a_covering_mount_alone(disk, first, tmp_path):
    with as_mount(first, tmp_path) as (_, name):
        sh("mount", "-t", "tmpfs", "cover", name)
        with undone_by("umount", name):
            report, = disk.post("/trim-free-space").expect()["filesystems"]
    assert "cannot reach" in report["skipped"]
