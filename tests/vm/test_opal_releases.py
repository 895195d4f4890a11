"""What each released format stored on an Opal drive, and beside it, must open whole."""

import hashlib
import json

import pytest

from conformance.targets import DISK_ID
from opal_bench import Bench
from opalsim.drive import stored_config
from opalsim.guest import attached
from rig.inside import sh
from support import CHECKOUT


@pytest.mark.parametrize("name", ["opal-1.tar.xz"])
def test_the_drive_opens_with_its_state_directory(new_daemon, name):
    daemon = new_daemon(start=False)
    top = daemon.directory
    sh("tar", "-C", top, "-xf", CHECKOUT / "tests/releases" / name)
    expected = json.loads((top / "expected.json").read_text())
    config = stored_config(top / "drive")
    daemon.disks = {DISK_ID: f"serial:{config.serial}"}
    with attached(top / "drive", config) as drive:
        old_authorities = drive.sim.state()["authorities"]
        bench = Bench(daemon.start(), drive)
        disk = bench.disk

        # The rekey of the locked band, which was cut short, has been finished from the intent.
        assert bench.pin("User5").hex() != old_authorities["User5"]["pin_hex"]
        assert bench.table_is_at_rest()
        for band, old in zip(disk.bands(), expected["bands"], strict=True):
            if old["label"] == "locked":
                del old["key_created"]
            assert old.items() <= band.items()

        disk.post("/bands/held/unlock", key=expected["held_key"]).expect(200)
        disk.post("/bands/locked/unlock").expect(200)
        for band in expected["bands"]:
            data = bench.read(band["offset"], expected["data_bytes"])
            assert hashlib.sha256(data).hexdigest() == expected["sha256"], band
        metadata = disk.get("/bands/stored/metadata").expect()
        assert metadata.rstrip(b"\0").decode() == expected["metadata"]

        disk.post("/revert", confirm=disk.id).expect(200)  # with the owner key that was kept
        assert bench.failed_logins() == 0
        daemon.stop()
