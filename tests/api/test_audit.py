"""The audit log: what it records, paging, scope, bounds and verification."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from support import MIB
from support.commands import bandd, bandd_fails


def entries(api, **query):
    return api.get("/v1/audit", limit=1000, **query).expect()["entries"]


def test_changes_and_refusals_say_who_where_what_and_outcome(shared_daemon, active_disk):
    active_disk.create_band(length=MIB, key="the right marker key")
    active_disk.post("/bands/1/lock", key="the wrong marker key").refused("wrong_key")
    viewer = shared_daemon.client("viewer", name="audited-viewer")
    active_disk.using(viewer).post("/bands/1/lock").refused("forbidden")

    log = entries(shared_daemon.api, disk=active_disk.id, order="asc")
    assert [e["outcome"] for e in log if e["action"] == "band.create"] == ["started", "succeeded"]
    refused = {e["code"]: e for e in log if e["outcome"] == "refused"}
    assert refused["wrong_key"]["role"] == "admin"
    assert refused["forbidden"]["caller"] == "token:audited-viewer"
    for entry in refused.values():
        assert entry["address"].startswith("127.0.0.1")
        assert f"audit {entry['id']}:{entry['hash']} " in shared_daemon.log
    assert "marker key" not in str(log)


@pytest.mark.parametrize("order, cursor", [("asc", "after"), ("desc", "before")])
def test_pages_cover_the_log_once(api, active_disk, order, cursor):
    active_disk.create_band(length=MIB)
    whole = sorted((e["id"] for e in entries(api, disk=active_disk.id)), reverse=order == "desc")
    seen, position = [], {}
    while None not in position.values():
        page = api.get("/v1/audit", disk=active_disk.id, limit=2, order=order, **position).expect()
        seen += [entry["id"] for entry in page["entries"]]
        position = {cursor: page[f"next_{cursor}"]}
    assert seen == whole and len(whole) > 4


@pytest.mark.parametrize("field, value", [("limit", 0), ("limit", 1001), ("order", "up"),
                                          ("before", "x"), ("after", -1)])
def test_bad_paging_names_the_field(api, field, value):
    response = api.get("/v1/audit", **{field: value})
    assert response.status == 400 and field in response.json["detail"]


def test_a_scoped_caller_sees_only_its_disks(shared_daemon, new_disk):
    mine, other = new_disk(activate=True), new_disk(activate=True)
    scoped = shared_daemon.client("admin", disks=[mine.id])
    assert {entry["disk"] for entry in entries(scoped)} == {mine.id}
    scoped.get("/v1/audit", disk=other.id).refused("forbidden")
    scoped.get("/v1/audit/verify").refused("forbidden")


def test_no_change_without_its_entry(daemon):
    daemon.faults.arm("audit.intent.before_commit", "enospc")
    daemon.api.post("/v1/master-key/rotate").refused("no_space")
    assert daemon.api.get("/v1/master-key").expect()["generation"] == 1

    daemon.faults.arm("master_key.stage.before_commit", "kill")
    with pytest.raises(ConnectionError):
        daemon.api.post("/v1/master-key/rotate")
    daemon.expect_killed()
    assert "intact" in bandd("verify-audit", "--state-dir", daemon.state_dir)
    log = entries(daemon.start().api)
    assert [e["outcome"] for e in log if e["action"] == "master_key.rotate"][0] == "started"


def test_a_flood_is_summed_up_and_pushes_nothing_out(new_daemon):
    daemon = new_daemon({"audit": {"max_entries": 100}})
    daemon.create_disk(activate=True)
    before = entries(daemon.api)
    stranger = daemon.api.with_token(None)
    for _ in range(300):
        assert stranger.post("/v1/disks").status in (401, 429)

    log = entries(daemon.api)
    flood = [entry for entry in log if entry["role"] == "none"]
    assert [entry for entry in log if entry not in flood] == before
    assert len(flood) <= 10 and sum(entry["count"] for entry in flood) == 300
    assert daemon.api.get("/v1/audit/verify").expect()["intact"]


def test_verification_finds_tampering_beside_a_running_daemon(daemon):
    daemon.create_disk(activate=True).create_band(length=MIB)
    verify = ("verify-audit", "--state-dir", daemon.state_dir)
    assert daemon.api.get("/v1/audit/verify").expect()["last"] in bandd(*verify)

    with closing(sqlite3.connect(daemon.state_dir / "state.db")) as database, database:
        database.execute("UPDATE audit SET caller = 'token:other' WHERE id = 2")
        database.execute("DELETE FROM audit WHERE id = (SELECT max(id) FROM audit)")
    printed = bandd_fails(*verify)
    assert "entry 2 was edited" in printed and "the last 1 of the changes are missing" in printed
    report = daemon.api.get("/v1/audit/verify").expect()
    assert not report["intact"]
    assert [problem["kind"] for problem in report["problems"]] == ["edited", "missing"]


def test_only_a_noted_entry_shows_a_rollback(daemon, tmp_path):
    database = daemon.state_dir / "state.db"
    verify = ("verify-audit", "--state-dir", daemon.state_dir)
    daemon.stop()
    shutil.copy(database, tmp_path / "old.db")
    daemon.start().client("viewer")
    last = daemon.api.get("/v1/audit/verify").expect()["last"]
    assert daemon.api.get("/v1/audit/verify", expect=last).expect()["intact"]
    daemon.api.get("/v1/audit/verify", expect="7").refused("invalid_request", "ID:HASH")
    daemon.stop()

    shutil.copy(tmp_path / "old.db", database)
    assert "intact" in bandd(*verify)
    assert "is gone" in bandd_fails(*verify, "--expect", last)
    daemon.start().client("operator")
    assert "another hash" in bandd_fails(*verify, "--expect", last)


def test_verifying_creates_no_state(tmp_path):
    assert "state.db" in bandd_fails("verify-audit", "--state-dir", tmp_path)
    assert "--nonsense" in bandd_fails("verify-audit", "--nonsense")
    assert not list(tmp_path.iterdir())
