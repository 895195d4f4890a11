"""Every route and every raw control code, against every role and disk scope.

The expected roles are stated here, apart from the C tables. A new route needs a row in ROUTES.
"""

import itertools
from typing import NamedTuple

import pytest

import raw
from support import MIB, ioctl, openapi, pattern, unchanged
from support.ioctl import Code, Request

PUBLIC, VIEWER, OPERATOR, ADMIN = "public", "viewer", "operator", "admin"
RANKS = {VIEWER: 1, OPERATOR: 2, ADMIN: 3}
SCOPES = (None, "target", "other")

DISK, BAND = "/v1/disks/{d}", "/v1/disks/{d}/bands/{b}"
PLACEHOLDERS = {"d": "target", "b": "db", "code": "0x0007405C", "id": "999", "file": "none.css",
                "name": "host", "uid": "sw:0"}
CONFIRM = {"confirm": "target"}
RANGES = {"ranges": [{"offset": 0, "length": 4096}]}


class Rule(NamedTuple):
    method: str
    pattern: str
    role: str
    body: object = None
    answers: tuple = (200,)  # to a caller who may; for a change, to its dry run
    filtered: bool = False  # names no disk, yet is open to callers limited to some disks


ROUTES = [
    Rule("GET", "/", PUBLIC, answers=(200, 404)),
    Rule("GET", "/{file}", PUBLIC, answers=(404,)),
    Rule("GET", "/healthz", PUBLIC),
    Rule("GET", "/openapi.yaml", PUBLIC),
    Rule("GET", "/v1/whoami", VIEWER, filtered=True),
    Rule("GET", "/metrics", VIEWER, filtered=True),
    Rule("GET", "/v1/drives", VIEWER),
    Rule("GET", "/v1/disks", VIEWER, filtered=True),
    Rule("POST", "/v1/disks", ADMIN, {"id": "new", "size": MIB}),
    Rule("GET", DISK, VIEWER),
    Rule("DELETE", DISK, ADMIN, CONFIRM),
    Rule("GET", DISK + "/allocation", VIEWER),
    Rule("POST", DISK + "/trim", OPERATOR, RANGES),
    Rule("POST", DISK + "/trim", ADMIN, {"entire": True, **CONFIRM}),
    Rule("POST", DISK + "/write-zeroes", OPERATOR, RANGES),
    Rule("POST", DISK + "/trim-free-space", OPERATOR, answers=(501,)),
    Rule("POST", DISK + "/activate", ADMIN, answers=(409,)),
    Rule("POST", DISK + "/revert", ADMIN, CONFIRM),
    Rule("POST", DISK + "/rekey-admin", ADMIN),
    Rule("POST", DISK + "/import-key", ADMIN, answers=(400,)),
    Rule("POST", DISK + "/reset-attempts", ADMIN),
    Rule("GET", DISK + "/bands", VIEWER),
    Rule("POST", DISK + "/bands", OPERATOR, {"length": MIB}),
    Rule("GET", BAND, VIEWER),
    Rule("PATCH", BAND, ADMIN, {"label": "new"}),
    Rule("DELETE", BAND, ADMIN, CONFIRM),
    Rule("POST", BAND + "/lock", OPERATOR),
    Rule("POST", BAND + "/unlock", OPERATOR),
    Rule("POST", BAND + "/rekey", OPERATOR),
    Rule("POST", BAND + "/erase", ADMIN, CONFIRM),
    Rule("POST", BAND + "/import-key", OPERATOR, answers=(400,)),
    Rule("GET", BAND + "/metadata", VIEWER),
    Rule("PUT", BAND + "/metadata", ADMIN, b"note"),
    Rule("POST", BAND + "/metadata", ADMIN, {"data_base64": "bm90ZQ=="}),
    Rule("GET", DISK + "/layout", VIEWER),
    Rule("PUT", DISK + "/layout", ADMIN, {"bands": [], **CONFIRM}),
    Rule("POST", DISK + "/ioctl/{code}?output_length=8", VIEWER, b""),
    Rule("GET", "/v1/tokens", ADMIN),
    Rule("POST", "/v1/tokens", ADMIN, {"role": "admin"}),
    Rule("DELETE", "/v1/tokens/{id}", ADMIN, answers=(404,)),
    Rule("GET", "/v1/jobs", VIEWER, filtered=True),
    Rule("GET", "/v1/jobs/{id}", VIEWER, answers=(404,), filtered=True),
    Rule("DELETE", "/v1/jobs/{id}", OPERATOR, answers=(404,), filtered=True),
    # A stream never ends, so ask for one in a way that fails after the role has been checked.
    Rule("GET", "/v1/events?last_event_id=x", VIEWER, answers=(400,), filtered=True),
    Rule("GET", "/v1/audit?limit=1", VIEWER, filtered=True),
    Rule("GET", "/v1/audit/verify", ADMIN),
    Rule("GET", "/v1/receipts", VIEWER, filtered=True),
    Rule("GET", "/v1/receipts/{id}", VIEWER, answers=(404,), filtered=True),
    Rule("GET", "/v1/receipt-key", VIEWER, filtered=True),
    Rule("GET", "/v1/backup", ADMIN, answers=(409,)),
    Rule("POST", "/v1/restore", ADMIN, answers=(400,)),
    Rule("GET", "/v1/master-key", ADMIN),
    Rule("POST", "/v1/master-key/rotate", ADMIN),
    Rule("GET", "/v1/fleet", VIEWER, answers=(501,)),
    Rule("DELETE", "/v1/fleet/{name}", ADMIN, answers=(501,)),
    Rule("GET", "/v1/membership", VIEWER, answers=(501,), filtered=True),
    Rule("GET", "/v1/discovery/prometheus", VIEWER, answers=(501,)),
    Rule("GET", "/v1/escrow/{uid}", ADMIN, answers=(501,)),
    Rule("DELETE", "/v1/escrow/{uid}", ADMIN, answers=(501,)),
]

FIRST_SECTOR = [(0, 4096)]
IOCTLS = {
    "capabilities": (VIEWER, ioctl.query_capabilities()),
    "enumerate": (VIEWER, ioctl.enumerate_bands()),
    "get-metadata": (VIEWER, ioctl.get_metadata(1, 0, 4)),
    "property": (VIEWER, ioctl.query_property(ioctl.TRIM_PROPERTY)),
    "length": (VIEWER, ioctl.get_length()),
    "allocation": (VIEWER, ioctl.allocation(0, MIB)),
    "notification": (OPERATOR, ioctl.dsm(ioctl.NOTIFICATION, FIRST_SECTOR,
                                         ioctl.notification_parameters(1))),
    "trim": (OPERATOR, ioctl.dsm(ioctl.TRIM, FIRST_SECTOR)),
    "write-zeroes": (OPERATOR, ioctl.dsm(ioctl.WRITE_ZEROES, FIRST_SECTOR)),
    "create": (OPERATOR, ioctl.create_band(2 * MIB, MIB)),
    "set-security": (OPERATOR, ioctl.set_security(1, locks=raw.LOCKED)),
    "trim-entire": (ADMIN, ioctl.dsm(ioctl.TRIM, Flags=ioctl.ENTIRE_DATA_SET_RANGE)),
    "zero-entire": (ADMIN, ioctl.dsm(ioctl.WRITE_ZEROES, Flags=ioctl.ENTIRE_DATA_SET_RANGE)),
    "activate": (ADMIN, ioctl.activate()),
    "revert": (ADMIN, ioctl.revert()),
    "set-location": (ADMIN, ioctl.set_location(1, ioctl.location(0, 2 * MIB))),
    "set-metadata": (ADMIN, ioctl.set_metadata(1, 0, b"note")),
    "delete": (ADMIN, ioctl.delete_band(1)),
    "erase": (ADMIN, ioctl.erase_band(1)),
    "erase-all": (ADMIN, Request(Code.ERASE_ALL_BANDS)),
    "set-sid": (ADMIN, ioctl.set_sid(None, b"")),
    "relinquish": (ADMIN, Request(Code.RELINQUISH_SILO)),
}


@pytest.fixture(scope="module")
def target(new_module_daemon):
    """A disk on the default key throughout, so that only a role can refuse a request."""
    daemon = new_module_daemon()
    disk = raw.activated(daemon.create_disk("target", 4 * MIB))
    raw.create(disk, 0, 0, place=ioctl.location(0, MIB, b"db"))
    disk.write(0, pattern(4096))
    daemon.create_disk("other", MIB)
    return disk, {(role, scope): daemon.client(role, disks=scope and [scope])
                  for role, scope in itertools.product(RANKS, SCOPES)}


def may(role, scope, needed, on_target=True, filtered=False):
    return RANKS[role] >= RANKS[needed] and (
        scope is None or filtered or (on_target and scope == "target"))


def test_every_route_and_control_code_has_a_rule():
    assert {(rule.method, rule.pattern.partition("?")[0]) for rule in ROUTES} == {
        (operation.method, operation.pattern) for operation in openapi.operations()}
    assert {request.code for _, request in IOCTLS.values()} == set(Code)


@pytest.mark.parametrize("rule", ROUTES, ids=lambda rule: f"{rule.method} {rule.pattern}")
def test_route(target, rule):
    disk, clients = target

    def send(client, dry_run=False):
        return client.request(rule.method, rule.pattern.format(**PLACEHOLDERS), rule.body,
                              query={"dry_run": True} if dry_run else None)

    if rule.role == PUBLIC:
        assert send(disk.api.with_token(None)).status in rule.answers
        return
    is_change = rule.method != "GET"
    with unchanged(disk):
        send(disk.api.with_token(None)).refused("unauthorized", status=401)
        for (role, scope), client in clients.items():
            if may(role, scope, rule.role, "{d}" in rule.pattern, rule.filtered):
                response = send(client, is_change)
                assert response.status in rule.answers, (role, scope, response)
                continue
            for dry_run in {False, is_change}:
                response = send(client, dry_run)
                assert response.status == 403, (role, scope, response)
                response.refused("forbidden")


@pytest.mark.parametrize("name", IOCTLS)
def test_control_code(target, name):
    (disk, clients), (needed, request) = target, IOCTLS[name]
    status = 409 if name == "activate" else 200
    with unchanged(disk):
        for (role, scope), client in clients.items():
            if may(role, scope, needed):
                response = disk.using(client).send_ioctl(request, dry_run=True)
                assert response.status == status, (role, scope, response)
            else:
                disk.using(client).send_ioctl(request).refused("forbidden", status=403)


def test_limited_caller_sees_only_its_disks(target):
    client = target[1][ADMIN, "other"]
    assert [disk["id"] for disk in client.get("/v1/disks").expect()["disks"]] == ["other"]
    assert {entry["disk"] for entry in client.get("/v1/audit").expect()["entries"]} <= {"other"}
    client.get("/v1/disks/nowhere").refused("forbidden")
