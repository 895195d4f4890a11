"""Idempotency-Key: a change acts once across retries, restarts and crashes."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from support import MIB, ioctl, pattern, unchanged, wait_until

BEFORE_ANSWER = "idempotency.end.before_commit"


def keyed(disk, key):
    return disk.using(disk.api.with_headers({"Idempotency-Key": key}))


def replayed(response):
    return response.headers["Idempotency-Replayed"] == "true"


def crash(daemon, point, send, occurrence=1):
    daemon.faults.arm(point, "kill", occurrence)
    with pytest.raises(ConnectionError):
        send()
    daemon.expect_killed()
    daemon.start()


def database(daemon):
    return closing(sqlite3.connect(next(daemon.state_dir.glob("*.db"))))


def test_a_retry_gets_the_first_answer_even_after_a_restart(daemon):
    disk = keyed(daemon.create_disk("d0", activate=True), "k")
    first = disk.post("/bands", length=MIB, label="a")
    daemon.restart(kill=True)
    again = disk.post("/bands", b'{ "label": "a", "length": 1048576 }')
    assert again.expect(201) == first.expect(201)
    assert again.headers["Location"] == first.headers["Location"]
    assert replayed(again) and not replayed(first) and len(disk.bands()) == 2


def test_concurrent_retries_act_once(active_disk):
    disk = keyed(active_disk, active_disk.id)
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: disk.post("/bands", length=MIB), range(8)))
    assert {answer.expect(201)["id"] for answer in answers} == {1}
    assert sum(map(replayed, answers)) == 7 and len(disk.bands()) == 2


def test_a_key_belongs_to_one_caller_and_one_request(shared_daemon, active_disk, disk):
    mine = keyed(active_disk, "shared")
    mine.post("/bands", length=MIB).expect(201)
    with unchanged(active_disk):
        mine.post("/bands", length=2 * MIB).refused("conflict", "different request")
        keyed(disk, "shared").post("/bands", length=MIB).refused("conflict", "different request")
        keyed(active_disk, "x" * 256).post("/bands", length=MIB).refused("invalid_request")
    theirs = keyed(active_disk.using(shared_daemon.client("operator")), "shared")
    assert theirs.post("/bands", length=MIB).expect(201)["id"] == 2


def test_a_refusal_or_dry_run_does_not_use_up_the_key(disk):
    once = keyed(disk, disk.id)
    once.post("/bands", length=MIB).refused("not_activated")
    disk.post("/activate").expect()
    assert once.post("/bands?dry_run=true", length=MIB).expect(200)["dry_run"]
    assert once.post("/bands", length=MIB).expect(201)["id"] == 1


def test_a_raw_refusal_does_not_use_up_the_key(disk):
    once, request = keyed(disk, disk.id), ioctl.create_band(MIB, MIB)
    assert once.ioctl(request).status != ioctl.Status.SUCCESS
    disk.ioctl(ioctl.activate()).expect()
    assert once.ioctl(request).expect() == once.ioctl(request).expect()
    assert len(disk.bands()) == 2


def test_deleting_a_disk_is_replayed_though_the_disk_is_gone(disk):
    for _ in range(2):
        keyed(disk, f"delete {disk.id}").delete(confirm=disk.id).expect(204)
    keyed(disk, "another").delete(confirm=disk.id).refused("not_found")


def test_no_secret_is_stored(daemon):
    disk = keyed(daemon.create_disk("d0", activate=True), "a private name")
    disk.post("/bands", length=MIB, key="a caller's own key").expect(201)
    api = daemon.api.with_headers({"Idempotency-Key": "token"})
    first, again = (api.post("/v1/tokens", role="viewer").expect(201) for _ in range(2))
    assert again["id"] == first["id"] and "token" not in again and again["warnings"]
    stored = b"".join(path.read_bytes() for path in daemon.state_dir.iterdir() if path.is_file())
    assert first["id"].encode() in stored
    for secret in ("a private name", "a caller's own key", first["token"]):
        assert secret.encode() not in stored


@pytest.mark.parametrize("send", [
    lambda disk: disk.post("/bands", length=MIB, key="a caller's own key"),
    lambda disk: disk.send_ioctl(ioctl.set_security(1, b"a caller's own key")),
], ids=["rest", "raw"])
def test_the_digest_of_a_key_is_memory_hard(daemon, send):
    """The disk is not activated, so nothing else derives a key."""
    def peak_bytes():
        with open(f"/proc/{daemon.pid}/status") as status:
            return next(int(line.split()[1]) << 10 for line in status if "VmHWM" in line)

    disk = daemon.create_disk("d0")
    viewed = disk.using(daemon.client("viewer"))
    start_bytes = peak_bytes()
    keyed(disk, "no key").post("/bands", length=MIB).refused("not_activated")
    send(keyed(viewed, "no role"))
    assert peak_bytes() - start_bytes < 32 * MIB
    send(keyed(disk, "k"))
    assert peak_bytes() - start_bytes > 48 * MIB


def test_a_retry_with_another_new_key_is_refused(active_disk):
    active_disk.create_band(length=MIB)
    once = keyed(active_disk, f"rekey {active_disk.id}")
    once.post("/bands/1/rekey", new_key="the first key").expect(200)
    once.post("/bands/1/rekey", new_key="another key").refused("conflict", "different request")
    assert replayed(once.post("/bands/1/rekey", new_key="the first key"))


def test_digests_differ_between_hosts(new_daemon):
    digests = set()
    for daemon in (new_daemon(), new_daemon()):
        daemon.api.with_headers({"Idempotency-Key": "k"}).post("/v1/tokens", role="viewer")
        daemon.stop()
        with database(daemon) as db:
            digests.update(db.execute("SELECT id, request FROM idempotency").fetchone())
    assert len(digests) == 4


def test_old_and_surplus_records_are_dropped(daemon):
    api = daemon.api.with_headers({"Idempotency-Key": "k"})
    daemon.stop()
    rows = [("token:admin", 2 ** 40)] * 10000 + [("token:other", 2 ** 40), ("token:old", 1)]
    with database(daemon) as db, db:
        db.executemany("INSERT INTO idempotency (id, request, state, caller, created_unix_s) "
                       "VALUES (randomblob(32), randomblob(32), 3, ?, ?)", rows)
    daemon.start()
    api.post("/v1/tokens", role="viewer").expect(201)
    daemon.stop()
    with database(daemon) as db:
        counts = dict(db.execute("SELECT caller, count(*) FROM idempotency GROUP BY caller"))
    assert counts == {"token:admin": 10000, "token:other": 1}


def test_a_crash_at_any_step_of_a_creation_makes_one_band(daemon):
    disk = daemon.create_disk("d0", activate=True)
    daemon.faults.clear()
    keyed(disk, "trace").post("/bands", length=MIB).expect(201)
    replays = set()
    for count, (point, occurrence) in enumerate(daemon.faults.passes(), start=2):
        once = keyed(disk, f"create {count}")
        crash(daemon, point, lambda: once.post("/bands", length=MIB), occurrence)
        retry = once.post("/bands", length=MIB)
        assert retry.expect(201)["id"] == count == len(disk.bands()) - 1, point
        replays.add(replayed(retry))
    assert replays == {False, True}


def test_an_erase_that_lost_its_answer_does_not_erase_newer_data(daemon):
    disk = daemon.create_disk("d0", activate=True)
    disk.create_band(offset=0, length=MIB, label="a")
    once = keyed(disk, "erase")
    crash(daemon, BEFORE_ANSWER, lambda: once.post("/bands/a/erase", confirm="d0"))
    daemon.disk("d0").write(0, pattern(4096))
    retry = once.post("/bands/a/erase", confirm="d0")
    assert replayed(retry) and "took effect" in retry.expect(200)["warnings"][0]
    assert disk.read(0, 4096) == pattern(4096)


def test_a_rekey_that_lost_its_answer_is_not_a_wrong_key(daemon):
    disk = daemon.create_disk("d0", activate=True)
    disk.create_band(length=MIB, key="the old key")
    keys = {"key": "the old key", "new_key": "the new key"}
    once = keyed(disk, "rekey")
    crash(daemon, BEFORE_ANSWER, lambda: once.post("/bands/1/rekey", keys))
    assert once.post("/bands/1/rekey", keys).expect(200)["id"] == 1
    disk.post("/bands/1/unlock", key="the new key").expect(200)


def test_a_later_change_is_not_mistaken_for_the_interrupted_one(daemon):
    disk = daemon.create_disk("d0", activate=True)
    once = keyed(disk, "mine")
    crash(daemon, "idempotency.begin.after_commit", lambda: once.post("/bands", length=MIB))
    disk.create_band(length=2 * MIB)
    retry = once.post("/bands", length=MIB)
    assert retry.expect(201)["length"] == MIB and not replayed(retry)


def test_other_changes_that_lost_their_answer(daemon):
    def retry_after_crash(method, path, **fields):
        def send():
            return daemon.api.request(method, path, fields,
                                      headers={"Idempotency-Key": method + path})

        crash(daemon, BEFORE_ANSWER, send)
        return wait_until(lambda: (response := send()).status != 503 and response)

    assert retry_after_crash("POST", "/v1/disks", id="d0", size="64MiB").expect(201)["id"] == "d0"
    assert retry_after_crash("POST", "/v1/disks/d0/activate").expect(200)["activated"]
    assert replayed(retry_after_crash("POST", "/v1/disks/d0/rekey-admin"))
    daemon.disk("d0").create_band(length=MIB, label="old")
    renamed = retry_after_crash("PATCH", "/v1/disks/d0/bands/old", label="new")
    assert renamed.expect(200)["label"] == "new"
    deleted = retry_after_crash("DELETE", "/v1/disks/d0/bands/new", confirm="d0")
    assert deleted.expect(200)["id"] == 1
    retry_after_crash("DELETE", "/v1/disks/d0", confirm="d0").expect(204)
    retry_after_crash("POST", "/v1/tokens", role="viewer").refused("already_exists", "revoke it")
    assert len(daemon.api.get("/v1/tokens").expect()["tokens"]) == 2
