"""What each released format kept in etcd must be listed and recovered, whole, by this build."""

import hashlib
import json
import shutil
import subprocess
from pathlib import Path

import pytest

from support import wait_until
from support.bandctl import Bandctl
from support.etcd import Etcd

ARCHIVES = sorted(Path(__file__).parent.glob("fleet-*.tar.xz"))


@pytest.fixture
def etcd():
    with Etcd() as etcd:
        yield etcd


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def release(request, etcd, new_daemon):
    """Loads etcd. Gives the host that wrote the records, not yet started, and what they hold."""
    daemon = new_daemon(start=False)
    top = daemon.directory
    subprocess.run(["tar", "--no-same-owner", "-xf", request.param], cwd=top, check=True)
    expected = json.loads((top / "expected.json").read_text())
    etcd.write(json.loads((top / "etcd.json").read_text()))
    daemon.config = {"keys": {"recovery_public_key": top / "recovery.pub"},
                     "fleet": {"etcd": etcd.urls[0], **expected["settings"]}}
    return daemon, expected


def test_there_is_a_fixture():
    assert ARCHIVES


def test_another_host_lists_the_host_and_recovers_its_disk(release, etcd, new_daemon, tmp_path):
    old, expected = release
    image, = (old.state_dir / "disks").iterdir()
    shutil.move(image, tmp_path / "disk.img")
    new = new_daemon({**old.config, "fleet": {**old.config["fleet"], "name": "young"}},
                     disks={"found": tmp_path / "disk.img"})
    page = new.api.get("/v1/fleet").expect()
    assert expected["host"].items() <= page["hosts"][0].items() and "warnings" not in page

    disk = new.disk("found")
    assert not disk.can_read(expected["host"]["disks"][0]["bands"][1]["offset"])
    copy, = etcd.read("/bandd/escrow/").values()
    answer = Bandctl(new.state_dir).json("escrow", "recover", "found", "--secret-key",
                                         old.directory / "recovery.key")
    assert len(answer["keys"]) == len(copy["keys"])
    assert {band["label"]: (band["key_stored"], band["read_lock"]) for band in disk.bands()} == {
        None: (True, "always_unlocked"), "rekeyed": (True, "unlocked"),
        "held": (False, "locked"), "locked": (True, "locked")}
    assert answer["retired"] == [] and "old is alive" in answer["warnings"][0]

    disk.post("/bands/held/unlock", key=expected["held_key"]).expect(200)
    disk.post("/bands/locked/unlock").expect(200)
    disk.post("/rekey-admin").expect(200)
    for offset, digest in expected["sha256"].items():
        assert hashlib.sha256(disk.read(int(offset), expected["data_bytes"])).hexdigest() == digest


def test_the_host_takes_its_name_back_and_keeps_its_one_copy(release, etcd):
    old, _ = release

    def escrowed():
        return {name: {(key["slot"], key["generation"]) for key in copy["keys"]}
                for name, copy in etcd.read("/bandd/escrow/").items()}

    def has_caught_up():
        membership = old.api.get("/v1/membership").expect()
        assert membership["state"] != "name_conflict"
        return membership["state"] == "joined" and not membership["escrow"]["pending_disks"]

    before = escrowed()
    old.start().disk("d0")
    wait_until(has_caught_up, "the host to join")
    assert escrowed() == before
