"""Making, listing and deleting disks, and what a state directory or a disk is shared with."""

import os
import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from support import GIB, KIB, MIB, pattern, unchanged, wait_until
from support.snapshot import file_digest

DATA = pattern(64 * KIB)


def ids(api):
    return [disk["id"] for disk in api.get("/v1/disks").expect()["disks"]]


def test_first_start_needs_only_an_empty_directory(new_daemon):
    daemon = new_daemon(scheme="https")
    token_file = daemon.state_dir / "admin.token"
    assert stat.S_IMODE(token_file.stat().st_mode) == 0o600
    assert len(token_file.read_text().splitlines()) == 1
    assert ids(daemon.api) == []
    assert daemon.api.with_token(None).get("/v1/disks").status == 401


def test_new_disk_has_the_defaults(api, new_disk):
    disk = new_disk("1GiB")
    info = disk.info()
    expected = {"id": disk.id, "size": GIB, "sector_size": 4096, "slab_size": 64 * KIB,
                "activated": False, "band_provider": "software", "state": "ready", "error": None}
    assert {name: info[name] for name in expected} == expected
    assert info in api.get("/v1/disks").expect()["disks"]
    with disk.nbd() as handle:
        assert handle.get_size() == GIB
        assert handle.pread(4096, GIB - 4096) == bytes(4096)
    assert os.stat(info["path"]).st_blocks * 512 < 4 * MIB


def test_chosen_geometry(new_disk):
    disk = new_disk(MIB + 512, sector_size=512, slab_size="4KiB")
    info = disk.info()
    assert (info["size"], info["sector_size"], info["slab_size"]) == (MIB + 512, 512, 4 * KIB)
    disk.write(MIB, DATA[:512])
    assert disk.read(MIB, 512) == DATA[:512]


def test_data_is_encrypted_and_the_socket_private(disk):
    disk.write(0, b"plain text, 16 b" * 256)
    info = disk.info()
    assert b"plain text" not in Path(info["path"]).read_bytes()
    assert stat.S_IMODE(os.stat(info["nbd_uri"].partition("socket=")[2]).st_mode) == 0o600


@pytest.mark.parametrize("fields, code, mention", [
    ({"id": None}, "invalid_request", "id"),
    ({"size": None}, "invalid_request", "size"),
    ({"id": "../escape"}, "invalid_request", "../escape"),
    ({"id": "nvme0n1"}, "invalid_request", "nvme0n1"),
    ({"id": "sda"}, "invalid_request", "sda"),
    ({"id": ""}, "invalid_request", "id"),
    ({"id": "x" * 64}, "invalid_request", "63"),
    ({"id": 7}, "invalid_request", "id"),
    ({"size": "plenty"}, "invalid_request", "plenty"),
    ({"size": 1.5}, "invalid_request", "size"),
    ({"size": MIB + 512}, "misaligned", "4096"),
    ({"size": 0}, None, "size"),
    ({"size": -4096}, None, "size"),
    ({"size": 2**63 - 4096}, None, "size"),
    ({"sector_size": 1024}, None, "1024"),
    ({"slab_size": 1000}, None, "1000"),
    ({"slab_size": 0}, None, "slab"),
    ({"colour": "red"}, "invalid_request", "colour"),
])
def test_bad_request_leaves_no_disk(shared_daemon, fields, code, mention):
    def existing():
        return ids(shared_daemon.api), sorted(shared_daemon.state_dir.glob("*/*"))

    before = existing()
    response = shared_daemon.api.post("/v1/disks", {"id": "bad", "size": MIB, **fields})
    response.refused(code or response.json.get("code"), mention, status=400)
    assert existing() == before


def test_id_in_use_is_refused(api, disk):
    disk.write(0, DATA)
    with unchanged(disk):
        api.post("/v1/disks", id=disk.id, size=MIB).refused("already_exists", disk.id, status=409)


def test_unknown_disk(api):
    api.get("/v1/disks/nowhere").refused("not_found", "nowhere", status=404)
    api.delete("/v1/disks/nowhere", confirm="nowhere").refused("not_found")


def test_delete_needs_the_disks_own_id(disk):
    with unchanged(disk):
        disk.delete().refused("confirmation_required", disk.id, status=400)
        for wrong in ("true", disk.id.upper(), disk.id + "0"):
            disk.delete(confirm=wrong).refused("confirmation_required", disk.id)
    disk.api.request("DELETE", disk.path, {"confirm": disk.id}).expect(204)


def test_deleted_disk_leaves_nothing_to_its_successor(api, active_disk, new_disk):
    active_disk.create_band(length=MIB, label="old")
    active_disk.write(0, DATA)
    info = active_disk.info()
    active_disk.delete(confirm=active_disk.id).expect(204)
    assert active_disk.id not in ids(api)
    assert not os.path.exists(info["path"])
    assert not os.path.exists(info["nbd_uri"].partition("socket=")[2])
    successor = new_disk(id=active_disk.id, activate=True)
    assert [band["id"] for band in successor.bands()] == [0]
    assert successor.read(0, len(DATA)) == bytes(len(DATA))


def test_disks_that_are_deleted_together_leave_no_key(daemon):
    disks = [daemon.create_disk(size=MIB, activate=True) for _ in range(8)]
    with ThreadPoolExecutor(len(disks)) as pool:
        list(pool.map(lambda disk: disk.delete(confirm=disk.id).expect(204), disks))
    daemon.stop()
    with closing(sqlite3.connect(daemon.state_dir / "state.db")) as database:
        assert database.execute("SELECT disk_uid FROM keys WHERE disk_uid LIKE 'sw:%'").fetchall() \
            == []


def test_disk_with_a_client_is_not_deleted(disk):
    with disk.nbd() as handle:
        disk.delete(confirm=disk.id).refused("in_use", status=409)
        assert handle.pread(512, 0) == bytes(512)
    wait_until(lambda: disk.delete(confirm=disk.id).status == 204, "the client to be gone")


def test_restart_finds_everything_as_it_was(daemon):
    disk = daemon.create_disk(activate=True, sector_size=512, slab_size="1MiB")
    disk.create_band(length=MIB, label="db")
    disk.write(MIB - 512, DATA)
    gone = daemon.create_disk()
    gone.delete(confirm=gone.id).expect(204)
    before = disk.info(), disk.bands(), daemon.token
    daemon.restart()
    assert ids(daemon.api) == [disk.id]
    assert (disk.info(), disk.bands(), daemon.token) == before
    assert disk.read(MIB - 512, len(DATA)) == DATA


def test_second_daemon_on_the_same_state_is_refused(daemon, new_daemon):
    disk = daemon.create_disk(activate=True)
    disk.write(0, DATA)
    with unchanged(disk):
        message = new_daemon(state_dir=daemon.state_dir, start=False).start_fails()
    assert str(daemon.state_dir) in message and "another" in message.lower()
    assert disk.read(0, len(DATA)) == DATA


def test_second_daemon_on_the_same_disk_is_refused(active_disk, new_daemon):
    active_disk.write(0, DATA)
    with unchanged(active_disk):
        path = active_disk.info()["path"]
        message = new_daemon(disks={"twin": path}, start=False).start_fails()
    assert path in message and "another" in message
    assert active_disk.read(0, len(DATA)) == DATA


def test_wrong_master_key_is_refused_and_damages_nothing(daemon):
    disk = daemon.create_disk(activate=True)
    disk.write(0, DATA)
    image, key_file = disk.info()["path"], daemon.state_dir / "master.key"
    daemon.stop()
    right_key, digest = key_file.read_bytes(), file_digest(image)
    key_file.write_bytes(right_key[1::-1] + right_key[:1:-1])
    assert "master key" in daemon.start_fails()
    key_file.unlink()
    assert "master key" in daemon.start_fails()
    assert not key_file.exists() and file_digest(image) == digest
    key_file.touch(0o600)
    key_file.write_bytes(right_key)
    daemon.start()
    assert disk.read(0, len(DATA)) == DATA


def test_missing_disk_is_listed_with_its_error_while_others_work(new_daemon, tmp_path):
    daemon = new_daemon(disks={"lost": tmp_path / "missing.img"})
    lost = daemon.disk("lost")
    assert lost.info()["state"] == "absent" and "missing.img" in lost.info()["error"]
    response = lost.get("/allocation")
    response.refused("disk_unavailable", status=503)
    assert int(response.headers["Retry-After"]) > 0
    assert daemon.create_disk().extents() == []
    assert not (tmp_path / "missing.img").exists()


def test_deleting_a_given_disk_only_stops_managing_it(new_daemon, tmp_path):
    image = tmp_path / "given.img"
    image.write_bytes(pattern(MIB))
    disk = new_daemon(disks={"given": image}).disk("given")
    assert not disk.delete(dry_run=True).expect()["loses_data"]
    disk.delete(confirm="given").expect(204)
    assert ids(disk.api) == []
    assert image.read_bytes() == pattern(MIB)


def test_inventory_lists_the_hosts_drives_as_unmanaged(api):
    drives = api.get("/v1/drives").expect()["drives"]
    assert not any(drive["managed"] or drive["disk"] for drive in drives)
    assert all(Path("/sys/block", Path(drive["path"]).name).exists() for drive in drives)
