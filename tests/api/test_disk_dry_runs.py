"""A dry run makes the real request's checks, says what would be lost, and changes nothing."""

import pytest

from support import MIB, pattern, unchanged

RANGES = [{"offset": 4 * MIB, "length": 8192}]

# Method, path, body, and the range that the plan must name as lost.
CHANGES = [
    ("POST", "/trim", {"ranges": RANGES}, (4 * MIB, 8192)),
    ("POST", "/trim", {"entire": True, "confirm": "dry"}, (0, 64 * MIB)),
    ("POST", "/write-zeroes", {"ranges": RANGES}, (4 * MIB, 8192)),
    ("POST", "/bands", {"offset": 0, "length": MIB}, (0, MIB)),
    ("PATCH", "/bands/db", {"label": "new", "auto_unlock": False}, None),
    ("PATCH", "/bands/db", {"length": MIB, "confirm": "dry"}, (5 * MIB, 3 * MIB)),
    ("POST", "/bands/db/lock", {}, None),
    ("POST", "/bands/db/unlock", {"persistent": True}, None),
    ("POST", "/bands/db/rekey", {}, None),
    ("PUT", "/bands/db/metadata", b"note", None),
    ("POST", "/bands/db/erase", {"confirm": "dry"}, (4 * MIB, 4 * MIB)),
    ("DELETE", "/bands/db", {"confirm": "dry"}, (4 * MIB, 4 * MIB)),
    ("POST", "/rekey-admin", {}, None),
    ("POST", "/reset-attempts", {}, None),
    ("POST", "/revert", {"confirm": "dry"}, (0, 64 * MIB)),
    ("DELETE", "", {"confirm": "dry"}, (0, 64 * MIB)),
]


@pytest.fixture
def dry(new_disk):
    disk = new_disk(id="dry", activate=True)
    disk.create_band(offset=4 * MIB, length=4 * MIB, label="db")
    for offset in (0, 4 * MIB, 6 * MIB):
        disk.write(offset, pattern(8192))
    return disk


@pytest.mark.parametrize("method, path, body, lost", CHANGES,
                         ids=[method + path for method, path, *_ in CHANGES])
def test_plan_is_true_and_changes_nothing(dry, method, path, body, lost):
    with unchanged(dry):
        plan = dry.api.request(method, dry.path + path, body, query={"dry_run": True}).expect()
    assert plan["dry_run"] and plan["steps"]
    assert plan["loses_data"] == bool(lost)
    assert [(span["offset"], span["length"]) for step in plan["steps"]
            for span in step["lost_ranges"]] == ([lost] if lost else [])
    assert dry.api.request(method, dry.path + path, body).status in (200, 201, 204)


def test_dry_run_is_refused_as_the_request_would_be(dry):
    dry.post("/bands/db/lock").expect()
    with unchanged(dry):
        for path, body, code in (("/trim", {"ranges": RANGES}, "band_locked"),
                                 ("/bands", {"offset": 4 * MIB, "length": MIB}, "overlap"),
                                 ("/bands", {"length": 100}, "misaligned"),
                                 ("/bands", {"length": MIB, "label": "db"}, "already_exists"),
                                 ("/bands/db/unlock", {"key": "not the key"}, "wrong_key"),
                                 ("/activate", {}, "already_activated")):
            dry.post(f"{path}?dry_run=true", body).refused(code)


def test_misspelt_dry_run_is_not_a_real_run(dry):
    with unchanged(dry):
        for query in ("dry_run=maybe", "dry-run=true", "dryrun=true"):
            dry.post(f"/trim?{query}", ranges=RANGES).refused("invalid_request", "dry")


def test_dry_activation_and_import(disk):
    with unchanged(disk):
        assert not disk.post("/activate?dry_run=true").expect()["loses_data"]
    disk.post("/activate").expect()
    disk.create_band(length=MIB, key="a caller's own key")
    with unchanged(disk):
        disk.post("/bands/1/import-key?dry_run=true", key="a caller's own key").expect()


def test_dry_creation_makes_no_disk(api, disk):
    assert api.post("/v1/disks?dry_run=true", id="planned", size=MIB).expect()["steps"]
    api.get("/v1/disks/planned").refused("not_found")
    api.post("/v1/disks?dry_run=true", id=disk.id, size=MIB).refused("already_exists")
    api.post("/v1/disks?dry_run=true", id="planned", size=MIB + 1).refused("misaligned")
