"""Backups, and getting data back with them."""

import base64
import json
import shutil
import subprocess

import pytest

from support import MIB, pattern
from support.commands import bandd, bandd_fails

DATA = pattern(3 * MIB)


class Site:
    """A host whose disk has data in two bands and the global one; `image` outlives the host."""

    def __init__(self, new_daemon, directory):
        self.secret_key, self.public_key = directory / "secret", directory / "public"
        self.backup, self.image = directory / "backup.json", directory / "disk.img"
        bandd("recovery-keygen", "--secret-key", self.secret_key, "--public-key", self.public_key)
        self.daemon = new_daemon({"keys": {"recovery_public_key": self.public_key}})
        self.disk = self.daemon.create_disk("d0", size=8 * MIB, activate=True)
        for index in range(2):
            self.disk.create_band(offset=index * MIB, length=MIB)
        self.disk.write(0, DATA)
        self.restore = ("restore", "--backup", self.backup, "--secret-key", self.secret_key)

    def back_up(self):
        backup = self.daemon.api.get("/v1/backup").expect()
        self.backup.write_text(json.dumps(backup))
        return backup

    def destroy(self):
        path = self.disk.info()["path"]
        self.daemon.kill()
        subprocess.run(["cp", "--sparse=always", path, self.image], check=True)
        shutil.rmtree(self.daemon.state_dir)

    def opened(self, *selection):
        return json.loads(bandd(*self.restore, "--print", *selection))


@pytest.fixture
def site(new_daemon, tmp_path):
    return Site(new_daemon, tmp_path)


def assert_data_is_back(daemon):
    disk = daemon.disk("found")
    for band in range(3):
        disk.post(f"/bands/{band}/unlock").expect()
    assert disk.read(0, len(DATA)) == DATA
    disk.post("/bands/1/rekey").expect()
    disk.create_band(length=MIB)


def results(answer, slot):
    return [key["result"] for key in answer["keys"] if key["slot"] == slot]


def test_disaster_and_offline_restore(site, new_daemon):
    site.back_up()
    site.destroy()
    other = new_daemon(disks={"found": site.image}, start=False)
    bandd(*site.restore, "--state-dir", other.state_dir, "--dry-run")
    assert not other.state_dir.exists()
    assert "slot 1 generation 1: pending" in bandd(*site.restore, "--state-dir", other.state_dir)
    assert_data_is_back(other.start())
    assert "in use" in bandd_fails(*site.restore, "--state-dir", other.state_dir)
    log = other.api.get("/v1/audit", order="asc").expect()["entries"]
    assert log[0]["action"] == "backup.restore"


def test_disaster_and_online_restore(site, new_daemon):
    site.back_up()
    site.destroy()
    other = new_daemon(disks={"found": site.image})
    assert not other.disk("found").can_read(0)
    other.api.post("/v1/restore?dry_run=true", site.opened()).expect()
    assert not other.disk("found").band(1)["key_stored"]
    other.api.post("/v1/restore", site.opened()).expect()
    assert_data_is_back(other)


def test_restoring_one_band(site, new_daemon):
    site.back_up()
    site.destroy()
    other = new_daemon(disks={"found": site.image})
    answer = other.api.post("/v1/restore", site.opened("--disk", "d0", "--band", 2)).expect()
    assert [key["slot"] for key in answer["keys"]] == [2]
    disk = other.disk("found")
    disk.post("/bands/2/unlock").expect()
    assert disk.read(MIB, MIB) == DATA[MIB:2 * MIB]
    assert disk.post("/bands/1/unlock").status >= 400 and not disk.can_read(0)


def test_a_destroyed_header_comes_back(site, new_daemon):
    site.back_up()
    site.destroy()
    other = new_daemon(disks={"found": site.image}, start=False)
    restore = (*site.restore, "--state-dir", other.state_dir, "--disk", "d0",
               "--header-to", site.image)
    intact = site.image.read_bytes()
    assert "intact header" in bandd_fails(*restore, "--confirm", "d0")
    assert site.image.read_bytes() == intact

    with open(site.image, "r+b") as image:
        image.write(bytes(MIB))
    assert "--confirm d0" in bandd_fails(*restore)
    bandd(*restore, "--confirm", "d0")
    assert_data_is_back(other.start())


def test_a_header_is_not_written_over_something_else(site, tmp_path):
    site.back_up()
    site.image.write_bytes(bytes(9 * MIB))
    subprocess.run(["/sbin/mkswap", "--quiet", site.image], check=True, capture_output=True)
    before = site.image.read_bytes()
    assert "swap" in bandd_fails(*site.restore, "--state-dir", tmp_path / "new", "--disk", "d0",
                                 "--header-to", site.image, "--confirm", "d0")
    assert site.image.read_bytes() == before and not (tmp_path / "new").exists()


def test_an_old_backup_displaces_no_working_key(site):
    site.back_up()
    site.disk.post("/bands/1/rekey").expect()
    answer = site.daemon.api.post("/v1/restore", site.opened()).expect()
    assert (results(answer, 1), results(answer, 2)) == (["pending"], ["present"])
    site.daemon.disk("d0").post("/bands/1/lock").expect()
    site.disk.post("/bands/1/unlock").expect()
    assert site.disk.read(0, len(DATA)) == DATA
    keys = site.back_up()["disks"][0]["keys"]
    assert [key["state"] for key in keys if key["slot"] == 1] == ["current", "spare"]


def test_a_stale_key_does_not_count_as_stored(site):
    site.back_up()
    site.disk.delete("/bands/1", confirm="d0").expect(200)
    band = site.disk.create_band(offset=0, length=MIB, key="held by the caller")
    site.daemon.api.post("/v1/restore", site.opened()).expect()
    assert band["id"] == 1 and not site.daemon.disk("d0").band(1)["key_stored"]


def test_a_newer_backup_replaces_a_stale_key(site, new_daemon):
    site.back_up()
    stale = site.opened()
    site.disk.post("/bands/1/rekey").expect()
    site.back_up()
    site.destroy()
    other = new_daemon(disks={"found": site.image})
    other.api.post("/v1/restore", stale).expect()
    other.api.post("/v1/restore", site.opened()).expect()
    assert_data_is_back(other)


def test_a_backup_is_sealed_audited_and_for_admins(site):
    backup = site.back_up()
    assert backup["missing_headers"] == [] and backup["disks"][0]["header"]
    state = b"".join(path.read_bytes() for path in site.daemon.state_dir.glob("state.db*"))
    for record in site.opened()["keys"]:
        assert record["key_base64"] not in site.backup.read_text() + site.daemon.log
        assert base64.b64decode(record["key_base64"]) not in state
    last = site.daemon.api.get("/v1/audit", limit=1).expect()["entries"][0]
    assert (last["action"], last["outcome"]) == ("backup.create", "succeeded")
    for client in site.daemon.client("operator"), site.daemon.client("admin", disks=["d0"]):
        client.get("/v1/backup").refused("forbidden")
        client.post("/v1/restore", keys=[]).refused("forbidden")


def test_a_backup_holds_the_keys_of_absent_disks_in_every_state(site):
    records = [{"disk_uid": "away", "slot": 1, "generation": generation, "state": state,
                "key_base64": base64.b64encode(pattern(32, generation)).decode(),
                "retiring": False, "created_unix_s": 1000}
               for generation, state in enumerate(["spare", "pending", "current"], 1)]
    site.daemon.api.post("/v1/restore", keys=records).expect()
    site.back_up()
    assert site.opened("--disk", "away")["keys"] == records
    retried = site.opened("--disk", "away", "--band", 1, "--generation", 1)["keys"]
    assert retried == [{**records[0], "state": "pending"}]


def test_bad_restores_change_nothing(site, tmp_path):
    backup = site.back_up()
    good = {**site.opened()["keys"][0], "disk_uid": "new"}
    for field, value in [("slot", 128), ("generation", 0), ("state", "old"), ("disk_uid", ""),
                         ("key_base64", "*"), ("colour", 1)]:
        site.daemon.api.post("/v1/restore", keys=[good, {**good, field: value}]).refused(
            "invalid_request", "keys[1]", field)
    site.daemon.api.post("/v1/restore", keys=backup["disks"][0]["keys"]).refused(
        "invalid_request", "sealed")
    assert len(site.back_up()["disks"]) == 1

    restore = (*site.restore, "--state-dir", tmp_path / "new")
    assert "nowhere" in bandd_fails(*restore, "--disk", "nowhere")
    assert "no such key" in bandd_fails(*restore, "--disk", "d0", "--band", 9)
    backup["disks"][0]["keys"][-1]["slot"] = 9
    site.backup.write_text(json.dumps(backup))
    assert "its slot" in bandd_fails(*restore)
    site.backup.write_text(json.dumps({**backup, "version": 2}))
    assert "version 2" in bandd_fails(*restore)
    site.back_up()
    site.secret_key.unlink()
    bandd("recovery-keygen", "--secret-key", site.secret_key, "--public-key", tmp_path / "other")
    assert "wrong recovery key" in bandd_fails(*restore)
    assert not (tmp_path / "new").exists()


def test_the_daemon_takes_only_a_sound_public_half(api, new_daemon, tmp_path):
    api.get("/v1/backup").refused("conflict", "recovery-keygen")
    secret, public = tmp_path / "secret", tmp_path / "public"
    bandd("recovery-keygen", "--secret-key", secret, "--public-key", public)
    assert secret.stat().st_mode & 0o777 == 0o600
    assert "exists" in bandd_fails("recovery-keygen", "--secret-key", secret,
                                   "--public-key", tmp_path / "other")
    text = public.read_text()
    public.write_text(text[:30] + ("A" if text[30] != "A" else "B") + text[31:])
    for path, cause in (secret, "needs the public half"), (public, "mistyped"):
        daemon = new_daemon({"keys": {"recovery_public_key": path}}, start=False)
        assert cause in daemon.start_fails()
