"""Activation, adoption, reverts and the admin key of an Opal drive."""

import hashlib
import struct

import pytest

from opal_bench import (DATA, KEY, LENGTH, NEW_KEY, START, TABLE_BYTES, TABLE_OFFSETS,
                        exhaustive_only, start_bench)
from opalsim.config import Config
from opalsim.ioctls import ADMIN1, Opal
from opalsim.presets import SHADOW_SECTOR
from support import KIB, MIB

PASSWORD = "their password"
RANGE = (START // 512, LENGTH // 512)


def adopt(bench, scheme, password=PASSWORD):
    return bench.disk.post("/activate", adopt=True, scheme=scheme, key=password)


def test_each_obstacle_to_ownership_has_its_own_error_and_costs_nothing(blank):
    blank.sim.set_fault("block-sid")
    blank.disk.post("/activate").refused("sid_blocked", "firmware")
    blank.sim.clear_faults()

    blank.sim.set_fault("block-size", value=4096)
    blank.disk.post("/activate").refused("not_supported", 4096, 512)
    assert "block size" in blank.disk.info()["capabilities"]["bands"]["limitation"]
    blank.sim.clear_faults()

    for tool in ("owner-only", "nvme-cli"):
        blank.sim.preset(tool, PASSWORD)
        blank.disk.post("/activate").refused("foreign_owner", "adopt", "PSID")
        assert blank.sim.counters()["authentications"] == {}
        blank.sim.factory_reset()

    blank.write(0, DATA)
    blank.activate()
    state = blank.sim.state()
    assert blank.has_data(0) and not state["mbr"]["enabled"]
    assert len({blank.pin("SID"), blank.pin("User1"), Config().msid.encode()}) == 3
    assert not blank.kernel_keyring_opens(1, 0)


def test_adoption_names_its_scheme_and_touches_no_range(blank):
    blank.sim.preset("sedutil", PASSWORD, scheme="sedutil-sha1", ranges=[RANGE])
    blank.write(START, DATA)
    ranges = blank.sim.state()["ranges"]

    adopt(blank, "guess").refused("invalid_request", "guess", "sedutil-sha1")
    adopt(blank, "raw").refused("wrong_key")
    assert blank.sim.counters()["authentications"] == {"Admin1": 1}

    adopt(blank, "sedutil-sha1").expect(200)
    assert {target for _, target in blank.changes()} == {"DataStore"}
    assert blank.sim.state()["ranges"] == ranges
    band = blank.disk.band(1)
    assert (band["offset"], band["length"], band["key_stored"]) == (START, LENGTH, True)
    blank.power_cycle()
    assert blank.has_data()

    assert "SID" in str(blank.disk.post("/rekey-admin").expect(200)["warnings"])
    blank.disk.post("/bands/1/lock").expect(200)
    assert not blank.can_read(START)
    blank.disk.post("/bands/1/rekey", new_key=NEW_KEY).expect(200)
    assert blank.pin("User2") == NEW_KEY.encode()
    blank.disk.post("/bands/1/unlock").expect(200)
    assert blank.has_data()


def test_adoption_spares_cryptsetups_key_and_another_tools_datastore(blank):
    blank.sim.preset("cryptsetup", PASSWORD, ranges=[(0, 0), RANGE])
    theirs = b"another tool's records" * 6000
    blank.sim.write_datastore(0, theirs)
    blank.write(START, DATA)
    user_pin = blank.pin("User3")

    adopt(blank, "raw").expect(200)
    blank.disk.patch("/bands/2", label="luks").expect(200)
    blank.disk.post("/bands/luks/lock").expect(200)
    assert not blank.can_read(START)
    blank.restart()
    blank.disk.post("/bands/luks/unlock").expect(200)
    assert blank.has_data() and [band["id"] for band in blank.disk.bands()] == [0, 2]
    assert Opal(blank.drive.path).range_status(3, user_pin, 2)[:2] == RANGE
    assert blank.sim.read_datastore(0, len(theirs)) == theirs


def test_a_full_datastore_is_never_overwritten(blank):
    blank.sim.preset("nvme-cli", PASSWORD)
    for offset in (96 * KIB, MIB, 8 * MIB):
        blank.sim.write_datastore(offset + 20 * KIB, b"theirs")
    adopt(blank, "raw").refused("not_empty", "DataStore")
    assert blank.changes() == []


def test_unlocking_an_adopted_drive_reveals_its_real_first_sector(blank):
    blank.sim.preset("nvme-cli", PASSWORD, shadow_mbr=True)
    blank.write(0, DATA)
    blank.drive.power_cycle()
    adopt(blank, "raw").expect(200)
    with open(blank.drive.path, "rb", buffering=0) as cached:
        assert cached.read(512) == SHADOW_SECTOR
        blank.disk.post("/bands/0/unlock").expect(200)
        cached.seek(0)
        assert cached.read(512) == DATA[:512]
    blank.power_cycle()
    assert blank.has_data(0)


@pytest.fixture
def other(new_daemon, blank):
    """A second host, with a drive that the first one set up under the admin key KEY."""
    blank.disk.post("/activate", key=KEY).expect(200)
    blank.add_band(label="travels")
    blank.disk.put("/bands/1/metadata", b"notes").expect(204)
    blank.daemon.stop()
    blank.drive.power_cycle()
    return start_bench(new_daemon, blank.drive)


def test_a_drive_carries_its_labels_to_a_host_without_its_keys(other):
    other.disk.get("/bands").refused("foreign_owner")
    adopt(other, "raw", KEY).expect(200)
    other.disk.post("/bands/travels/unlock").expect(200)
    assert other.disk.get("/bands/1/metadata", length=5).expect() == b"notes"
    assert other.has_data() and other.failed_logins() == 0


def test_the_adoption_key_gives_back_no_try_of_a_bands_own_user(other):
    adopt(other, "raw", KEY).expect(200)
    for attempt in range(3):
        if attempt == 2:
            other.disk.post("/rekey-admin").expect(200)
        other.disk.post("/bands/1/unlock", key=NEW_KEY).refused("wrong_key")
        other.disk.post("/bands/1/unlock").expect(200)
    other.disk.post("/bands/1/unlock", key=NEW_KEY).refused("too_many_attempts")
    assert other.sim.state()["authorities"]["User2"]["tries"] == 3


def test_the_psid_frees_a_locked_drive_of_another_owner(blank):
    blank.sim.preset("sedutil", PASSWORD, scheme="raw")
    blank.write(0, DATA)
    blank.drive.power_cycle()
    blank.disk.post("/revert", psid="NOTTHEPSID", confirm="drive").refused("wrong_key", "label")
    assert not blank.can_read(0)

    answer = blank.disk.post("/revert", psid=Config().psid, confirm="drive").expect(200)
    assert answer["receipt"] is None and "unverified" in str(answer["warnings"])
    assert not blank.has_data(0) and not blank.sim.state()["owned"]
    blank.activate()


def test_after_admin_key_changes_the_first_key_is_kept_for_the_revert(bench):
    first = bench.pin("Admin1")
    assert not bench.disk.info()["capabilities"]["bands"]["can_change_sid"]
    for _ in range(2):
        assert "6.13" in str(bench.disk.post("/rekey-admin").expect(200)["warnings"])
    assert bench.pin("SID") == first != bench.pin("Admin1")
    assert bench.failed_logins() == 0
    assert not bench.kernel_keyring_opens(ADMIN1, 0)
    assert bench.lock_with_saved_key(1)

    bench.disk.post("/revert", key=NEW_KEY, confirm="drive").refused("wrong_key")
    assert not bench.can_read(START)
    bench.sim.set_fault("ignore", method="Revert", count=1)
    assert "receipt" not in bench.disk.post("/revert", confirm="drive").refused("not_verified")
    bench.disk.post("/bands/1/unlock").expect(200)
    assert bench.has_data()
    assert bench.disk.post("/revert", confirm="drive").expect(200)["receipt"]
    assert not bench.has_data()


def test_an_admin_key_changed_elsewhere_costs_one_try(bench):
    other_tool, pin = Opal(bench.drive.path), bench.pin("Admin1")
    bench.restart(meanwhile=lambda: other_tool.set_pin(ADMIN1, pin, ADMIN1, NEW_KEY.encode()))
    for attempt in range(6):
        if attempt == 3:
            bench.restart()
        bench.disk.get("/bands").refused("foreign_owner", "import")
    assert bench.failed_logins() == 1
    bench.disk.post("/import-key", key=NEW_KEY).expect(200)
    assert bench.disk.band(1)["label"] == "data"


def later_version(table):
    body = table[:8] + struct.pack("<I", 2) + table[12:-32]
    return body + hashlib.sha256(body).digest()


def test_damage_to_the_table_loses_no_key(bench):
    bench.disk.post("/bands/1/lock").expect(200)
    for offset in TABLE_OFFSETS:
        bench.restart(meanwhile=lambda: bench.sim.write_datastore(offset + 500, b"damage"))
        assert bench.disk.band(1)["label"] == "data" and not bench.can_read(START)
        assert bench.table_is_at_rest()

    newer = later_version(bench.sim.read_datastore(TABLE_OFFSETS[0], TABLE_BYTES))
    bench.sim.write_datastore(TABLE_OFFSETS[0], newer)
    bench.disk.post("/bands/1/unlock").refused("not_supported", "upgrade")
    assert bench.sim.read_datastore(TABLE_OFFSETS[0], TABLE_BYTES) == newer

    for offset in TABLE_OFFSETS:
        bench.sim.write_datastore(offset + 500, b"damage")
    assert bench.disk.post("/bands/1/unlock").expect(200)["label"] is None
    assert bench.has_data() and bench.table_is_at_rest()
    assert "both copies" in bench.daemon.run_log


@exhaustive_only
@pytest.mark.parametrize("scheme", ["sedutil-sha512-75000", "sedutil-sha512"])
def test_a_fork_of_sedutil_can_be_adopted(blank, scheme):
    blank.sim.preset("sedutil", PASSWORD, scheme=scheme)
    adopt(blank, scheme).expect(200)
    assert blank.failed_logins() == 0
