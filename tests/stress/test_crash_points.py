"""Every change of a software-band disk, broken at each of its durable steps in every way.

The points are those that an unbroken run passes, so a new one is tested without being listed here.
"""

from dataclasses import dataclass
from typing import Callable, Optional

import pytest

from support import KIB, MIB, pattern

OLD_KEY, NEW_KEY = "the old secret", "the new secret"
BAND_DATA, GLOBAL_DATA = pattern(64 * KIB), pattern(64 * KIB)[::-1]
BAND_AT, GLOBAL_AT = MIB, 6 * MIB


@dataclass
class Change:
    send: Callable
    happened: Callable  # asked of the disk afterwards
    erases_band: bool = False
    erases_all: bool = False
    activated: bool = True
    band_key: Optional[str] = None  # None: stored and generated
    check: Callable = lambda disk, happened: None


def labels(disk):
    return {band["label"]: band for band in disk.bands()}


def accepts(disk, key):
    response = disk.post("/bands/db/unlock", key=key)
    assert response.status == 200 or response.refused("wrong_key")
    return response.status == 200


def check_one_key_works(disk, happened):
    assert accepts(disk, OLD_KEY) != happened


def check_lock_is_enforced(disk, happened):
    assert disk.can_read(BAND_AT) != happened


def check_admin_key_works(disk, happened):
    disk.post("/revert?dry_run=true").expect(200)


CHANGES = {
    "activate": Change(lambda disk: disk.post("/activate"), lambda disk: disk.info()["activated"],
                       activated=False),
    "create": Change(lambda disk: disk.post("/bands", label="new", offset=4 * MIB, length=MIB),
                     lambda disk: "new" in labels(disk)),
    "rekey": Change(lambda disk: disk.post("/bands/db/rekey"), None),
    "rekey-held": Change(lambda disk: disk.post("/bands/db/rekey", key=OLD_KEY, new_key=NEW_KEY),
                         lambda disk: accepts(disk, NEW_KEY), band_key=OLD_KEY,
                         check=check_one_key_works),
    "lock": Change(lambda disk: disk.post("/bands/db/lock"),
                   lambda disk: disk.band("db")["read_lock"] == "locked",
                   check=check_lock_is_enforced),
    "resize": Change(lambda disk: disk.patch("/bands/db", length=2 * MIB),
                     lambda disk: disk.band("db")["length"] == 2 * MIB),
    "erase": Change(lambda disk: disk.post("/bands/db/erase", confirm=disk.id),
                    lambda disk: disk.band("db")["read_lock"] == "always_unlocked",
                    erases_band=True),
    "delete": Change(lambda disk: disk.delete("/bands/db", confirm=disk.id),
                     lambda disk: "db" not in labels(disk), erases_band=True),
    "rekey-admin": Change(lambda disk: disk.post("/rekey-admin"), None,
                          check=check_admin_key_works),
    "revert": Change(lambda disk: disk.post("/revert", confirm=disk.id),
                     lambda disk: not disk.info()["activated"], erases_band=True, erases_all=True),
}


def prepare(daemon, change):
    disk = daemon.create_disk(size=8 * MIB, activate=change.activated)
    if change.activated:
        key = {"key": change.band_key} if change.band_key else {}
        disk.create_band(label="db", offset=BAND_AT, length=MIB, **key)
    with disk.nbd() as nbd:
        nbd.pwrite(BAND_DATA, BAND_AT)
        nbd.pwrite(GLOBAL_DATA, GLOBAL_AT)
        nbd.flush()
    return disk


def check_whole(disk, change, acknowledged):
    """Returns whether the change happened; None for one that shows only in the key that works."""
    happened = change.happened(disk) if change.happened else None
    assert happened is not False or not acknowledged, "an acknowledged change was lost"
    change.check(disk, happened)
    for band in disk.bands() if disk.info()["activated"] else []:
        if band["label"] != "db" or not change.band_key:
            assert band["key_stored"]
            disk.post(f"/bands/{band['id']}/unlock?dry_run=true").expect(200)
    if disk.can_read(BAND_AT):
        lost = change.erases_band and happened
        assert (disk.read(BAND_AT, len(BAND_DATA)) == BAND_DATA) != bool(lost)
    else:
        assert change is CHANGES["lock"]
    lost = change.erases_all and happened
    assert (disk.read(GLOBAL_AT, len(GLOBAL_DATA)) == GLOBAL_DATA) != bool(lost)
    return happened


def points_of(daemon, change):
    disk = prepare(daemon, change)
    daemon.faults.clear()
    assert change.send(disk).status in (200, 201)
    points = daemon.faults.passes()
    assert {"change.intent.before_commit", "header.write_a", "header.write_b",
            "change.outcome.after_commit"} <= {name for name, _ in points}
    disk.delete(confirm=disk.id).expect(204)
    # A key that is not stored passes through the header alone, and each use costs an Argon2 run.
    return [point for point in points if not change.band_key or point[0].startswith("header.")]


@pytest.mark.parametrize("name", CHANGES)
def test_a_crash_leaves_the_change_whole_or_undone(daemon, name):
    change, outcomes = CHANGES[name], set()
    for point, occurrence in points_of(daemon, change):
        for action in ("kill", "tear", "drop") if point.startswith("header.") else ("kill",):
            print(point, occurrence, action)
            disk = prepare(daemon, change)
            daemon.faults.arm(point, action, occurrence)
            with pytest.raises(ConnectionError):
                change.send(disk)
            daemon.expect_killed()
            daemon.start()
            outcomes.add(check_whole(disk, change, acknowledged=False))
            disk.delete(confirm=disk.id).expect(204)
    assert outcomes == ({True, False} if change.happened else {None})


@pytest.mark.parametrize("name", CHANGES)
def test_a_failed_write_leaves_the_change_whole_or_undone(daemon, name):
    change, cases = CHANGES[name], []
    for point, occurrence in points_of(daemon, change):
        for action in ("enospc", "eio"):
            print(point, occurrence, action)
            disk = prepare(daemon, change)
            daemon.faults.arm(point, action, occurrence)
            response = change.send(disk)
            assert not daemon.faults.armed
            if response.status >= 300:
                response.refused("no_space" if action == "enospc" else "io_error")
            cases.append((disk, check_whole(disk, change, acknowledged=response.status < 300)))
    daemon.restart(kill=True)
    for disk, happened in cases:
        assert check_whole(disk, change, acknowledged=False) == happened


def test_a_crash_while_settling_is_settled_by_the_next_start(daemon):
    disk = prepare(daemon, CHANGES["rekey"])
    daemon.faults.arm("change.after_disk", "kill")
    with pytest.raises(ConnectionError):
        disk.post("/bands/db/rekey")
    daemon.expect_killed()
    daemon.faults.arm("keys.commit.before_commit", "kill")
    with pytest.raises(AssertionError, match="status -9"):
        daemon.start()
    daemon.start()
    check_whole(disk, CHANGES["rekey"], acknowledged=False)


def test_a_disk_is_created_wholly_or_not_at_all(daemon):
    daemon.faults.clear()
    daemon.create_disk("probe")
    for index, (point, occurrence) in enumerate(daemon.faults.passes()):
        daemon.faults.arm(point, "kill", occurrence)
        with pytest.raises(ConnectionError):
            daemon.create_disk(f"d{index}")
        daemon.expect_killed()
        daemon.start()
        if daemon.api.get(f"/v1/disks/d{index}").status == 404:
            daemon.create_disk(f"d{index}")
        daemon.disk(f"d{index}").post("/activate").expect(200)
    assert {path.suffix for path in (daemon.state_dir / "disks").iterdir()} == {".img"}
