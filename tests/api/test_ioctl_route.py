"""The raw route itself: how codes are named, and how answers travel."""

import pytest

import raw
from support import MIB, ioctl, unchanged
from support.ioctl import Code, Status


@pytest.mark.parametrize("name, code", [
    ("0x002d1480", Code.QUERY_CAPABILITIES),
    ("QUERY_CAPABILITIES", Code.QUERY_CAPABILITIES),
    ("IOCTL_EHSTOR_BANDMGMT_QUERY_CAPABILITIES", Code.QUERY_CAPABILITIES),
    ("IOCTL_DISK_GET_LENGTH_INFO", Code.GET_LENGTH_INFO),
])
def test_code_may_be_a_number_or_a_name(disk, name, code):
    expected = disk.ioctl(ioctl.Request(code, b"", 64)).expect()
    assert disk.post(f"/ioctl/{name}?output_length=64").expect() == expected


def test_failure_is_a_200_with_the_status_in_headers(disk):
    response = disk.send_ioctl(ioctl.get_length().offering(7))
    assert response.expect(200) == b""
    assert response.headers["Bandd-Status"] == "0xC0000023"
    assert response.headers["Bandd-Information"] == "0"


def test_unknown_code_is_an_invalid_device_request(disk):
    disk.ioctl(ioctl.Request(0x002D1484, b"", 64)).expect(Status.INVALID_DEVICE_REQUEST)


@pytest.mark.parametrize("name", ["FORMAT_EVERYTHING", "0x1002D1480", "0x", "-1"])
def test_malformed_code_is_named(disk, name):
    disk.post(f"/ioctl/{name}").refused("invalid_request", name)


@pytest.mark.parametrize("length, status", [("-1", 400), ("many", 400), (2**40, 413)])
def test_bad_output_length_is_named(disk, length, status):
    problem = disk.post(f"/ioctl/0x0007405C?output_length={length}").expect(status)
    assert "output_length" in problem["detail"]


def test_raw_and_rest_see_the_same_band(raw_disk):
    band_id = raw.create(raw_disk, 0, 0, raw.KEY, ioctl.security(3, 2),
                         ioctl.location(MIB, 2 * MIB, b"db"))
    seen = raw_disk.band("db")
    assert (seen["id"], seen["offset"], seen["length"]) == (band_id, MIB, 2 * MIB)
    assert (seen["read_lock"], seen["write_lock"], seen["key_stored"]) == (
        "locked", "unlocked", False)
    raw_disk.post("/bands/db/lock", key=raw.KEY.decode()).expect()
    assert raw.locks(raw_disk, band_id) == (3, 3)


def test_dry_run_checks_and_changes_nothing(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB)
    with unchanged(raw_disk):
        plan = raw_disk.send_ioctl(ioctl.erase_band(band_id), dry_run=True).expect()
    assert plan["dry_run"] and plan["loses_data"]
