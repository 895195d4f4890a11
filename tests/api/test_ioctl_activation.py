"""Capabilities, activation, revert, the SID PIN and giving up the silo."""

import pytest

import raw
from raw import KEY, OTHER_KEY, SID_KEY, refuses
from support import MIB, ioctl, pattern
from support.ioctl import Code, Request, Status

NEED_ACTIVATION = [
    ioctl.revert(), ioctl.enumerate_bands(), ioctl.create_band(0, MIB),
    ioctl.set_location(0, ioctl.location(0, -1)), ioctl.set_security(0, locks=raw.OPEN),
    ioctl.get_metadata(0, 0, 4), ioctl.set_metadata(0, 0, b"data"), ioctl.delete_band(1),
    ioctl.erase_band(0), ioctl.set_sid(None, SID_KEY), Request(Code.ERASE_ALL_BANDS),
]


def test_capabilities_before_and_after_activation(disk):
    assert not raw.capabilities(disk)["Capabilities"] & ioctl.CAPS_ACTIVATED
    assert disk.ioctl(ioctl.activate(SID_KEY)) == (b"", Status.SUCCESS, 0)
    found = raw.capabilities(disk)
    assert found["Capabilities"] == (
        ioctl.CAPS_ACTIVATED | ioctl.CAPS_BANDCROSSING_SUPPORTED | ioctl.CAPS_SID_SECURED)
    assert found["KeyProtectionMechanism"] == 2
    assert found["MinAuthKeyLength"] == 8 and found["MaxAuthKeyLength"] >= 32
    assert found["MaxBandCount"] >= 65
    assert found["MaxSimultaneousReencryptionCount"] == 0
    assert found["BandMetadataSize"] > 0


def test_sid_is_secured_once_the_default_pin_no_longer_works(raw_disk):
    assert not raw.capabilities(raw_disk)["Capabilities"] & ioctl.CAPS_SID_SECURED
    raw_disk.ioctl(ioctl.set_sid(None, SID_KEY)).expect()
    assert raw.capabilities(raw_disk)["Capabilities"] & ioctl.CAPS_SID_SECURED


@pytest.mark.parametrize("request_", [
    ioctl.query_capabilities(), ioctl.enumerate_bands(), ioctl.enumerate_bands(1),
    ioctl.enumerate_bands(Flags=ioctl.ENUM_ALL_BANDS | ioctl.REPORT_CRYPTO_ALGO),
], ids=["capabilities", "all", "one", "with-algorithm"])
def test_size_probe_and_short_output(raw_disk, request_):
    raw.create(raw_disk, 0, MIB)
    roomy = raw_disk.ioctl(request_.offering(8192))
    needed = len(roomy.expect())
    assert roomy.information == needed
    assert raw_disk.ioctl(request_.offering(0)) == (b"", Status.BUFFER_OVERFLOW, needed)
    for offered in (1, needed - 1):
        assert raw_disk.ioctl(request_.offering(offered)).expect(Status.BUFFER_TOO_SMALL) == b""
    assert raw_disk.ioctl(request_.offering(needed)) == roomy


def test_only_capabilities_work_before_activation(disk):
    refuses(disk, Status.INVALID_DEVICE_STATE, *NEED_ACTIVATION)


def test_second_activation_is_refused(raw_disk):
    refuses(raw_disk, Status.INVALID_DEVICE_STATE, ioctl.activate(SID_KEY))


def test_activation_keeps_the_data_and_leaves_an_open_global_band(disk):
    disk.write(MIB, pattern(8192))
    disk.ioctl(ioctl.activate(Flags=ioctl.ACTIVATE_IGNORE_POLICY)).expect()
    assert raw.bands(disk) == [(0, 0, raw.DISK_BYTES, 1, 1, bytes(32), bytes(32), 0, b"")]
    assert disk.read(MIB, 8192) == pattern(8192)


def test_disabled_sid_can_no_longer_reconfigure(disk):
    disk.ioctl(ioctl.activate(Flags=ioctl.ACTIVATE_DISABLE_SID)).expect()
    assert raw.capabilities(disk)["Capabilities"] & ioctl.CAPS_SID_SECURED
    refuses(disk, Status.ACCESS_DENIED, ioctl.set_sid(None, SID_KEY))
    disk.post("/revert?dry_run=true").refused("wrong_key")


def test_revert_needs_the_sid_key_and_destroys_everything(disk):
    disk.ioctl(ioctl.activate(SID_KEY)).expect()
    raw.create(disk, 0, MIB)
    data = pattern(2 * MIB)
    disk.write(0, data)
    refuses(disk, Status.ACCESS_DENIED, ioctl.revert(OTHER_KEY), ioctl.revert())
    disk.ioctl(ioctl.revert(SID_KEY)).expect()
    assert not raw.capabilities(disk)["Capabilities"] & ioctl.CAPS_ACTIVATED
    assert [entry.id for entry in raw.bands(raw.activated(disk))] == [0]
    raw.create(disk, 0, MIB)
    assert disk.read(0, 4096) != data[:4096]
    assert disk.read(MIB, 4096) != data[MIB:MIB + 4096]


def test_sid_key_is_not_a_psid(disk):
    disk.ioctl(ioctl.activate(SID_KEY)).expect()
    answer = disk.ioctl(ioctl.revert(SID_KEY, Flags=ioctl.REVERT_PSID_AUTHKEY))
    assert answer.status in (Status.ACCESS_DENIED, Status.NOT_SUPPORTED)
    assert disk.info()["activated"]


def test_set_sid_replaces_the_pin(disk):
    disk.ioctl(ioctl.activate(SID_KEY)).expect()
    refuses(disk, Status.ACCESS_DENIED, ioctl.set_sid(KEY, OTHER_KEY))
    disk.ioctl(ioctl.set_sid(SID_KEY, OTHER_KEY)).expect()
    refuses(disk, Status.ACCESS_DENIED, ioctl.revert(SID_KEY))
    raw.create(disk, 0, MIB)
    disk.ioctl(ioctl.revert(OTHER_KEY)).expect()


def test_relinquished_silo_refuses_band_requests_until_restart(daemon):
    disk = raw.activated(daemon.create_disk())
    disk.ioctl(Request(Code.RELINQUISH_SILO)).expect()
    for request in (ioctl.query_capabilities(), ioctl.activate(), *NEED_ACTIVATION):
        disk.ioctl(request).expect(Status.INVALID_DEVICE_REQUEST)
    disk.ioctl(ioctl.get_length()).expect()
    daemon.restart()
    assert len(raw.bands(disk)) == 1


def test_failed_write_is_an_io_device_error(daemon):
    disk = raw.activated(daemon.create_disk())
    daemon.faults.clear()
    raw.create(disk, 0, MIB)
    header_write = next(name for name in daemon.faults.trace() if "header" in name)
    daemon.faults.arm(header_write, "eio")
    disk.ioctl(ioctl.create_band(MIB, MIB)).expect(Status.IO_DEVICE_ERROR)
    assert len(raw.bands(disk)) == 2


def test_disk_without_band_management(new_daemon, tmp_path):
    image = tmp_path / "plain.img"
    image.write_bytes(pattern(4 * MIB))
    disk = new_daemon(disks={"plain": image}).disk("plain")
    for request in (ioctl.query_capabilities(), ioctl.activate(), *NEED_ACTIVATION):
        disk.ioctl(request).expect(Status.INVALID_DEVICE_REQUEST)
    assert image.read_bytes() == pattern(4 * MIB)
