"""Keys under restores, copies, damage and failures that come at the worst moment."""

import json
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import raw
from support import MIB, ioctl, pattern, unchanged, wait_until
from support.commands import bandd

SECRET = "a caller's secret"


def copy(source, target):
    subprocess.run(["cp", "--sparse=always", source, target], check=True)


def run_sql(daemon, statement):
    with closing(sqlite3.connect(daemon.state_dir / "state.db")) as database, database:
        return database.execute(statement).fetchall()


class Host:
    """A daemon with a recovery key, and a disk with data in a band whose key is stored."""

    def __init__(self, new_daemon, directory, default_keys=False):
        """With `default_keys` band 1 and the admin have the default key, and band 2 has SECRET."""
        self.directory = directory
        bandd("recovery-keygen", "--secret-key", directory / "s", "--public-key", directory / "p")
        self.config = {"keys": {"recovery_public_key": directory / "p"}}
        self.daemon = new_daemon(self.config)
        self.disk = self.daemon.create_disk("d0", 8 * MIB, activate=not default_keys)
        if default_keys:
            raw.create(raw.activated(self.disk), 0, MIB, locks=ioctl.security(2, 2))
            self.disk.create_band(offset=MIB, length=MIB, key=SECRET)
        else:
            self.disk.create_band(offset=0, length=MIB)
        self.disk.write(0, pattern(4096))
        self.image = self.daemon.state_dir / "disks/d0.img"

    def back_up(self, daemon=None):
        """Returns the body for POST /v1/restore."""
        (self.directory / "b").write_text((daemon or self.daemon).api.get("/v1/backup").text)
        return json.loads(bandd("restore", "--backup", self.directory / "b", "--secret-key",
                                self.directory / "s", "--print"))

    def swap_image(self, source):
        self.daemon.stop()
        copy(source, self.image)
        self.daemon.start()

    def copy_to_another_host(self, new_daemon):
        copy(self.image, self.directory / "moved")
        other = new_daemon(self.config, disks={"moved": self.directory / "moved"})
        return other, other.disk("moved")


@pytest.fixture
def host(new_daemon, tmp_path):
    return Host(new_daemon, tmp_path)


@pytest.fixture
def default_key_host(new_daemon, tmp_path):
    return Host(new_daemon, tmp_path, default_keys=True)


def wait_for_data(disk):
    wait_until(lambda: disk.post("/bands/1/unlock").status == 200)
    assert disk.read(0, 4096) == pattern(4096)


def test_a_wrong_key_during_a_restore_costs_no_restored_key(host, new_daemon):
    host.disk.create_band(length=MIB, key=SECRET)
    keys = host.back_up()
    other, disk = host.copy_to_another_host(new_daemon)
    with ThreadPoolExecutor(1) as pool:
        mistyped = pool.submit(disk.post, "/bands/2/unlock", key="not the secret")
        wait_until(lambda: "change.before_disk" in other.faults.trace())
        other.api.post("/v1/restore", keys).expect(200)
        mistyped.result().refused("wrong_key")
    wait_for_data(disk)


def test_a_dry_run_on_another_host_keeps_nothing(host, new_daemon):
    host.disk.post("/rekey-admin", new_key=SECRET).expect(200)
    host.disk.create_band(length=MIB, key=SECRET)
    other, disk = host.copy_to_another_host(new_daemon)
    with unchanged(disk):
        for path in ("/bands/2/unlock", "/import-key"):
            disk.post(path + "?dry_run=true", key=SECRET).expect(200)
            assert run_sql(other, "SELECT slot FROM keys") == []
    disk.post("/bands/2/unlock", key=SECRET).expect(200)
    # For real, the admin key would now move the first host's wraps to this host's key.
    with unchanged(disk):
        disk.post("/import-key?dry_run=true", key=SECRET).expect(200)


@pytest.mark.parametrize("dry_run", [True, False])
def test_a_keyless_change_on_another_host_is_refused(host, new_daemon, dry_run):
    _, disk = host.copy_to_another_host(new_daemon)
    with unchanged(disk):
        for path, fields in (("/bands", {"length": MIB}), ("/bands/1/erase", {"confirm": "moved"})):
            disk.post(path, dry_run=dry_run, **fields).refused("foreign_owner", "lacks the secrets")


def test_a_restore_after_an_unlock_opens_default_keys(default_key_host, new_daemon):
    host = default_key_host
    keys = host.back_up()
    other, disk = host.copy_to_another_host(new_daemon)
    disk.post("/bands/2/unlock", key=SECRET).expect(200)
    disk.post("/bands/1/unlock").refused("wrong_key")
    other.api.post("/v1/restore", keys).expect(200)
    wait_for_data(disk)
    other.restart()
    wait_for_data(disk)
    disk.post("/revert?dry_run=true").expect(200)

    # The first host's keys, and so its backups, still open all of it.
    host.swap_image(host.directory / "moved")
    wait_for_data(host.disk)
    assert host.disk.can_read(4 * MIB)


def test_a_restore_reaches_a_locked_disk_that_has_a_client(default_key_host, new_daemon):
    other, disk = default_key_host.copy_to_another_host(new_daemon)
    with disk.nbd():
        other.api.post("/v1/restore", default_key_host.back_up()).expect(200)
        wait_for_data(disk)
    assert run_sql(other, "SELECT state FROM keys WHERE slot = -4") == [(1,)]


def test_a_disk_that_another_host_reverted_opens_with_that_hosts_backup(host, new_daemon):
    host.disk.post("/rekey-admin", new_key=SECRET).expect(200)
    host.disk.create_band(length=MIB, key=SECRET)
    other, disk = host.copy_to_another_host(new_daemon)
    disk.post("/bands/2/unlock", key=SECRET).expect(200)
    disk.post("/revert", confirm="moved", key=SECRET).expect(200)
    disk.write(0, pattern(4096))
    host.swap_image(host.directory / "moved")
    for path in ("/activate?dry_run=true", "/activate"):
        host.disk.post(path).refused("foreign_owner", "restore that host's backup")
    host.daemon.api.post("/v1/restore", host.back_up(other)).expect(200)
    wait_until(lambda: host.disk.post("/activate").status == 200)
    assert host.disk.read(0, 4096) == pattern(4096)


def test_a_restore_for_an_old_image_keeps_the_newer_key(host):
    old_keys = host.back_up()
    copy(host.image, host.directory / "old")
    host.disk.post("/bands/1/rekey").expect(200)
    copy(host.image, host.directory / "new")
    host.swap_image(host.directory / "old")
    host.daemon.api.post("/v1/restore", old_keys).expect(200)
    wait_for_data(host.disk)
    assert run_sql(host.daemon, "SELECT count(*) FROM keys WHERE slot = 1") == [(2,)]


def test_deleting_a_disk_spares_the_keys_of_its_refused_copy(host):
    host.daemon.stop()
    copy(host.image, host.image.with_name("twin.img"))
    twin = host.daemon.start().disk("twin")
    twin.get("/bands").refused("identity_changed", "d0")
    host.disk.delete(confirm="d0").expect(204)
    wait_for_data(twin)


def test_a_file_with_another_header_is_refused(host, new_daemon):
    file = host.directory / "file"
    copy(host.image, file)
    daemon = new_daemon(disks={"f": file})
    daemon.stop()
    copy(host.daemon.create_disk("d1", 8 * MIB, activate=True).info()["path"], file)
    daemon.start().disk("f").post("/trim", entire=True, confirm="f").refused("identity_changed")


@pytest.mark.parametrize("erase, offset, inherits", [("true", 0, False), ("false", 4 * MIB, False),
                                                     ("false", 0, True)])
def test_a_media_key_passes_on_only_with_its_data(host, erase, offset, inherits):
    """A key that a deleted slot holds is in every backup, so a new band should not rely on it."""
    (host.directory / "k").write_text(SECRET)

    def media_key_of_a_new_band(image):
        host.swap_image(image)
        host.disk.create_band(offset=offset, length=MIB, key=SECRET)
        return bandd("dm-crypt", "--disk", host.image, "--band", 1, "--device", "/dev/x",
                     "--key-file", host.directory / "k").split()[4]

    host.disk.delete("/bands/1", confirm="d0", erase=erase).expect(200)
    copy(host.image, host.directory / "deleted")
    first, second = (media_key_of_a_new_band(host.directory / "deleted") for _ in range(2))
    assert (first == second) == inherits


def test_a_damaged_key_is_reported_blocks_no_other_and_can_be_restored(host):
    keys = host.back_up()
    host.daemon.stop()
    run_sql(host.daemon, "UPDATE keys SET sealed = zeroblob(73) WHERE slot = -1")
    host.daemon.start()
    wait_for_data(host.disk)
    assert "1 stored keys are damaged" in host.daemon.api.get("/v1/backup").expect()["warnings"][0]
    host.daemon.api.post("/v1/restore", keys).expect(200)
    wait_until(lambda: host.disk.post("/rekey-admin").status == 200)


def test_an_import_that_was_not_saved_fails(host):
    host.disk.create_band(length=MIB, key=SECRET)
    host.daemon.faults.arm("change.outcome.before_commit", "enospc")
    host.disk.post("/bands/2/import-key", key=SECRET).refused("no_space")
    assert host.disk.post("/bands/2/import-key", key=SECRET).expect(200)["key_stored"]


def test_a_revert_destroys_spare_keys_too(host):
    host.daemon.faults.arm("change.after_disk", "kill")
    with pytest.raises(ConnectionError):
        host.disk.delete("/bands/1", confirm="d0")
    host.daemon.expect_killed()
    host.daemon.start()
    assert run_sql(host.daemon, "SELECT state FROM keys WHERE slot = 1") == [(3,)]
    host.disk.post("/revert", confirm="d0").expect(200)
    assert run_sql(host.daemon, "SELECT slot FROM keys WHERE slot >= -2") == []
