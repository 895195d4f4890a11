"""Stored keys in etcd, sealed to the recovery key."""

import base64
import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from support import MIB
from support.etcd import free_ports


def stored(daemon):
    """What `Fleet.escrowed` should give for this host, going by its backup."""
    host_id = daemon.api.get("/v1/membership").expect()["id"]
    return {f"{disk['uid']}/{host_id}": {(key["slot"], key["generation"]) for key in disk["keys"]}
            for disk in daemon.api.get("/v1/backup").expect()["disks"]}


def uid_of(disk):
    return disk.info()["identity"]["key_uid"]


def test_escrow_is_off_by_default(fleet):
    a = fleet.host("a")
    disk = a.create_disk(activate=True)
    a.api.get(f"/v1/escrow/{uid_of(disk)}").refused("not_found", uid_of(disk))
    a.stop()
    assert not fleet.etcd.read(f"{fleet.prefix}/escrow/")


@pytest.mark.parametrize("mode", ["async", "required"])
def test_escrow_follows_rekey_erase_and_delete(fleet, mode):
    a = fleet.host("a", escrow=mode)
    disk = a.create_disk("d0", activate=True)
    band = disk.create_band(label="db", length=MIB)["id"]

    def generations():
        assert fleet.escrowed(a) == stored(a)
        return [generation for keys in stored(a).values() for slot, generation in keys
                if slot == band]

    assert generations() == [1]
    disk.post("/bands/db/rekey").expect()
    assert generations() == [2]
    disk.post("/bands/db/erase", confirm="d0").expect()
    assert generations() == [3]
    assert disk.delete("/bands/db", confirm="d0").status < 300
    assert generations() == []
    assert disk.delete(confirm="d0").status < 300
    assert fleet.escrowed(a) == {}


def test_etcd_holds_no_key_and_only_an_admin_gets_the_boxes(fleet):
    a, b = fleet.host("a", escrow="async"), fleet.host("b")
    disk = a.create_disk(activate=True)
    key = b"a key that is easy to find"
    disk.create_band(length=MIB, key=key.decode(), store_key=True)
    keys, = fleet.escrowed(a).values()
    everything = json.dumps(fleet.etcd.read(fleet.prefix)).encode()
    path = f"/v1/escrow/{uid_of(disk)}"

    copy, = b.api.get(path).expect()["copies"]
    assert (copy["host"], copy["own"], len(copy["keys"])) == ("a", False, len(keys))
    everything += b"".join(base64.b64decode(record["sealed"]) for record in copy["keys"])
    assert key not in everything and base64.b64encode(key) not in everything
    b.client("operator").get(path).refused("forbidden")
    assert "escrow.read" in b.api.get("/v1/audit").text


def test_with_required_a_key_is_in_etcd_before_the_disk_has_it(fleet):
    a = fleet.host("a", escrow="required")
    disk = a.create_disk(activate=True)
    before, = fleet.escrowed(a).values()
    a.faults.arm("header.write_a", "kill")
    with pytest.raises(ConnectionError):
        disk.post("/bands", length=MIB)
    a.expect_killed()
    copy, = fleet.etcd.read(f"{fleet.prefix}/escrow/").values()
    assert [(key["slot"], key["state"]) for key in copy["keys"]
            if (key["slot"], key["generation"]) not in before] == [(1, "pending")]


def test_what_is_destroyed_without_etcd_is_retired_after_a_crash_too(fleet):
    a = fleet.host("a", escrow="async")
    kept, deleted = a.create_disk("kept", activate=True), a.create_disk("gone", activate=True)
    kept.create_band(label="db", length=MIB)
    before = fleet.escrowed(a)
    reachable = a.config["fleet"]["etcd"]
    a.config["fleet"]["etcd"] = f"http://127.0.0.1:{free_ports(1)[0]}"
    a.restart()
    kept.post("/bands/db/erase", confirm="kept").expect()
    assert deleted.delete(confirm="gone").status < 300
    a.config["fleet"]["etcd"] = reachable
    a.restart(kill=True)
    assert len(before) == 2 and len(stored(a)) == 1
    assert fleet.escrowed(a) == stored(a)


def test_a_restart_rewrites_nothing(fleet):
    a = fleet.host("a", escrow="async")
    a.create_disk(activate=True)
    fleet.escrowed(a)
    before = fleet.etcd.revisions(f"{fleet.prefix}/escrow")
    a.restart()
    fleet.escrowed(a)
    assert fleet.etcd.revisions(f"{fleet.prefix}/escrow") == before


def test_a_host_without_the_keys_leaves_their_escrow_alone(fleet, tmp_path):
    a = fleet.host("a", escrow="async", lease_ttl=2)
    disk = a.create_disk(activate=True)
    disk.create_band(label="mine", length=MIB, key="a caller's key", store_key=True)
    disk.create_band(length=MIB)
    before = fleet.escrowed(a)
    fleet.destroy(a, disk, tmp_path / "disk.img")

    # Even under the same name, and when it comes by some of them.
    b = fleet.host("a", escrow="async", options={"disks": {"d0": tmp_path / "disk.img"}})
    assert fleet.escrowed(b) == before
    b.disk("d0").post("/bands/mine/import-key", key="a caller's key").expect()
    assert stored(b) and fleet.escrowed(b) == {**before, **stored(b)}


def test_keys_that_are_lost_here_stay_in_escrow(fleet, tmp_path):
    """One to an older snapshot of the database, and one to damage."""
    a = fleet.host("a", escrow="async")
    disk = a.create_disk(activate=True)
    disk.create_band(length=MIB)
    a.stop()
    database, = a.state_dir.glob("*.db")
    shutil.copy(database, tmp_path / "snapshot")
    a.start()
    disk.create_band(length=MIB)
    before = fleet.escrowed(a)
    a.stop()
    shutil.copy(tmp_path / "snapshot", database)
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("UPDATE keys SET sealed = zeroblob(length(sealed)) WHERE slot = 1")
    a.start()
    assert not {slot for keys in stored(a).values() for slot, _ in keys} & {1, 2}
    assert fleet.escrowed(a) == before


def test_retiring_the_last_copy_needs_a_lost_host_and_confirmation(fleet):
    a, b = fleet.host("a", escrow="required"), fleet.host("b", escrow="async")
    uid = uid_of(a.create_disk(activate=True))
    path = f"/v1/escrow/{uid}"
    fleet.escrowed(a)
    copy, = b.api.get(path).expect()["copies"]
    which = {"id": copy["id"], "revision": copy["revision"]}

    b.api.delete(path, **which, confirm=uid).refused("in_use", "a is alive")
    a.stop()
    b.api.delete(path, **which).refused("confirmation_required", uid)
    b.api.delete(path, **which, confirm="yes").refused("confirmation_required", uid)
    b.api.delete(path, id=copy["id"], revision=1, confirm=uid).refused("conflict")
    b.api.delete(path, **which, confirm=uid).expect(204)
    assert fleet.escrowed(b) == {}
