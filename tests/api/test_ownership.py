"""Activation, formatting, revert and the admin key."""

import pytest

from support import MIB, ioctl, pattern, unchanged
from support.ioctl import Status

DATA = pattern(8192)
ADMIN_KEY = "the owner's own PIN"


def test_activation_keeps_the_data_and_protects_the_global_band(disk):
    disk.write(MIB, DATA)
    assert disk.post("/activate").expect()["activated"]
    assert disk.read(MIB, len(DATA)) == DATA
    (band,) = disk.bands()
    assert (band["id"], band["offset"], band["length"]) == (0, 0, 64 * MIB)
    assert (band["read_lock"], band["write_lock"]) == ("always_unlocked", "always_unlocked")
    assert band["key_stored"]
    disk.ioctl(ioctl.set_security(0, None, b"a stranger's key")).expect(Status.ACCESS_DENIED)
    disk.ioctl(ioctl.revert()).expect(Status.ACCESS_DENIED)


def test_second_activation_is_refused(active_disk):
    with unchanged(active_disk):
        active_disk.post("/activate").refused("already_activated", status=409)


@pytest.mark.parametrize("fields, code, mention", [
    ({"provider": "opal"}, "not_supported", "opal"),
    ({"provider": "magic"}, "invalid_request", "magic"),
    ({"key": "short"}, "invalid_request", "8"),
    ({"key": ""}, "invalid_request", "8"),
    ({"adopt": True}, "invalid_request", "scheme"),
    ({"scheme": "raw"}, "invalid_request", "adopt"),
])
def test_bad_activation(disk, fields, code, mention):
    with unchanged(disk):
        problem = disk.post("/activate", fields).refused(code)
    assert mention in problem["detail"].lower()


def test_band_routes_need_activation(disk):
    confirm = {"confirm": disk.id}
    with unchanged(disk):
        for response in (disk.get("/bands"), disk.get("/bands/0"), disk.post("/bands", length=MIB),
                         disk.post("/bands/0/lock"), disk.post("/bands/0/unlock"),
                         disk.post("/bands/0/rekey"), disk.post("/bands/0/erase", confirm),
                         disk.patch("/bands/0", label="x"), disk.delete("/bands/1", **confirm),
                         disk.get("/bands/0/metadata"), disk.put("/bands/0/metadata", b"x"),
                         disk.post("/revert", confirm), disk.post("/rekey-admin")):
            problem = response.refused("not_activated", "activate", status=409)
            assert problem["ntstatus"] == "0xC0000184"


def test_revert_destroys_bands_and_data(active_disk):
    active_disk.create_band(offset=0, length=MIB, label="db")
    active_disk.write(MIB - 4096, DATA)
    active_disk.post("/bands/db/lock").expect()
    with unchanged(active_disk):
        active_disk.post("/revert").refused("confirmation_required", active_disk.id)
        active_disk.post("/revert", confirm=active_disk.id, key="not the key").refused("wrong_key")
    assert not active_disk.post("/revert", confirm=active_disk.id).expect()["activated"]
    active_disk.post("/activate").expect()
    assert len(active_disk.bands()) == 1
    active_disk.create_band(offset=0, length=MIB, label="db")
    after = active_disk.read(MIB - 4096, 8192)
    assert after[:4096] != DATA[:4096] and after[4096:] != DATA[4096:]


def test_virtual_disk_has_no_psid(active_disk):
    with unchanged(active_disk):
        active_disk.post("/revert", confirm=active_disk.id, psid="A" * 32).refused("not_supported")


def test_chosen_admin_key_is_stored_too(daemon):
    disk = daemon.create_disk()
    disk.post("/activate", key=ADMIN_KEY).expect()
    daemon.restart()
    disk.create_band(length=MIB)
    disk.post("/revert", confirm=disk.id).expect()
    disk.post("/activate", key=ADMIN_KEY).expect()
    disk.post("/revert", confirm=disk.id, key=ADMIN_KEY).expect()


def test_admin_rekey_retires_the_old_key_and_keeps_the_data(disk):
    disk.post("/activate", key=ADMIN_KEY).expect()
    disk.write(0, DATA)
    disk.post("/rekey-admin").expect()
    disk.post("/revert", confirm=disk.id, key=ADMIN_KEY).refused("wrong_key")
    disk.post("/rekey-admin", new_key="the next owner's PIN").expect()
    assert disk.read(0, len(DATA)) == DATA
    disk.create_band(length=MIB)
    disk.post("/revert", confirm=disk.id, key="the next owner's PIN").expect()


def test_imported_admin_key_is_verified_first(disk):
    disk.post("/activate", key=ADMIN_KEY).expect()
    disk.post("/import-key").refused("invalid_request", "key")
    disk.post("/import-key", key="not the key").refused("wrong_key")
    disk.create_band(length=MIB)
    disk.post("/import-key", key=ADMIN_KEY).expect()
    disk.post("/revert", confirm=disk.id).expect()


def test_software_bands_on_a_given_disk_format_it_only_when_confirmed(new_daemon, tmp_path):
    image = tmp_path / "given.img"
    with open(image, "wb") as file:
        file.truncate(16 * MIB)
    daemon = new_daemon(disks={"given": image})
    disk = daemon.disk("given")
    assert (disk.info()["band_provider"], disk.info()["nbd_uri"]) == ("none", None)
    with unchanged(disk):
        disk.post("/activate").refused("not_supported", "software", status=501)
        disk.post("/activate", provider="software").refused("confirmation_required", "given")
        assert disk.post("/activate?dry_run=true", provider="software",
                         confirm="given").expect()["loses_data"]
    info = disk.post("/activate", provider="software", confirm="given").expect()
    assert info["band_provider"] == "software" and 0 < info["size"] < 16 * MIB
    disk.write(info["size"] - len(DATA), DATA)
    daemon.restart()
    assert daemon.disk("given").read(info["size"] - len(DATA), len(DATA)) == DATA
    assert image.stat().st_size == 16 * MIB


def test_format_refuses_a_disk_that_holds_something(new_daemon, tmp_path):
    image = tmp_path / "swap.img"
    header = (bytes(1024) + (1).to_bytes(4, "little") + (4095).to_bytes(4, "little"))
    image.write_bytes((header.ljust(4086, b"\0") + b"SWAPSPACE2").ljust(16 * MIB, b"\0"))
    disk = new_daemon(disks={"given": image}).disk("given")
    with unchanged(disk):
        disk.post("/activate", provider="software", confirm="given").refused(
            "not_empty", "swap", "overwrite", status=409)
    disk.post("/activate", provider="software", confirm="given", overwrite=True).expect()
    assert b"SWAPSPACE2" not in image.read_bytes()
