"""Locking and unlocking over REST, and what a restart reopens."""

import pytest

from support import MIB, pattern, unchanged

DATA = pattern(4096)
KEY = "a caller's own key"


def locks(band):
    return band["read_lock"], band["write_lock"]


def test_lock_stops_a_client_that_is_already_connected(active_disk):
    import nbd
    active_disk.create_band(offset=MIB, length=MIB, label="db")
    with active_disk.nbd() as handle:
        handle.pwrite(DATA, MIB)
        assert locks(active_disk.post("/bands/db/lock").expect()) == ("locked", "locked")
        for transfer in (lambda: handle.pread(4096, MIB), lambda: handle.pread(2, MIB - 1),
                         lambda: handle.pwrite(b"x", MIB), lambda: handle.trim(4096, MIB)):
            with pytest.raises(nbd.Error, match="not permitted"):
                transfer()
        assert handle.pread(4096, 2 * MIB) == bytes(4096)
        assert locks(active_disk.post("/bands/db/unlock").expect()) == ("unlocked", "unlocked")
        assert handle.pread(4096, MIB) == DATA


def test_read_and_write_locks_are_independent(active_disk):
    active_disk.create_band(offset=0, length=MIB, label="db")
    for action, fields, expected in (
            ("lock", {"write": True}, ("unlocked", "locked")),
            ("lock", {"read": True}, ("locked", "locked")),
            ("unlock", {"read": False}, ("locked", "unlocked")),
            ("unlock", {"read": True, "write": False, "persistent": True},
             ("always_unlocked", "unlocked")),
            ("lock", {}, ("locked", "locked")),
            ("lock", {}, ("locked", "locked")),
            ("unlock", {"persistent": True}, ("always_unlocked", "always_unlocked"))):
        assert locks(active_disk.post(f"/bands/db/{action}", fields).expect()) == expected, fields
        assert (active_disk.can_read(0), active_disk.can_write(0)) == tuple(
            state != "locked" for state in expected)


def test_request_for_neither_lock_is_refused(active_disk):
    with unchanged(active_disk):
        active_disk.post("/bands/0/lock", read=False, write=False).refused("invalid_request")
        active_disk.post("/bands/0/lock", read="perhaps").refused("invalid_request", "read")


def test_band_can_be_created_locked(active_disk):
    band = active_disk.create_band(length=MIB, read_lock="always_unlocked", write_lock="locked")
    assert locks(band) == ("always_unlocked", "locked")
    assert active_disk.can_read(0) and not active_disk.can_write(0)


def test_auto_unlock_needs_a_stored_key(active_disk):
    with unchanged(active_disk):
        active_disk.post("/bands", length=MIB, key=KEY, auto_unlock=True).refused(
            "invalid_request", "auto_unlock")


@pytest.mark.parametrize("kill", [False, True], ids=["stop", "kill"])
def test_restart_reopens_only_what_was_open_and_may_be_reopened(daemon, kill):
    disk = daemon.create_disk(activate=True)
    always = {"read_lock": "always_unlocked", "write_lock": "always_unlocked"}
    cases = {
        "open": ({}, ("unlocked", "unlocked")),
        "shut": ({}, ("locked", "locked")),
        "read-only": ({}, ("unlocked", "locked")),
        "manual": ({"auto_unlock": False}, ("locked", "locked")),
        "made-manual": ({}, ("locked", "locked")),
        "held": ({"key": KEY}, ("locked", "locked")),
        "held-always": ({"key": KEY, **always}, ("always_unlocked", "always_unlocked")),
    }
    for label, (fields, _) in cases.items():
        disk.write(disk.create_band(length=MIB, label=label, **fields)["offset"], DATA)
    disk.post("/bands/shut/lock").expect()
    disk.post("/bands/read-only/lock", read=False, write=True).expect()
    assert not disk.patch("/bands/made-manual", auto_unlock=False).expect()["auto_unlock"]
    for _ in range(2):
        daemon.restart(kill)
        for label, (_, expected) in cases.items():
            band = disk.band(label)
            assert locks(band) == expected, label
            assert disk.can_read(band["offset"]) == (expected[0] != "locked"), label
    for label, (fields, _) in cases.items():
        band = disk.post(f"/bands/{label}/unlock", key=fields.get("key")).expect()
        assert disk.read(band["offset"], len(DATA)) == DATA


def test_locking_a_band_that_a_restart_locked_keeps_it_shut(daemon):
    disk = daemon.create_disk(activate=True)
    disk.create_band(length=MIB, label="db", auto_unlock=False)
    daemon.restart()
    disk.post("/bands/db/lock").expect()
    disk.patch("/bands/db", auto_unlock=True).expect()
    daemon.restart()
    assert locks(disk.band("db")) == ("locked", "locked")
