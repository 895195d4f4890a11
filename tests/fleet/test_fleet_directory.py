"""Hosts publish themselves in etcd, and any of them lists all."""

import hashlib
import json
import shutil
import ssl
import time

import pytest

from support import MIB, wait_until
from support.etcd import Etcd, free_ports
from support.pki import issue


def test_a_lone_daemon_has_no_fleet(shared_daemon):
    for path in ("/v1/fleet", "/v1/membership", "/v1/discovery/prometheus", "/v1/escrow/sw:0"):
        shared_daemon.api.get(path).refused("not_supported", "[fleet]", status=501)


def test_any_member_lists_a_hosts_address_certificate_and_bands(fleet):
    a = fleet.host("a", labels="rack=r1, tier=gold", options={"scheme": "https"})
    b = fleet.host("b", advertise_url="https://b.example:7443")
    disk = a.create_disk("d0", activate=True)
    disk.create_band(label="db", offset=MIB, length=2 * MIB)
    disk.post("/bands/db/lock").expect()
    fields = ("id", "label", "offset", "length", "read_lock", "write_lock", "key_stored")
    expected = [{"id": "d0", "size": 64 * MIB, "state": "ready", "band_provider": "software",
                 "activated": True,
                 "bands": [{name: band[name] for name in fields} for band in disk.bands()]}]
    wait_until(lambda: b.api.get("/v1/fleet").expect()["hosts"][0]["disks"] == expected)

    first, second = b.client("viewer").get("/v1/fleet").expect()["hosts"]
    served = ssl.PEM_cert_to_DER_cert(a.certificate.read_text())
    assert (first["name"], first["state"], first["url"]) == ("a", "alive", a.url)
    assert first["fingerprint"] == hashlib.sha256(served).hexdigest()
    assert first["labels"] == {"rack": "r1", "tier": "gold"}
    assert (second["url"], second["fingerprint"]) == ("https://b.example:7443", None)
    b.client("admin", disks=["d0"]).get("/v1/fleet").refused("forbidden")


def test_pages_and_labels(fleet):
    api = fleet.host("z").api
    for index in range(40):
        fleet.invent(f"h{index:02}", labels={"rack": f"r{index % 4}", "odd": str(index % 2)})

    def names(**query):
        pages = [api.get("/v1/fleet", **query).expect()]
        while after := pages[-1]["next"]:
            pages.append(api.get("/v1/fleet", after=after, **query).expect())
        return [[host["name"] for host in page["hosts"]] for page in pages]

    everybody = [f"h{index:02}" for index in range(40)] + ["z"]
    assert names() == [everybody]
    assert names(limit=20) == [everybody[:20], everybody[20:40], ["z"]]
    assert names(label="rack=r1,odd=1", limit=5) == [everybody[1:20:4], everybody[21:40:4]]
    assert names(label="rack=r1,odd=0") == [[]]
    assert "disks" not in api.get("/v1/fleet", disks=False).expect()["hosts"][0]
    api.get("/v1/fleet", label="rack").refused("invalid_request", '"rack"', "KEY=VALUE")
    api.get("/v1/fleet", label="a=1,a=2").refused("invalid_request", "twice")
    api.get("/v1/fleet", after="a/b").refused("invalid_request", "a/b")
    assert api.get("/v1/fleet", limit=0).status == 400


def test_a_fleet_larger_than_one_read_and_disks_larger_than_one_page(fleet):
    api = fleet.host("z", labels="last=yes").api
    fleet.invent("model")
    record = fleet.etcd.read(f"{fleet.prefix}/hosts/")["model"]
    names = [f"h{index:04}" for index in range(1200)]
    fleet.etcd.write({f"{fleet.prefix}/{folder}/{name}": record
                      for name in names for folder in ("hosts", "alive")})
    padded = {"format": 1, "disks": [], "truncated": False, "padding": "x" * 400_000}
    fleet.etcd.write({f"{fleet.prefix}/disks/{name}": padded for name in names[:16]}, batch=2)

    assert fleet.states(fleet.host("y"), label="last=yes") == {"z": "alive"}
    states = [group["labels"]["__meta_bandd_state"]
              for group in api.get("/v1/discovery/prometheus").expect()]
    assert states == ["alive"] * 1200 + ["lost", "alive", "alive"]
    page = api.get("/v1/fleet").expect()
    assert [host["name"] for host in page["hosts"]] == names[:11] and page["next"] == names[10]


def test_stopped_and_dead_hosts_are_lost_until_forgotten(fleet):
    a, b, c = fleet.host("a"), fleet.host("b", lease_ttl=3600), fleet.host("c", lease_ttl=2)
    b.stop()
    c.kill()
    fleet.wait_for_states(a, a="alive", b="lost", c="lost")

    a.api.delete("/v1/fleet/a").refused("in_use", "alive")
    a.api.delete("/v1/fleet/nobody").refused("not_found", "nobody")
    a.client("operator").delete("/v1/fleet/b").refused("forbidden")
    assert a.api.delete("/v1/fleet/b", dry_run=True).expect()["dry_run"]
    a.api.delete("/v1/fleet/b").expect(204)
    c.start()
    fleet.wait_for_states(a, a="alive", c="alive")
    assert set(fleet.etcd.read(f"{fleet.prefix}/disks/")) == {"a", "c"}


def test_an_idle_host_writes_nothing(fleet):
    a = fleet.host("a", lease_ttl=6, escrow="async")
    a.create_disk(activate=True)
    fleet.escrowed(a)
    fleet.wait_for_bands("a")
    before = fleet.etcd.revisions(fleet.prefix)
    time.sleep(7)  # longer than the lease
    assert fleet.etcd.revisions(fleet.prefix) == before
    assert fleet.states(a) == {"a": "alive"}


def test_a_second_daemon_with_the_name_waits_for_the_first_to_go(fleet):
    first = fleet.host("a")
    second = fleet.host("a", state="name_conflict")
    assert first.url in fleet.membership(second)["error"]
    assert "belongs to a live daemon" in second.log
    second.create_disk(activate=True)
    assert [(host["url"], host["disks"]) for host in first.api.get("/v1/fleet").json["hosts"]] == [
        (first.url, [])]
    first.stop()
    fleet.wait_for_state(second, "joined")
    assert second.api.get("/v1/fleet").json["hosts"][0]["url"] == second.url


def test_a_restart_takes_its_name_back_at_once_and_a_clone_is_noticed(fleet, tmp_path):
    a = fleet.host("a", lease_ttl=3600)
    a.kill()
    shutil.copytree(a.state_dir, tmp_path / "clone")
    a.config["fleet"]["lease_ttl"] = 3
    fleet.wait_for_state(a.start(), "joined")
    clone = fleet.host("a", options={"state_dir": tmp_path / "clone"})
    assert clone.url in fleet.wait_for_state(a, "name_conflict")["error"]


def test_bad_records_are_reported_and_hide_no_good_one(fleet):
    api = fleet.host("z").api
    bad = {"newer": {"format": 2}, "script": {"url": "javascript:alert(1)"},
           "path": {"url": "https://a/b?c"}, "escape": {"version": "\x1b[2J"},
           "numbers": {"labels": {"a": 1}}, "a/b": {}, "large": {"padding": "x" * 600_000}}
    for name, changes in bad.items():
        fleet.invent(name, **changes)
    fleet.invent("liar", state="alive", extra=1)
    fleet.etcd.write({f"{fleet.prefix}/hosts/garbage": "[" * 5000, f"{fleet.prefix}/disks/liar": {
        "format": 1, "truncated": False, "disks": [{"id": "d0", "size": -1}]}})

    page = api.get("/v1/fleet").expect()
    liar, good = page["hosts"]
    assert (liar["state"], liar["disks"], liar["truncated"]) == ("lost", [], True)
    assert "extra" not in liar and good["name"] == "z"
    for name in (*bad, "garbage", "liar"):
        assert any(f"of {name}: " in warning for warning in page["warnings"]), name
    api.delete("/v1/fleet/garbage").expect(204)


def test_disks_are_judged_alike_whether_they_are_copied_or_parsed(fleet):
    """Text as bandd writes it is copied into the answer; a space before it has it parsed."""
    z = fleet.host("z")
    z.create_disk("d0", activate=True).create_band(label="db", offset=MIB, length=2 * MIB)
    wait_until(lambda: '"db"' in z.api.get("/v1/fleet").text, "the band")
    real = json.dumps(fleet.etcd.read(f"{fleet.prefix}/disks/")["z"], separators=(",", ":"))
    label, offset = '"db"', f":{MIB},"
    good = [(label, '"d"'), (label, '"db"'), (label, '"dbs"'), (label, '""'), (label, '"é日"'),
            (label, r'"a\"b\\"'), (label, f'"{"x" * 300}"'), (offset, f":{2 ** 63 - 1},")]
    unknown = [(offset, offset + '"more":1,'), ("false}", 'false,"state":"alive"}')]
    bad = [(label, '"a\x7f"'), (label, '"\u202e"'), (label, r'"a\n"'), (label, r'"a\"'),
           (label, f'"{"x" * 301}"'), (label, "nul"), ('"d0"', "null"), (offset, ":01,"),
           (offset, ":-1,"), (offset, ":1.5,"), (offset, ":,"), (offset, f":{2 ** 63},"),
           (offset, offset + '"offset":1,'), ('"unlocked"', '"open"'), ("true", "1"),
           ("}]", "},]"), ("}]", "}"), ("false}", "false}}"), ("false}", "false}\0}"),
           ("false}", "false]"), ("false}", "false"), ('"format":1', '"format":11')]
    fleet.invent("copied")
    fleet.invent("parsed")

    for change in (*good, *unknown, *bad):
        text = real.replace(*change)
        fleet.etcd.write({f"{fleet.prefix}/disks/copied": text,
                          f"{fleet.prefix}/disks/parsed": " " + text})
        page = z.api.get("/v1/fleet", limit=2).expect()
        copied, parsed = page["hosts"]
        assert copied == {**parsed, "name": "copied"} and copied["state"] == "lost", change
        assert len(page.get("warnings", [])) == (2 if change in bad else 0), change
        expected = [] if change in bad else json.loads(text if change in good else real)["disks"]
        assert copied["disks"] == expected, change


def test_a_bad_name_stops_the_start(fleet):
    daemon = fleet.host("a/b", state=None, options={"start": False})
    assert '"a/b" is not a host name' in daemon.start_fails()


def test_dead_endpoints_and_proxies_are_passed_over(fleet):
    dead = [f"http://127.0.0.1:{port}" for port in free_ports(3)]
    proxies = {name: dead[0] for name in ("http_proxy", "ALL_PROXY")}
    a = fleet.host("a", etcd=",".join([*dead, fleet.etcd.urls[0] + "/"]),
                   options={"env": {**proxies, "no_proxy": "", "NO_PROXY": ""}})
    assert fleet.states(a) == {"a": "alive"}


@pytest.fixture
def pki(tmp_path):
    for name in ("ca", "other"):
        issue(tmp_path, name)
    issue(tmp_path, "etcd", "subjectAltName=IP:127.0.0.1", issuer="ca")
    issue(tmp_path, "host", issuer="ca")
    return tmp_path


def secure_etcd(pki, *options):
    context = ssl.create_default_context(cafile=pki / "ca.crt")
    context.load_cert_chain(pki / "host.crt", pki / "host.key")
    return Etcd(options=["--cert-file", pki / "etcd.crt", "--key-file", pki / "etcd.key", *options],
                tls=context)


def test_mutual_tls(fleet_around, pki):
    with secure_etcd(pki, "--client-cert-auth", "--trusted-ca-file", pki / "ca.crt") as etcd:
        fleet = fleet_around(etcd)
        identity = {"certificate": pki / "host.crt", "key": pki / "host.key"}
        a = fleet.host("a", ca=pki / "ca.crt", **identity)
        fleet.host("b", state="unreachable", ca=pki / "ca.crt")
        c = fleet.host("c", state="unreachable", ca=pki / "other.crt", **identity)
        c.api.get("/v1/fleet").refused("fleet_unavailable", "certificate", status=503)
        assert fleet.states(a) == {"a": "alive"}


def test_a_password_and_a_token_that_goes_stale(fleet_around, pki):
    with secure_etcd(pki, "--bcrypt-cost", 4) as etcd:
        etcd.call("auth/user/add", {"name": "root", "password": "the right one"})
        etcd.call("auth/role/add", {"name": "root"})
        etcd.call("auth/user/grant", {"user": "root", "role": "root"})
        etcd.call("auth/enable", {})
        fleet, password = fleet_around(etcd), pki / "password"
        password.write_text("the wrong one\n")
        a = fleet.host("a", state="unreachable", ca=pki / "ca.crt", user="root",
                       password_file=password)
        assert "authentication failed" in fleet.membership(a)["error"]
        password.write_text("the right one\n")
        fleet.wait_for_states(a, a="alive")

        # Setting a password voids the user's tokens.
        etcd.token = etcd.call("auth/authenticate",
                               {"name": "root", "password": "the right one"})["token"]
        etcd.call("auth/user/changepw", {"name": "root", "password": "the next one"})
        password.write_text("the next one\n")
        assert fleet.states(a) == {"a": "alive"}
        assert not any(f"the {word} one" in a.log for word in ("wrong", "right", "next"))
