"""api/openapi.yaml says what the route tables and the error table say, and is strict."""

import copy
import re

import pytest

from support import CHECKOUT, openapi, wait_until
from support.commands import bandd

STRINGS = r'(?:"[^"]*"\s*)+'
ROUTE = re.compile(rf'\{{"([A-Z]+)",\s*({STRINGS}),\s*"([^"]+)",\s*ROLE_(\w+),\s*LANE_(\w+),'
                   rf'\s*\w+(?:,\s*({STRINGS}|NULL))?(?:,([^{{}}]*))?\}}')
TABLE = re.compile(r"^const struct route \w+\[\] = \{.*?^\};", re.MULTILINE | re.DOTALL)
MACRO = re.compile(r"^#define (\w+) (.*)$", re.MULTILINE)


def macros_in(path):
    return dict(MACRO.findall(path.read_text().replace("\\\n", " ")))


def expand(text, macros):
    return re.sub(r'"[^"]*"|\w+', lambda word: expand(macros[word[0]], macros)
                  if word[0] in macros else word[0], text)


def joined(literals):
    return "".join(re.findall(r'"([^"]*)"', literals))


def tables():
    """The text of each route table, with its macros expanded."""
    shared = {}
    for header in CHECKOUT.glob("api/**/*.h"):
        shared.update(macros_in(header))
    for source in CHECKOUT.glob("api/**/*.c"):
        for table in TABLE.findall(source.read_text()):
            yield expand(table, {**shared, **macros_in(source)})


def table_routes():
    routes = {}
    for table in tables():
        found = ROUTE.findall(table)
        assert len(found) == table.count("LANE_"), f"a route was not understood in {table}"
        for method, pattern, action, role, lane, fields, flags in found:
            is_change = method != "GET"
            implied = {"dry_run"} if is_change else set()
            can_be_job = is_change and lane != "ACCESS" and "ROUTE_RAW_BODY" not in flags
            routes[method, joined(pattern)] = {
                "action": action, "role": role.lower(),
                "fields": implied | set(joined(fields).split()),
                "Idempotency-Key": is_change, "Prefer": can_be_job, "202": can_be_job}
    return routes


def described_routes():
    routes = {}
    for method, pattern, spec in openapi.operations():
        fields = {parameter["name"] for parameter in spec["parameters"]
                  if parameter["in"] == "query"}
        body = spec.get("requestBody", {}).get("content", {}).get("application/json")
        fields |= set(body["schema"]["properties"] if body else ())
        names = {parameter["name"] for parameter in spec["parameters"]}
        routes[method, pattern] = {
            "action": spec["operationId"], "role": spec["x-role"], "fields": fields,
            "Idempotency-Key": "Idempotency-Key" in names, "Prefer": "Prefer" in names,
            "202": "202" in spec["responses"]}
    return routes


def nodes(node, where=""):
    if isinstance(node, dict):
        yield where, node
    if isinstance(node, (dict, list)):
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from nodes(child, f"{where}/{name}")


def test_routes_match_the_tables():
    in_c, described = table_routes(), described_routes()
    assert sorted(described) == sorted(in_c)
    for route in in_c:
        assert described[route] == in_c[route], route


def test_problem_codes_match_the_error_table():
    header = (CHECKOUT / "daemon/base/error.h").read_text()
    codes = re.findall(r'X\(ERR_\w+, "(\w+)", (\d+)', header)
    problem = openapi.document()["components"]["schemas"]["Problem"]
    assert sorted(problem["properties"]["code"]["enum"]) == sorted(code for code, _ in codes)
    guide = (CHECKOUT / "docs/api.md").read_text()
    assert [code for code, status in codes if f"| {status} | `{code}` |" not in guide] == []


def test_every_object_is_closed():
    assert [where for where, node in nodes(openapi.document())
            if "properties" in node and "additionalProperties" not in node] == []


def test_examples_match_their_schemas():
    examples = [(where, node["example"], node["schema"])
                for where, node in nodes(openapi.document()) if {"example", "schema"} <= set(node)]
    assert len(examples) > 30
    assert [(where, error) for where, example, schema in examples
            if (error := openapi.schema_error(example, schema))] == []


def test_daemon_serves_the_document(api):
    served = api.with_token(None).get("/openapi.yaml").expect()
    assert served == (CHECKOUT / "api/openapi.yaml").read_bytes()


@pytest.mark.parametrize("old, new", [(b'"size"', b'"extra":1,"size"'), (b'"size"', b'"bytes"'),
                                      (b'"ready"', b'"asleep"'), (b":4096", b':"4096"')])
def test_validation_catches_a_wrong_answer(disk, old, new):
    response = copy.copy(disk.get())
    response.body = response.body.replace(old, new, 1)
    with pytest.raises(AssertionError, match="does not match its schema"):
        openapi.check_response(response)


def test_rarer_answers_match_their_schemas(new_daemon, tmp_path):
    """The client does the checking. These answers have parts that the disk tests never see."""
    public_key = tmp_path / "recovery.pub"
    bandd("recovery-keygen", "--secret-key", tmp_path / "recovery.key", "--public-key", public_key)
    daemon = new_daemon({"keys": {"recovery_public_key": public_key}})
    disk, api = daemon.create_disk(activate=True), daemon.api
    later = disk.using(api.with_headers({"Prefer": "respond-async"}))
    for response, outcome in ((later.post("/bands/0/erase", confirm=disk.id), "result"),
                              (later.post("/bands/7/lock"), "error"),
                              (later.post("/revert", confirm=disk.id), "result")):
        response.expect(202)
        wait_until(lambda: outcome in api.get(response.headers["Location"]).expect())
    disk.post("/activate").expect()
    assert disk.put("/layout", bands=[{"label": "db", "length": "1MiB"}]).expect()["changed"]
    assert disk.get("/layout").expect()["bands"]
    api.post("/v1/tokens", role="viewer", disks=[disk.id], expires_in="1d").expect(201)
    api.post("/v1/master-key/rotate").expect()
    for path, member in (("jobs", "jobs"), ("backup", "disks"), ("receipts", "receipts"),
                         ("receipts/1", "band"), ("audit", "entries"), ("audit/verify", "last")):
        assert api.get(f"/v1/{path}").expect()[member]
