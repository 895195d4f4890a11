"""Listing, naming and recognising drives, as they come and go."""

import pytest

from block_devices import (IN_CLOSE_WRITE, IN_OPEN, SCSI_BYTES, SCSI_DEBUG, attribute, load,
                           loop_device, qemu_drives, read, scsi_drives, sysfs, wait_for_state,
                           watching, write)
from rig.inside import NVME_SERIAL, VIRTIO_SERIAL, sh
from support import KIB, MIB, Daemon, pattern, wait_until

PROBE = (MIB, 64 * KIB)


def trim_probe(disk):
    return disk.post("/trim", ranges=[{"offset": PROBE[0], "length": PROBE[1]}])


@pytest.fixture(scope="class")
def pair():
    with scsi_drives(2, unmap_alignment=4) as drives:
        yield drives


class TestTwoDrives:
    def test_unmanaged_drives_are_described_and_never_opened(self, pair, new_daemon):
        ours, theirs = (drive.path for drive in pair)
        qemu = qemu_drives()
        with watching(theirs, IN_OPEN) as opened, watching(ours, IN_OPEN) as control:
            daemon = new_daemon(disks={"d": ours})
            trim_probe(daemon.disk("d")).expect()
            rows = {row["path"]: row for row in daemon.api.get("/v1/drives").expect()["drives"]}
        assert control and not opened
        assert (rows[ours]["managed"], rows[ours]["disk"]) == (True, "d")
        assert (rows[theirs]["managed"], rows[theirs]["disk"]) == (False, None)
        assert rows[theirs].items() >= {
            "model": "scsi_debug", "serial": pair[1].serial, "transport": "scsi",
            "wwid": attribute(theirs, "device/wwid"), "size": SCSI_BYTES, "sector_size": 512,
            "discard_granularity": 4096, "discard_alignment": 2048, "thin_provisioning": True,
            "opal": False}.items()
        assert rows[qemu["nvme4k"]].items() >= {
            "serial": NVME_SERIAL, "transport": "nvme", "sector_size": 4096, "opal": None}.items()
        assert rows[qemu["nvme4k"]]["uid"] != rows[qemu["nvme512"]]["uid"]
        assert rows[qemu["virtio"]]["serial"] == VIRTIO_SERIAL

    def test_each_way_of_naming_a_drive(self, pair, new_daemon, tmp_path):
        qemu = qemu_drives()
        (tmp_path / "by-id").symlink_to(qemu["nvme4k"])
        daemon = new_daemon({
            "disk by-link": {"path": tmp_path / "by-id"},
            "disk by-serial": {"serial": pair[0].serial},
            "disk by-wwid": {"wwid": attribute(pair[1].path, "device/wwid").replace("naa.", "0x")},
            "disk ambiguous": {"serial": NVME_SERIAL},
            "disk missing": {"serial": "NOWHERE"},
            "disk character": {"path": "/dev/null"},
        })
        assert daemon.disk("by-link").info()["path"] == qemu["nvme4k"]
        assert daemon.disk("by-serial").info()["path"] == pair[0].path
        assert daemon.disk("by-wwid").info()["path"] == pair[1].path
        assert daemon.disk("missing").info()["state"] == "absent"
        assert "/dev/null is not a block device" in daemon.disk("character").info()["error"]
        error = daemon.disk("ambiguous").info()["error"]
        assert qemu["nvme512"] in error and qemu["nvme4k"] in error

    def test_polling_reads_no_data_and_opens_nothing_for_writing(self, pair, new_daemon):
        device = pair[0].path
        daemon = new_daemon(disks={"d": device})
        disk = daemon.disk("d")
        reads = attribute(device, "stat").split()[2]
        with watching(device, IN_CLOSE_WRITE) as written:
            for path in ("/v1/disks", "/v1/drives", "/metrics", disk.path + "/allocation"):
                daemon.api.get(path).expect()
            daemon.stop()
        assert not written
        assert attribute(device, "stat").split()[2] == reads

    @pytest.mark.parametrize("restart", [False, True])
    def test_id_follows_the_drive_when_names_swap(self, pair, new_daemon, restart):
        ours, theirs = pair
        old_path = ours.path
        daemon = new_daemon({"disk d": {"serial": ours.serial}})
        disk = daemon.disk("d")
        for drive in pair:
            write(drive.path, PROBE[0], pattern(PROBE[1]))
        first_back = theirs if old_path < theirs.path else ours
        if restart:
            daemon.stop()
        for drive in pair:
            drive.pull()
        if not restart:
            wait_for_state(disk, "absent")
            trim_probe(disk).refused("disk_unavailable", status=503)
        first_back.plug()
        (ours if first_back is theirs else theirs).plug()
        assert theirs.path == old_path
        if restart:
            daemon.start()
        assert wait_for_state(disk, "ready")["path"] == ours.path
        trim_probe(disk).expect()
        assert read(ours.path, *PROBE) != pattern(PROBE[1])
        assert read(theirs.path, *PROBE) == pattern(PROBE[1])

    def test_other_drive_at_a_configured_path_is_not_adopted(self, pair, new_daemon, tmp_path):
        link = tmp_path / "by-id"
        link.symlink_to(pair[0].path)
        daemon = new_daemon(disks={"d": link})
        disk = daemon.disk("d")
        daemon.stop()
        link.unlink()
        link.symlink_to(pair[1].path)
        write(pair[1].path, PROBE[0], pattern(PROBE[1]))
        daemon.start().disk("d")
        assert disk.info()["path"] == pair[0].path
        trim_probe(disk).expect()
        assert read(pair[1].path, *PROBE) == pattern(PROBE[1])

    def test_drive_that_answers_with_another_serial_is_not_touched(self, pair, new_daemon):
        device = pair[1].path
        disk = new_daemon(disks={"d": device}).disk("d")
        write(device, PROBE[0], pattern(PROBE[1]))
        # The drive's serial changes at once, while sysfs goes on showing the old one.
        (SCSI_DEBUG / "vpd_use_hostno").write_text("0")
        try:
            trim_probe(disk).refused("identity_changed", device, status=409)
        finally:
            (SCSI_DEBUG / "vpd_use_hostno").write_text("1")
        assert read(device, *PROBE) == pattern(PROBE[1])

    def test_second_daemon_is_locked_out(self, pair, new_daemon):
        new_daemon(disks={"d": pair[0].path}).disk("d")
        second = new_daemon(disks={"d": pair[0].path}, start=False)
        assert "already managed" in second.start_fails()


def test_twins_are_refused_until_one_leaves():
    with scsi_drives(2, vpd_use_hostno=0) as twins, Daemon(disks={"d": twins[0].path}) as daemon:
        disk = daemon.start().disk("d")
        error = disk.info()["error"]
        assert "cannot be told apart" in error and all(twin.path in error for twin in twins)
        assert trim_probe(disk).status in (409, 503)
        twins[1].pull()
        wait_for_state(disk, "ready")


def test_drive_that_arrives_late_and_then_grows(tmp_path):
    load("loop")
    with Daemon(disks={"d": tmp_path / "by-id"}) as daemon:
        disk = daemon.start().disk("d")
        assert disk.info()["state"] == "absent"
        (tmp_path / "by-id").symlink_to(sh("losetup", "--find").strip())
        with loop_device(tmp_path / "image", 8 * MIB) as device:
            assert wait_for_state(disk, "ready")["size"] == 8 * MIB
            with open(tmp_path / "image", "ab") as image:
                image.truncate(12 * MIB)
            sh("losetup", "--set-capacity", device)
            wait_until(lambda: disk.info().get("size") == 12 * MIB, "the new size")


def test_device_without_an_identity_is_forgotten_when_its_medium_changes(new_daemon):
    load("zram")
    size = sysfs("zram0") / "disksize"
    size.write_text("8M")
    daemon = new_daemon(disks={"d": "/dev/zram0"})
    disk = daemon.disk("d")
    trim_probe(disk).expect()
    daemon.stop()
    sh("modprobe", "--remove", "zram")
    load("zram")
    size.write_text("8M")
    write("/dev/zram0", PROBE[0], pattern(PROBE[1]))
    assert daemon.start().disk("d").info()["error"]
    assert trim_probe(disk).status in (409, 503)
    assert read("/dev/zram0", *PROBE) == pattern(PROBE[1])
    sh("modprobe", "--remove", "zram")
