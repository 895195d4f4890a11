"""What each released format stored must open, whole, in this build."""

import hashlib
import json
import shutil
import subprocess
from pathlib import Path

import pytest

from support.commands import bandd

ARCHIVES = sorted(Path(__file__).parent.glob("format-*.tar.xz"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def release(request, new_daemon):
    """A daemon, not yet started, on the release's state directory; and what it must find."""
    daemon = new_daemon(start=False)
    subprocess.run(["tar", "--no-same-owner", "-xf", request.param], cwd=daemon.directory,
                   check=True)
    return daemon, json.loads((daemon.directory / "expected.json").read_text())


def check_data(daemon, expected):
    for wanted in expected["disks"]:
        disk = daemon.disk(wanted["id"])
        disk.post("/bands/held/unlock", key=expected["held_key"]).expect(200)
        for label in ("locked", "manual"):
            disk.post(f"/bands/{label}/unlock").expect(200)
        disk.post("/bands/stored/rekey").expect(200)
        disk.post("/rekey-admin").expect(200)
        for offset, digest in wanted["sha256"].items():
            data = disk.read(int(offset), wanted["data_bytes"])
            assert hashlib.sha256(data).hexdigest() == digest
        assert disk.get("/bands/stored/metadata").body.rstrip(b"\0") == b"some metadata"


def test_there_is_a_fixture():
    assert ARCHIVES


def test_the_state_directory_opens(release):
    daemon, expected = release
    daemon.start()
    for wanted in expected["disks"]:
        for band, old in zip(daemon.disk(wanted["id"]).bands(), wanted["bands"], strict=True):
            assert old.items() <= band.items()
    check_data(daemon, expected)
    daemon.api.with_token(expected["viewer_token"]).get("/v1/disks").expect(200)
    assert daemon.api.get("/v1/audit/verify").expect(200)["intact"]

    receipt, key = daemon.directory / "receipt.json", daemon.directory / "receipt.pem"
    receipt.write_text(daemon.api.get("/v1/receipts/1").text)
    key.write_text(daemon.api.get("/v1/receipt-key").expect(200)["public_key_pem"])
    bandd("verify-receipt", "--public-key", key, receipt)


def test_the_backup_and_the_disks_open_on_a_new_host(release):
    daemon, expected = release
    top = daemon.directory
    (daemon.state_dir / "disks").rename(top / "disks")
    shutil.rmtree(daemon.state_dir)
    bandd("restore", "--backup", top / "backup.json", "--secret-key", top / "recovery.key",
          "--state-dir", daemon.state_dir)
    daemon.disks = {image.stem: image for image in (top / "disks").iterdir()}
    check_data(daemon.start(), expected)
