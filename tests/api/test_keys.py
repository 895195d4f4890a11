"""Stored and caller-held keys, rekeying, importing, and the budget of wrong keys."""

import base64

import pytest

import raw
from support import MIB, ioctl, pattern, unchanged, wait_until

DATA = pattern(8192)
KEY, NEW_KEY = "a caller's own key", "the key that follows"


def make_band(disk, **fields):
    band = disk.create_band(offset=0, length=MIB, label="db", **fields)
    disk.write(0, DATA)
    return band


def check_opens(disk, **key):
    disk.post("/bands/db/lock", key).expect()
    assert not disk.can_read(0)
    disk.post("/bands/db/unlock", key).expect()
    assert disk.read(0, len(DATA)) == DATA


def test_held_key_is_needed_for_every_keyed_request(active_disk):
    band = make_band(active_disk, key=KEY)
    assert not band["key_stored"] and not band["auto_unlock"]
    with unchanged(active_disk):
        for key in ({}, {"key": NEW_KEY}):
            for response in (active_disk.post("/bands/db/lock", key),
                             active_disk.post("/bands/db/rekey", key),
                             active_disk.patch("/bands/db", {"length": 2 * MIB, **key})):
                assert response.refused("wrong_key", status=403)["ntstatus"] == "0xC0000022"
    check_opens(active_disk, key=KEY)


def test_text_key_is_exact_and_is_its_utf8_bytes(active_disk):
    text = " café au lait\n"
    make_band(active_disk, key=text)
    for near in (text.strip(), text.replace("é", "e\u0301")):
        active_disk.post("/bands/db/unlock", key=near).refused("wrong_key")
    active_disk.post("/bands/db/lock", key_base64=base64.b64encode(text.encode()).decode()).expect()


def test_binary_key_may_hold_any_bytes(active_disk):
    key = b"\0\xff\xfe\0binary\0"
    band = make_band(active_disk, key_base64=base64.b64encode(key).decode())
    assert raw.accepts_key(active_disk, band["id"], key)
    assert not raw.accepts_key(active_disk, band["id"], key[:-1])


def test_bad_keys_are_refused_without_being_quoted(active_disk):
    longest = raw.capabilities(active_disk)["MaxAuthKeyLength"]
    with unchanged(active_disk):
        for name, path, others in (("key", "/bands", {"length": MIB}),
                                   ("new_key", "/bands/0/rekey", {}),
                                   ("new_key", "/bands/0/erase", {"confirm": active_disk.id})):
            for fields in ({name: "zzzzzzz"}, {name: ""}, {name: "z" * (longest + 1)},
                           {name: 12345678}, {f"{name}_base64": "zzzzzz not base64!"},
                           {f"{name}_base64": ""}, {name: KEY, f"{name}_base64": "zzzzzzzzzzzz"}):
                response = active_disk.post(path, {**others, **fields})
                response.refused("invalid_request", "key")
                assert "zzzzzz" not in response.text


def test_key_in_a_url_is_refused(active_disk):
    with unchanged(active_disk):
        response = active_disk.post("/bands?key=zzzzzzzzzz", length=MIB)
    response.refused("invalid_request", "key")
    assert "zzzzzz" not in response.text


def test_wrong_key_does_not_fall_back_to_the_stored_one(active_disk):
    make_band(active_disk)
    with unchanged(active_disk):
        active_disk.post("/bands/db/lock", key=KEY).refused("wrong_key")
        assert active_disk.post("/bands/db/lock", key="").status in (400, 403)


def test_rest_never_leaves_the_default_key(active_disk):
    band_id = make_band(active_disk)["id"]
    assert not raw.accepts_key(active_disk, band_id, None)
    active_disk.post("/bands/db/rekey").expect()
    assert not raw.accepts_key(active_disk, band_id, None)


@pytest.mark.parametrize("first, rekey, stored", [
    ({}, {}, True),
    ({}, {"new_key": NEW_KEY}, True),
    ({"key": KEY, "store_key": True}, {"new_key": NEW_KEY}, True),
    ({"key": KEY}, {"key": KEY, "new_key": NEW_KEY}, False),
    ({"key": KEY}, {"key": KEY, "new_key": NEW_KEY, "store_key": True}, True),
    ({"key": KEY}, {"key": KEY}, True),
], ids=["generated", "stored-to-chosen", "kept", "held", "held-to-kept", "held-to-generated"])
def test_rekey_keeps_the_data_across_a_power_cut(daemon, first, rekey, stored):
    disk = daemon.create_disk(activate=True)
    make_band(disk, **first)
    assert disk.post("/bands/db/rekey", rekey).expect()["key_stored"] == stored
    daemon.restart(kill=True)
    assert disk.band("db")["key_stored"] == stored
    if "key" in first:
        disk.post("/bands/db/unlock", key=KEY).refused("wrong_key")
    if "new_key" in rekey:
        disk.post("/bands/db/unlock", key=NEW_KEY).expect()
    if stored:
        check_opens(disk)
    assert disk.read(0, len(DATA)) == DATA


def test_rekey_of_a_locked_band_leaves_it_locked(active_disk):
    make_band(active_disk)
    active_disk.post("/bands/db/lock").expect()
    assert active_disk.post("/bands/db/rekey").expect()["read_lock"] == "locked"
    assert not active_disk.can_read(0)
    check_opens(active_disk)


@pytest.mark.parametrize("request_", [
    ioctl.set_security(1, KEY.encode(), NEW_KEY.encode()), ioctl.erase_band(1, NEW_KEY.encode()),
    ioctl.erase_band(1), ioctl.Request(ioctl.Code.ERASE_ALL_BANDS),
], ids=["rekey", "erase", "erase-to-default", "erase-all"])
def test_stored_key_follows_a_raw_replacement(active_disk, request_):
    make_band(active_disk, key=KEY, store_key=True)
    active_disk.ioctl(request_).expect()
    assert active_disk.post("/bands/1/lock").expect()["read_lock"] == "locked"
    active_disk.post("/bands/1/unlock").expect()


def test_erase_replaces_a_forgotten_key(active_disk):
    make_band(active_disk, key=KEY)
    band = active_disk.post("/bands/db/erase", confirm=active_disk.id, new_key=NEW_KEY).expect()
    assert not band["key_stored"]
    active_disk.post("/bands/db/lock", key=KEY).refused("wrong_key")
    active_disk.post("/bands/db/lock", key=NEW_KEY).expect()


def test_stored_key_does_not_outlive_its_band(active_disk):
    band_id = make_band(active_disk)["id"]
    active_disk.delete("/bands/db", confirm=active_disk.id).expect()
    successor = make_band(active_disk, key=KEY)
    assert (successor["id"], successor["key_stored"]) == (band_id, False)


def test_import_verifies_the_key_and_then_stores_it(active_disk):
    make_band(active_disk, key=KEY)
    with unchanged(active_disk):
        active_disk.post("/bands/db/import-key").refused("invalid_request", "key")
        active_disk.post("/bands/db/import-key", key=NEW_KEY).refused("wrong_key")
    assert active_disk.post("/bands/db/import-key", key=KEY).expect()["key_stored"]
    check_opens(active_disk)


def test_wrong_key_budget_survives_restarts_until_an_admin_resets_it(new_daemon):
    daemon = new_daemon({"limits": {"wrong_keys": 3}})
    disk = daemon.create_disk(activate=True)
    make_band(disk, key=KEY)
    disk.create_band(length=MIB, label="other")
    for _ in range(2):
        disk.post("/bands/db/unlock", key=NEW_KEY).refused("wrong_key")
    daemon.restart(kill=True)
    disk.ioctl(ioctl.set_security(1, NEW_KEY.encode())).expect(ioctl.Status.ACCESS_DENIED)
    for _ in range(2):
        for response in (disk.post("/bands/db/unlock", key=KEY),
                         disk.post("/bands/db/unlock?dry_run=true", key=KEY),
                         disk.post("/bands/db/import-key", key=KEY),
                         disk.send_ioctl(ioctl.set_security(1, KEY.encode()))):
            response.refused("too_many_attempts", "reset-attempts", status=429)
        daemon.restart()
    disk.post("/bands/other/lock").expect()
    disk.post("/reset-attempts").expect()
    check_opens(disk, key=KEY)


def test_right_key_restores_the_budget_and_dry_runs_spend_it(new_daemon):
    disk = new_daemon({"limits": {"wrong_keys": 2}}).create_disk(activate=True)
    make_band(disk, key=KEY)
    disk.post("/bands/db/unlock", key=NEW_KEY).refused("wrong_key")
    disk.post("/bands/db/unlock", key=KEY).expect()
    for _ in range(2):
        disk.post("/bands/db/unlock?dry_run=true", key=NEW_KEY).refused("wrong_key")
    disk.post("/bands/db/unlock", key=NEW_KEY).refused("too_many_attempts")


def test_old_stored_keys_are_rotated_and_others_are_not(new_daemon):
    daemon = new_daemon(config={"keys": {"rotate_after": "1s"}})
    disk = daemon.create_disk("d0", activate=True)
    disk.create_band(label="stored", length=MIB, key="the first key", store_key=True)
    disk.create_band(label="held", length=MIB, key="the held key")
    disk.write(0, pattern(4096))
    wait_until(lambda: 'rekey band 1 "stored"' in daemon.log)
    disk.post("/bands/stored/lock", key="the first key").refused("wrong_key")
    disk.post("/bands/held/lock", key="the held key").expect(200)
    daemon.restart()
    assert disk.read(0, 4096) == pattern(4096)
