"""Bearer tokens: their life, their storage, and what a bad one gets."""

import signal

import pytest

from support import wait_until


def test_the_first_token_is_one_private_line(shared_daemon):
    path = shared_daemon.state_dir / "admin.token"
    assert path.stat().st_mode & 0o777 == 0o600
    assert path.read_text() == shared_daemon.token + "\n"
    caller = shared_daemon.api.get("/v1/whoami").expect()
    assert (caller["name"], caller["role"], caller["disks"]) == ("token:admin", "admin", None)


def test_a_token_lasts_until_revoked_and_is_stored_only_as_a_hash(daemon):
    made = daemon.api.post("/v1/tokens", name="ci", role="Operator", disks=["d0"]).expect(201)
    secret = made.pop("token")
    client = daemon.api.with_token(secret)
    daemon.restart(kill=True)
    assert made in daemon.api.get("/v1/tokens").expect()["tokens"]
    caller = client.get("/v1/whoami").expect()
    assert (caller["name"], caller["role"], caller["disks"]) == ("token:ci", "operator", ["d0"])
    for path in daemon.state_dir.rglob("*"):
        assert not path.is_file() or secret.encode() not in path.read_bytes()
    assert secret not in daemon.log and daemon.token not in daemon.log

    daemon.api.delete(f"/v1/tokens/{made['id']}").expect(204)
    client.get("/v1/whoami").refused("unauthorized")
    daemon.restart(kill=True)
    client.get("/v1/whoami").refused("unauthorized")
    daemon.api.delete(f"/v1/tokens/{made['id']}").refused("not_found")


def test_a_token_expires(shared_daemon):
    client = shared_daemon.client("viewer", expires_in="1s")
    wait_until(lambda: client.get("/v1/whoami").status == 401)
    client.get("/v1/whoami").refused("unauthorized", "expired")


def test_an_expiry_time_is_converted_to_utc(api):
    made = api.post("/v1/tokens", role="viewer", expires_at="2099-01-01T01:30:00.5+02:00")
    assert made.expect(201)["expires_at"] == "2098-12-31T23:30:00Z"


@pytest.mark.parametrize("fields, code, mention", [
    ({"role": None}, "invalid_request", "role"),
    ({"role": "root"}, "invalid_request", "root"),
    ({"name": "admin"}, "already_exists", "admin"),
    ({"name": "a\nb"}, "invalid_request", "printable"),
    ({"name": "x" * 65}, "invalid_request", "64"),
    ({"disks": []}, "invalid_request", "leave it out"),
    ({"disks": "d0"}, "invalid_request", "a list"),
    ({"disks": ["d0", 1]}, "invalid_request", "disks[1]"),
    ({"expires_in": 0}, "out_of_range", "expires_in"),
    ({"expires_in": "soon"}, "invalid_request", "soon"),
    ({"expires_at": "2001-01-01T00:00:00Z"}, "out_of_range", "passed"),
    ({"expires_at": "2099-02-30T00:00:00Z"}, "invalid_request", "2099-02-30"),
    ({"expires_at": "2099-01-01T00:00:00"}, "invalid_request", "expires_at"),
])
def test_a_bad_token_request_makes_none(api, fields, code, mention):
    before = [token["id"] for token in api.get("/v1/tokens").expect()["tokens"]]
    api.post("/v1/tokens", {"role": "viewer", **fields}).refused(code, mention)
    assert [token["id"] for token in api.get("/v1/tokens").expect()["tokens"]] == before


def test_a_dry_run_makes_none(api):
    plan = api.post("/v1/tokens?dry_run=true", name="planned", role="viewer").expect(200)
    assert (plan["dry_run"], plan["loses_data"]) == (True, False)
    assert [step["action"] for step in plan["steps"]] == ["token.create"]
    api.delete("/v1/tokens/planned").refused("not_found")


def test_an_admin_of_some_disks_cannot_widen_its_scope(shared_daemon):
    scoped = shared_daemon.client("admin", disks=["d0"])
    scoped.post("/v1/tokens", role="admin").refused("forbidden")


def test_the_last_admin_is_revoked_only_on_purpose_and_can_be_replaced(daemon):
    daemon.client("admin", expires_in="1h")
    daemon.client("admin", disks=["d0"])
    token_id = next(token["id"] for token in daemon.api.get("/v1/tokens").expect()["tokens"]
                    if token["name"] == "admin")
    daemon.api.delete("/v1/tokens/admin").refused("confirmation_required", token_id)
    daemon.api.delete("/v1/tokens/admin", confirm=token_id).expect(204)
    daemon.api.get("/v1/tokens").refused("unauthorized")
    daemon.stop()
    (daemon.state_dir / "admin.token").unlink()
    daemon.start().api.get("/v1/tokens").expect(200)


def test_replacing_a_lost_admin_token_revokes_only_that_one(daemon):
    lost, other = daemon.api, daemon.client("viewer")
    path = daemon.state_dir / "admin.token"
    path.unlink()
    daemon.send_signal(signal.SIGHUP)
    wait_until(path.exists)
    daemon.api.get("/v1/tokens").expect(200)
    other.get("/v1/whoami").expect(200)
    lost.get("/v1/whoami").refused("unauthorized")


def test_a_stranger_learns_nothing_but_health(api):
    stranger = api.with_token(None)
    assert stranger.get("/healthz").expect() == {"status": "ok"}
    for path in ("/v1/disks", "/v1/disks/nothing", "/v1/nothing"):
        response = stranger.get(path)
        response.refused("unauthorized", "admin.token")
        assert response.headers["WWW-Authenticate"].startswith("Bearer")


def test_bad_tokens_are_throttled_and_good_ones_never(new_daemon):
    daemon = new_daemon({"limits": {"bad_tokens": 3}})
    answers = [daemon.api.with_token(f"guess{i}").get("/v1/whoami") for i in range(5)]
    assert [answer.status for answer in answers] == [401, 401, 401, 429, 429]
    assert 1 <= int(answers[-1].headers["Retry-After"]) <= 60
    daemon.api.get("/v1/whoami").expect(200)


def test_refusals_are_audited_except_those_of_a_dry_run(daemon):
    daemon.api.post("/v1/tokens?dry_run=true", role="planned").refused("invalid_request")
    daemon.api.post("/v1/tokens", name="admin", role="admin").refused("already_exists")
    daemon.api.get("/v1/jobs/none").refused("not_found")
    daemon.client("viewer", name="v").get("/v1/tokens").refused("forbidden")
    daemon.api.with_token("guess").get("/v1/disks").refused("unauthorized")
    entries = daemon.api.get("/v1/audit").expect()["entries"]
    assert {(entry["caller"], entry["code"]) for entry in entries if entry.get("code")} == {
        ("token:admin", "already_exists"), ("token:v", "forbidden"), ("anonymous", "unauthorized")}
