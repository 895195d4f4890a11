"""bandctl across hosts, and its recovery of a moved disk."""

import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from support import MIB, pattern, unchanged
from support.bandctl import Bandctl
from support.commands import bandd
from support.pki import FleetAuthority, issue

PARTIAL = 11
DATA = pattern(3 * MIB)


class Site:
    """Hosts with certificates from one authority. `seed` is the one that bandctl asks first."""

    def __init__(self, fleet, directory):
        self.fleet = fleet
        self.authority = FleetAuthority(directory)
        self.seed = self.host("seed", "role=seed")
        self.bandctl = Bandctl(directory, BANDD_URL=self.seed.url, BANDD_TOKEN=self.seed.token,
                               BANDD_CA_FILE=self.authority.ca, BANDD_CERT=directory / "admin.crt",
                               BANDD_CERT_KEY=directory / "admin.key")

    def host(self, name, labels):
        daemon = self.fleet.host(name, self.authority.host_settings(name), state=None,
                                 labels=labels, options={"scheme": "https"})
        daemon.wait_for_log("joined the fleet")
        (daemon.state_dir / "tls.crt").symlink_to(self.authority.ca)  # for daemon.api
        return daemon

    def states(self, *words, status=0):
        answer = self.bandctl.json("--fleet", *words, status=status)
        return {host["name"]: host.get("problem", {}).get("code", host["state"])
                for host in answer["hosts"]}


@pytest.fixture
def site(fleet, tmp_path):
    return Site(fleet, tmp_path)


def test_apply_query_trim_rekey_and_lock_reach_the_selected_hosts(site, tmp_path):
    a, b, c = disks = [site.host(name, labels).create_disk("d0", activate=True) for name, labels
                       in (("a", "env=prod"), ("b", "env=prod"), ("c", "env=test"))]
    layout = tmp_path / "layout.json"
    layout.write_text(json.dumps({"disk": "d0", "bands": [{"label": "db", "length": MIB}]}))
    both = {"a": "done", "b": "done"}

    with unchanged(a):
        assert site.states("env=prod", "apply", layout, "--dry-run") == both
    with unchanged(c):
        assert site.states("env=prod", "apply", layout) == both
        for disk in disks[:2]:
            disk.write(0, pattern(MIB))
        listed = site.bandctl.json("--fleet", "env=prod", "band", "list", "d0")
        assert [host["result"]["bands"] for host in listed["hosts"]] == [a.bands(), b.bands()]
        assert site.states("env=prod", "trim", "d0", "0:1MiB") == both
        assert site.states("env=prod", "band", "rekey", "d0", "db") == both
        shown = site.bandctl("--fleet", "env=prod", "band", "lock", "d0", "db")
    assert "== a: done" in shown and shown.endswith("2 done, 0 failed, 0 skipped\n")
    for disk in (a, b):
        assert disk.extents() == [] and not disk.can_read(0)
        assert "band.rekey" in disk.api.get("/v1/audit").text
    assert site.states("env=prod", "band", "erase", "d0", "db", status=PARTIAL) == {
        "a": "confirmation_required", "b": "confirmation_required"}


def test_failures_are_reported_by_host_and_can_stop_a_rollout(site):
    a, b, c, d = (site.host(name, "env=prod") for name in "abcd")
    first, last = (each.create_disk("d0", activate=True) for each in (a, d))
    c.stop()
    lock = ("env=prod", "band", "lock", "d0", "0")

    assert site.states(*lock, "--parallel", 1, "--max-failures", 2, status=PARTIAL) == {
        "a": "done", "b": "not_found", "c": "unreachable", "d": "skipped"}
    assert not first.can_read(0) and last.can_read(0)
    assert site.states(*lock, status=PARTIAL)["d"] == "done" and not last.can_read(0)

    assert "lost" in site.bandctl("fleet", "list", "--label", "env=prod").splitlines()[3]
    site.bandctl("fleet", "forget", "c")
    assert set(site.states("all", "fleet", "status")) == {"a", "b", "d", "seed"}
    assert len(site.bandctl.json("fleet", "targets", "--label", "env=prod")["groups"]) == 3
    site.fleet.invent("unreadable", format=2)
    assert set(site.states("all", "whoami", status=PARTIAL).values()) == {"done"}


def test_the_status_shows_a_label_with_a_dot_in_its_name(fleet):
    shown = Bandctl(fleet.host("a", labels="example.org/zone=west").state_dir)("fleet", "status")
    assert ["example.org/zone", "west"] in [line.split() for line in shown.splitlines()]


def test_bad_usage_reaches_no_host(site, tmp_path):
    for status, mention, words in (
            (2, "is empty", ("--fleet", "", "whoami")),
            (2, "KEY=VALUE", ("--fleet", "prod", "whoami")),
            (2, "from 1 to", ("--fleet", "all", "--parallel", 0, "whoami")),
            (2, "need --fleet", ("--max-failures", 1, "whoami")),
            (2, "one daemon", ("--fleet", "all", "events")),
            (2, "one daemon", ("--fleet", "all", "restore", "x", "--secret-key", "y")),
            (6, "no host matches", ("--fleet", "env=none", "whoami"))):
        assert mention in site.bandctl.fails(status, *words)
    del site.bandctl.env["BANDD_CERT"], site.bandctl.env["BANDD_CERT_KEY"]
    assert "--cert" in site.bandctl.fails(2, "--fleet", "all", "whoami")


@pytest.fixture
def listener(tmp_path):
    """listener(certificate or None) gives the URL of a server, and the requests that it gets."""
    servers = []

    def start(certificate):
        heard = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                heard.append(dict(self.headers))
                self.send_error(404)

        servers.append(server := HTTPServer(("127.0.0.1", 0), Handler))
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tmp_path / f"{certificate}.crt",
                                    tmp_path / f"{certificate}.key")
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        return f"{'https' if certificate else 'http'}://127.0.0.1:{server.server_port}", heard

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_an_entry_in_etcd_earns_no_trust(site, listener, tmp_path):
    issue(tmp_path, "selfsigned", "subjectAltName=DNS:selfsigned,IP:127.0.0.1")
    site.authority.host_settings("certified")
    heard = {}
    for name, certificate in (("plain", None), ("selfsigned", "selfsigned"),
                              ("misnamed", "certified"), ("certified", "certified")):
        url, heard[name] = listener(certificate)
        site.fleet.invent(name, url=url, labels={"env": "prod"})
    victim = site.host("victim", "env=test")
    disk = victim.create_disk("d0", activate=True)
    site.fleet.wait_for_bands("victim")
    site.fleet.invent("victim", url=victim.url, labels={"env": "prod"})

    with unchanged(disk):
        states = site.states("env=prod", "band", "lock", "d0", "0", status=PARTIAL)
    assert states == {**dict.fromkeys(heard, "unreachable"), "victim": "conflict"}
    request, = heard.pop("certified")
    assert "Authorization" not in request and not any(heard.values())


@pytest.fixture
def moved(fleet, tmp_path):
    """A host that has the disk of a destroyed one, and the disk."""
    old = fleet.host("old", escrow="required", lease_ttl=2)
    disk = old.create_disk("d0", size=8 * MIB, activate=True)
    disk.create_band(label="db", offset=0, length=MIB)
    disk.create_band(label="logs", offset=MIB, length=MIB)
    disk.write(0, DATA)
    disk.post("/bands/db/rekey").expect()
    disk.post("/bands/logs/lock").expect()
    fleet.escrowed(old)
    fleet.destroy(old, disk, tmp_path / "disk.img")
    new = fleet.host("new", escrow="required", options={"disks": {"found": tmp_path / "disk.img"}})
    fleet.wait_for_states(new, new="alive", old="lost")
    return new, new.disk("found")


def test_one_command_brings_back_the_bands_of_a_destroyed_host(fleet, moved, tmp_path):
    new, disk = moved
    bandctl, uid = Bandctl(new.state_dir), disk.info()["identity"]["key_uid"]
    recover = ("escrow", "recover", "found", "--secret-key")
    bandd("recovery-keygen", "--secret-key", tmp_path / "other", "--public-key", tmp_path / "pub")
    assert not disk.can_read(0)
    with unchanged(disk):
        assert "opens none" in bandctl.fails(8, *recover, tmp_path / "other")
        assert "Dry run" in bandctl(*recover, fleet.secret_key, "--dry-run")

    assert "taken the place of that of old" in bandctl(*recover, fleet.secret_key)
    assert disk.read(0, MIB) == DATA[:MIB]
    assert not disk.can_read(MIB), "it was locked on purpose"
    disk.post("/bands/logs/unlock").expect()
    assert disk.read(0, len(DATA)) == DATA

    # No copy of the old host's is left to undo an erase.
    disk.post("/bands/db/erase", confirm="found").expect()
    keys, = fleet.escrowed(new).values()
    assert [key for key in keys if key[0] == 1] == [(1, 3)]
    assert [copy["host"] for copy in bandctl.json("escrow", "list", uid)["copies"]] == ["new"]


def test_junk_in_escrow_neither_blocks_a_recovery_nor_is_retired_by_it(fleet, moved):
    new, disk = moved
    bandctl, uid = Bandctl(new.state_dir), disk.info()["identity"]["key_uid"]
    folder = f"{fleet.prefix}/escrow/{uid}/"
    copy, = fleet.etcd.read(folder).values()
    junk = [1, {}, {**copy["keys"][0], "sealed": "AAAA"}, {**copy["keys"][0], "slot": 9}]
    fleet.etcd.write({folder + "junk": {**copy, "host": "other", "keys": junk}, folder + "x": "{"})

    answer = bandctl.json("escrow", "recover", "found", "--secret-key", fleet.secret_key)
    assert answer["retired"] == ["old"] and "2 keys from other" in answer["warnings"][0]
    assert all(band["key_stored"] for band in disk.bands()[1:])
    left, = (each for each in bandctl.json("escrow", "list", uid)["copies"] if not each["own"])
    bandctl("escrow", "retire", uid, "--id", left["id"], "--revision", left["revision"])
    assert "other" not in bandctl("escrow", "list", uid)


def test_a_key_that_escrow_missed_fails_the_recovery_and_retires_nothing(fleet, tmp_path):
    old = fleet.host("old", escrow="async")
    disk = old.create_disk("d0", size=8 * MIB, activate=True)
    disk.create_band(label="db", length=MIB)
    before = fleet.escrowed(old)
    old.config["fleet"] = {}
    old.restart()
    disk.post("/bands/db/rekey").expect()
    fleet.destroy(old, disk, tmp_path / "disk.img")
    new = fleet.host("new", escrow="async", options={"disks": {"found": tmp_path / "disk.img"}})

    done = Bandctl(new.state_dir).run("escrow", "recover", "found", "--secret-key",
                                      fleet.secret_key, status=8)
    assert b"band 1 has not accepted" in done.stderr
    assert before.items() <= fleet.escrowed(new).items()
