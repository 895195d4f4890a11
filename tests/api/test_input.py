"""Requests as people really write them, and the order in which they are checked."""

import json
from urllib.parse import quote

import pytest

from support import MIB

PLAN = "/v1/tokens?dry_run=true"
BODY = json.dumps({"role": "viewer", "name": "café 💾"}, indent=2, ensure_ascii=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be",
                                      "utf-32"])
def test_any_unicode_encoding_and_content_type(api, encoding):
    body = f" {BODY}\n".replace("\n", "\r\n").encode(encoding)
    plan = api.request("POST", PLAN, body,
                       headers={"Content-Type": "application/x-www-form-urlencoded"}).expect()
    assert "café 💾" in plan["steps"][0]["summary"]


@pytest.mark.parametrize("body", [b"", b" \r\n", b"\xef\xbb\xbf", b"\xff\xfe"])
def test_an_empty_body_is_an_empty_object(api, body):
    api.post(PLAN + "&role=viewer", body).expect(200)


@pytest.mark.parametrize("body, cause", [
    (b'{"key": "hunter2" "role": 1}', "line 1, column"),
    (b'{"key": hunter2}', "double quotes"),
    (b'{"key": "hunter2', "ends early"),
    (b'{"key": "hunter2\\x"}', "not valid JSON"),
    (b'{"key": "hunter2\\u0000"}', "base64"),
    (b'{"key": "hunter2\xe9"}', "not UTF-8"),
    (b'{"key": "hunter2",\n"key": "hunter2"}', "twice"),
    (b'{"key": 99999999999999999999}', "too large"),
    (b'{} "hunter2"', "more follows"),
    (b'["hunter2"]', "must be a JSON object"),
    (b"key=hunter2", "expected JSON"),
    (b'{"key": "hunter2"}', 'unknown field "key"'),
])
def test_a_bad_body_is_explained_and_never_quoted(shared_daemon, body, cause):
    response = shared_daemon.api.post("/v1/tokens", body)
    response.refused("invalid_request", cause)
    assert "hunter" not in response.text + shared_daemon.log


@pytest.mark.parametrize("name", ["key", "new_key", "Key_Base64", "psid", "%6Bey"])
def test_a_key_is_refused_in_a_query(api, name):
    response = api.post(f"/v1/tokens?{name}=hunter2")
    response.refused("invalid_request", "send it in the JSON body")
    assert "hunter" not in response.text


@pytest.mark.parametrize("target, fields, mention", [
    ("/v1/tokens", {"rol": "viewer"}, "did you mean role?"),
    ("/v1/tokens?dryrun=true", {"role": "viewer"}, "did you mean dry_run?"),
    ("/v1/tokens?dry_run=", {"role": "viewer"}, "true or false"),
    ("/v1/tokens?dry_run=true&dry_run=false", {"role": "viewer"}, "twice"),
    ("/v1/tokens?dry_run=true", {"role": "viewer", "dry_run": False}, "twice"),
    ("/v1/tokens?name=a%00b", {"role": "viewer"}, "control character"),
    ("/v1/tokens?name=%FF", {"role": "viewer"}, "UTF-8"),
])
def test_a_doubtful_field_is_refused(api, target, fields, mention):
    api.post(target, fields).refused("invalid_request", mention)


@pytest.mark.parametrize("query, fields", [("?dry_run", {}), ("?dry_run=TRUE", {}),
                                           ("", {"dry_run": True}),
                                           ("?dry_run=true&", {"dry_run": True})])
def test_spellings_of_a_dry_run(api, query, fields):
    assert api.post("/v1/tokens" + query, role="viewer", **fields).expect(200)["dry_run"]


@pytest.mark.parametrize("form", [b"bearer %s", b"Bearer   %s  ", b"Bearer \xef\xbb\xbf%s"])
def test_spellings_of_a_token(api, form):
    headers = {"Authorization": form % api.token.encode()}
    api.request("GET", "/v1/whoami", headers=headers).expect(200)


def test_a_label_may_hold_what_a_path_cannot(active_disk):
    label = 'a/b +%41?"<é'
    band = active_disk.create_band(length=MIB, label=label)
    assert active_disk.band(quote(label, safe=""))["id"] == band["id"]
    active_disk.get(f"/bands/{band['id']}%00x").refused("invalid_request")


def test_the_order_of_checks(shared_daemon):
    api, viewer = shared_daemon.api, shared_daemon.client("viewer", disks=["mine"])
    api.with_token(None).put("/v1/tokens", b"{").refused("unauthorized")
    viewer.post("/v1/nothing", b"{").refused("not_found", "/openapi.yaml")
    wrong_method = viewer.put("/v1/tokens", b"{")
    wrong_method.refused("method_not_allowed")
    assert wrong_method.headers["Allow"] == "GET, POST"
    viewer.post("/v1/tokens", b"{").refused("forbidden")
    viewer.get("/v1/disks/absent").refused("forbidden")
    assert viewer.get("/v1/disks/mine").refused("not_found")["ntstatus"] == "0xC0000225"


def test_one_connection_serves_chunks_refusals_and_head(api):
    connection = api.connect()
    headers = {"Authorization": f"Bearer {api.token}"}
    connection.connect()
    first_socket = connection.sock
    for method, path, body, status in [("POST", PLAN, iter([b'{"role":', b'"viewer"}']), 200),
                                       ("POST", "/v1/nothing", b"{}", 404),
                                       ("HEAD", "/healthz", None, 200),
                                       ("GET", "/v1/tokens/", None, 200)]:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        assert (response.status, bool(response.read())) == (status, method != "HEAD")
    assert connection.sock is first_socket
