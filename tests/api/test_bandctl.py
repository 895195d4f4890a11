"""bandctl's commands, as scripts use them."""

import base64
import json
import shutil
import sqlite3
import struct
import subprocess
from contextlib import closing

import pytest

from support import GIB, KIB, MIB, pattern, unchanged, wait_until
from support.bandctl import Bandctl
from support.commands import bandd


@pytest.fixture
def ctl(shared_daemon):
    return Bandctl(shared_daemon.state_dir)


def test_the_life_of_a_disk(ctl, api):
    assert "nbd+unix://" in ctl("disk", "create", "life", "--size", "1.5GiB", "--sector-size=512")
    assert ctl.json("disk", "show", "life") == api.get("/v1/disks/life").expect()
    assert "1.5 GiB" in ctl("disk", "show", "life")
    assert str(3 * GIB // 2) in ctl("disk", "list", "--bytes")
    ctl("disk", "activate", "life")
    ctl("disk", "rekey-admin", "life", "--new-key-stdin", stdin=b"the admin key\n")
    ctl("disk", "import-key", "life", "--key-stdin", stdin=b"the admin key\n")
    ctl("disk", "reset-attempts", "life")
    assert not ctl.json("disk", "revert", "life", "--confirm", "life")["activated"]
    ctl("disk", "delete", "life", "--confirm", "life")
    assert "`bandctl disk list`" in ctl.fails(6, "disk", "show", "life")


def test_the_life_of_a_band(ctl, active_disk, tmp_path):
    disk, label = active_disk.id, "a/b ?%é"
    ctl("band", "create", disk, label, "--length", "1MiB")
    active_disk.write(0, pattern(4096))
    ctl("band", "lock", disk, label, "--write")
    assert active_disk.can_read(0) and not active_disk.can_write(0)
    ctl("band", "lock", disk, label)
    assert not active_disk.can_read(0)
    ctl("band", "rekey", disk, label)
    ctl("band", "unlock", disk, label)
    ctl("band", "update", disk, label, "--label", "db", "--length", "2M", "--no-auto-unlock")
    band = ctl.json("band", "show", disk, "db")
    assert (band["length"], band["auto_unlock"]) == (2 * MIB, False)
    assert active_disk.read(0, 4096) == pattern(4096)

    receipt = ctl.json("band", "erase", disk, "db", "--confirm", disk)["receipt"]
    assert active_disk.read(0, 4096) != pattern(4096)
    assert "band.erase" in ctl("receipt", "list", "--disk", disk)
    ctl("receipt", "show", receipt["id"], "--output", tmp_path / "receipt")
    (tmp_path / "key").write_text(ctl("receipt", "key"))
    bandd("verify-receipt", "--public-key", tmp_path / "key", tmp_path / "receipt")
    ctl("band", "delete", disk, "db", "--confirm", disk)
    assert len(active_disk.bands()) == 1


def test_tables_are_aligned_even_with_wide_letters(ctl, active_disk):
    active_disk.create_band(length=MIB, label="日本語のラベル")
    assert ctl("band", "list", active_disk.id).splitlines() == [
        "ID  LABEL           OFFSET  LENGTH  READ             WRITE            KEY",
        " 0  (global)           0 B  64 MiB  always_unlocked  always_unlocked  stored, auto",
        " 1  日本語のラベル     0 B   1 MiB  unlocked         unlocked         stored, auto"]


def test_keys_arrive_exactly(ctl, active_disk, tmp_path):
    disk, binary = active_disk.id, b"\x00\xff not text \n"
    (tmp_path / "key").write_bytes(binary)
    done = ctl.run("band", "create", disk, "db", "--length", "1M", "--key-file", tmp_path / "key")
    assert b"newline" in done.stderr
    active_disk.post("/bands/db/lock", key_base64=base64.b64encode(binary).decode()).expect(200)
    assert "--key-file" in ctl.fails(8, "band", "unlock", disk, "db")
    ctl("band", "rekey", disk, "db", "--key-file", "-", stdin=binary)

    active_disk.create_band(length=MIB, label="two", key=" the first ")
    ctl("band", "rekey", disk, "two", "--new-key-stdin", "--key-stdin",
        stdin=b" the first \r\nthe second")
    active_disk.post("/bands/two/lock", key="the second").expect(200)
    ctl("band", "import-key", disk, "two", "--key-stdin", stdin=b"the second\n")
    assert active_disk.band("two")["key_stored"]


@pytest.mark.parametrize("words, status, mention", [
    ("band erase D db", 9, "--confirm"),
    ("band erase D db --confirm other", 9, "other"),
    ("band update D db --length 4K", 9, "--confirm"),
    ("trim D --entire", 9, "--confirm"),
    ("trim D", 2, "--entire"),
    ("trim D 4096", 2, "OFFSET:LENGTH"),
    ("trim D 1:4096", 2, "offset 1"),
    ("trim D 0:1M --secure", 3, "not supported"),
    ("trim-free-space D", 3, "not supported"),
    ("band create D --length lots", 2, "lots"),
    ("band create D --length 1M --offset 0", 7, "db"),
    ("band create D --length 1M --label --dry-run", 2, "--label needs a value"),
    ("band create D --length 1M --key-stdin", 2, "empty"),
    ("band create D --length 1M --ask-key", 2, "no terminal"),
    ("band create D --length 1M --length 2M", 2, "contradicts"),
    ("band create D --length 1M --read-lock lockd", 2, "did you mean locked?"),
    ("band create D", 2, "--length is missing"),
    ("band lock D db --key=hunter2hunter2", 2, "--ask-key"),
    ("band lock D db --dry-rn", 2, "did you mean --dry-run?"),
    ("band lock D db more", 2, "too many"),
    ("band lok D db", 2, "did you mean lock?"),
    ("band delete D .. --confirm D", 6, ".."),
    ("band delete D EMPTY --confirm D", 2, "empty"),
])
def test_a_refusal_explains_itself_and_changes_nothing(ctl, active_disk, words, status, mention):
    active_disk.create_band(length=MIB, label="db")
    words = [{"D": active_disk.id, "EMPTY": ""}.get(word, word) for word in words.split()]
    with unchanged(active_disk):
        message = ctl.fails(status, *words)
    assert mention in message and "hunter2" not in message


def test_problems_are_json_too(ctl):
    assert ctl.json("disk", "show", "nope", status=6)["code"] == "not_found"
    assert ctl.json("disk", "show", status=2)["code"] == "invalid_request"


def test_a_dry_run_tells_the_loss(ctl, active_disk):
    active_disk.create_band(offset=MIB, length=2 * MIB, label="db")
    with unchanged(active_disk):
        plan = ctl("band", "erase", active_disk.id, "db", "--dry-run")
        ctl("--dry-run", "metadata", "set", active_disk.id, "db", "-", stdin=b"new")
        assert ctl.json("trim", active_disk.id, "--entire", "--dry-run")["loses_data"]
    assert "LOSES DATA: 2 MiB at offset 1 MiB" in plan


def test_the_map_follows_writes_and_trims(ctl, active_disk):
    disk = active_disk.id
    active_disk.create_band(offset=0, length=2 * MIB, label="db")
    active_disk.write(0, pattern(MIB))
    active_disk.write(8 * MIB, pattern(4 * KIB))
    assert "Trimmed 384 KiB" in ctl("trim", disk, "128K:256K", "896K:128K")
    lines = ctl("map", disk).splitlines()
    assert lines[2].split() == ["0", "B", "█··████" + "·" * 57]
    assert lines[3] == " " * 12 + "[db" + "─" * 12 + "]"
    assert lines[4].split() == ["8", "MiB", "▒" + "·" * 63]
    result = ctl.json("map", disk)
    assert [(each["offset"], each["length"]) for each in result["extents"]] == active_disk.extents()
    assert [band["allocated_bytes"] for band in result["bands"]] == [64 * KIB, 640 * KIB]
    assert ctl.json("map", disk, "--offset", "4K", "--length", "8K")["allocated_bytes"] == 8 * KIB
    assert b"--offset 393216" in ctl.run("allocation", disk, "--limit", 1).stderr
    ctl("write-zeroes", disk, "0:4K")
    assert active_disk.read(0, 8 * KIB) == bytes(4 * KIB) + pattern(MIB)[4 * KIB:8 * KIB]


def test_bytes_pass_unchanged(ctl, active_disk):
    disk, data = active_disk.id, bytes(range(256))
    ctl("metadata", "set", disk, 0, "-", stdin=data)
    assert ctl.run("metadata", "get", disk, 0, "--length", 256).stdout == data
    assert ctl.run("ioctl", disk, "GET_LENGTH_INFO").stdout == struct.pack("<Q", 64 * MIB)
    short = ctl.json("ioctl", disk, "GET_LENGTH_INFO", "--output-length", 4, status=2)
    assert short["status"] == "0xC0000023"
    assert ctl("openapi") == active_disk.api.get("/openapi.yaml").text
    assert "\nbandd_" in ctl("metrics")


def test_metadata_takes_a_key_that_the_caller_holds(ctl, active_disk):
    active_disk.create_band(length=MIB, label="db", key="the band's key")
    write = ("metadata", "set", active_disk.id, "db", "-")
    ctl(*write, "--key-stdin", stdin=b"the band's key\n\xffone\n")
    ctl(*write, "--key-stdin", "--offset", 5, stdin=b"the band's key\ntwo")
    assert "no working key is stored; give it with --ask-key" in ctl.fails(8, *write, stdin=b"x")
    ctl.fails(8, *write, "--key-stdin", stdin=b"another key\nx")
    assert "--key-stdin" in ctl.fails(2, *write, "--key-file", "-", stdin=b"the band's key")
    assert "Dry run" in ctl(*write, "--key-stdin", "--dry-run", stdin=b"the band's key\nx")
    assert active_disk.get("/bands/db/metadata").body.rstrip(b"\0") == b"\xffone\ntwo"


def test_apply_converges_and_guards_data(ctl, active_disk, tmp_path):
    disk, path = active_disk.id, tmp_path / "layout.json"
    path.write_text(json.dumps({"bands": [{"label": "db", "length": "2MiB"}]}), encoding="utf-16")
    assert "--disk" in ctl.fails(2, "apply", path)
    assert '"db"' in ctl("apply", path, "--disk", disk)
    ctl("layout", "get", disk, "--output", path)
    with unchanged(active_disk):
        assert "nothing was changed" in ctl("apply", path)
        assert "--confirm" in ctl.fails(9, "layout", "apply", disk, "-", stdin=b'{"bands": []}')
        ctl.fails(2, "apply", "-", stdin=b'{"disk": "%s", "confirm": "%s", "bands": []}'
                  % (disk.encode(), disk.encode()))
        assert "line 2" in ctl.fails(2, "apply", "-", stdin=b'{\n"bands": [,]}')
    ctl("layout", "apply", disk, "-", "--confirm", disk, stdin=b'{"bands": []}')
    assert len(active_disk.bands()) == 1


def test_jobs_events_and_audit_pages(ctl, disk):
    watcher = subprocess.Popen(["bandctl", "events", "--json", "--count", "1"], env=ctl.env,
                               stdout=subprocess.PIPE)
    try:
        wait_until(lambda: disk.post("/trim", ranges=[{"offset": 0, "length": 4096}]).expect()
                   and watcher.poll() is not None, "an event")
    finally:
        watcher.kill()
    assert set(json.loads(watcher.communicate()[0])) == {"id", "event", "data"}

    job = ctl("trim", disk.id, "0:1M", "--no-wait").strip()
    assert ctl.json("job", "wait", job)["trimmed_bytes"] == MIB
    assert job in ctl("job", "list") and "succeeded" in ctl("job", "show", job)
    ctl.fails(7, "job", "cancel", job)
    entries = disk.api.get("/v1/audit", disk=disk.id, limit=1000).expect()["entries"]
    assert ctl.json("audit", "list", "--disk", disk.id, "--limit", 2, "--all")["entries"] == entries


def test_a_damaged_audit_log_is_a_failure(daemon):
    ctl = Bandctl(daemon.state_dir)
    daemon.create_disk()
    assert "intact" in ctl("audit", "verify")
    with closing(sqlite3.connect(daemon.state_dir / "state.db")) as database, database:
        database.execute("UPDATE audit SET caller = 'token:other' WHERE id = 1")
    assert b"edited" in ctl.run("audit", "verify", status=1).stdout


def test_a_backup_brings_a_lost_key_to_another_host(new_daemon, tmp_path):
    secret, backup, image = tmp_path / "secret", tmp_path / "backup.json", tmp_path / "disk.img"
    for name in ("secret", "other"):
        bandd("recovery-keygen", "--secret-key", tmp_path / name,
              "--public-key", tmp_path / f"{name}.pub")
    old = new_daemon({"keys": {"recovery_public_key": tmp_path / "secret.pub"}})
    ctl, disk = Bandctl(old.state_dir), old.create_disk("d0", size=4 * MIB, activate=True)
    disk.create_band(length=MIB, label="db")
    disk.write(0, pattern(4096))
    generation = ctl.json("master-key", "show")["generation"]
    assert ctl.json("master-key", "rotate")["generation"] == generation + 1
    ctl("backup", "--output", backup)
    assert backup.stat().st_mode & 0o777 == 0o600
    shutil.copy(disk.info()["path"], image)
    old.stop()
    saved = backup.read_bytes()
    ctl.fails(4, "backup", "--output", backup)
    assert backup.read_bytes() == saved

    new = new_daemon(disks={"found": image})
    ctl, disk = Bandctl(new.state_dir), new.disk("found")
    assert "wrong recovery" in ctl.fails(8, "restore", backup, "--secret-key", tmp_path / "other")
    ctl("restore", backup, "--secret-key", "-", stdin=secret.read_bytes())
    wait_until(lambda: disk.post("/bands/db/unlock").status == 200, "the keys to be used")
    assert disk.read(0, 4096) == pattern(4096)
